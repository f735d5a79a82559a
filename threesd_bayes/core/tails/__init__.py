"""Probabilities too small to count: importance sampling, splitting and extreme values."""
