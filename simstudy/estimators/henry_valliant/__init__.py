"""The estimators of Henry and Valliant: γ, and the totals under their two working models."""
