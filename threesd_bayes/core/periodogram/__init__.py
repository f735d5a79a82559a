"""Periodograms of fitted series, their frequency grid, their peaks and their aliases."""
