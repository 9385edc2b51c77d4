"""Weighted sums, regressions and calibration, for many sets of weights at once."""
