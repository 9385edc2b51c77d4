"""Closed forms: allocation, stratum boundaries, and the models of purchases and telephone frames."""
