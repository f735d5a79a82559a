"""Radial-velocity time series, and the files they come from. Nothing here imports PyMC."""

from threesd_bayes.data.read import example_data, read_rv
from threesd_bayes.data.rvdata import RVData

__all__ = ["RVData", "example_data", "read_rv"]
