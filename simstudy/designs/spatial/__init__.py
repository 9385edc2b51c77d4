"""Designs that spread a sample over a map, and the index of how well any design does."""
