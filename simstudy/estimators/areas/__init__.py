"""Estimators for small areas, which borrow strength from the other areas through a model."""
