"""The published cells of each paper, and the layout of its tables."""
