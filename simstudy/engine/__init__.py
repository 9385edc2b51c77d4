"""Runs a study: plans it, computes batches on workers, and stores them."""
