"""Noise models: the scatter **n** of the null hypothesis. Combine them with ``+``.

Each parameter takes a number (fixed), a ``pm.X.dist(...)`` (its prior), or None for a proper
prior scaled to the data. ``print(model.str_repr())`` shows the priors of a built model.
"""

from threesd_bayes.noise.autoregressive import AR
from threesd_bayes.noise.base import White
from threesd_bayes.noise.celerite import SHO, Exponential, Matern32, Rotation
from threesd_bayes.noise.harvey import Harvey
from threesd_bayes.noise.periodic import Periodic, QuasiPeriodic
from threesd_bayes.noise.spots import Spots

__all__ = [
    "AR",
    "SHO",
    "Exponential",
    "Harvey",
    "Matern32",
    "Periodic",
    "QuasiPeriodic",
    "Rotation",
    "Spots",
    "White",
]
