"""Closed forms for planning a survey: strata, telephone designs and brand shares."""
