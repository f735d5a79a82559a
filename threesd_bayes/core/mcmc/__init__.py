"""Sampling a density that is evaluated on batches of points."""
