"""The parts that users import as `threesd_bayes.nuisance`."""

from threesd_bayes.model.nuisance.keplerian import Keplerian
from threesd_bayes.model.nuisance.terms import (
    GaussianProcess,
    Harmonics,
    Indicator,
    Offset,
    Polynomial,
)

__all__ = ["GaussianProcess", "Harmonics", "Indicator", "Keplerian", "Offset", "Polynomial"]
