"""Batches of noise covariances, in the cheapest form that holds each."""
