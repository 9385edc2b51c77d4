"""Formulas: text that describes a column. It is parsed and interpreted, and never run as Python."""
