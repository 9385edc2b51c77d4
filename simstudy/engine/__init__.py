"""Runs a study: checks it, computes batches on workers, and stores them."""
