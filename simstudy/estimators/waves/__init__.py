"""Estimates from a repeated survey: by wave, as changes, and as composites of several waves."""
