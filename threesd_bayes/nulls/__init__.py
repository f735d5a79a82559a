"""Null models, built of nuisance and noise parts."""
