"""The parts that users import as `threesd_bayes.noise`."""

from threesd_bayes.model.noise.autoregressive import AR
from threesd_bayes.model.noise.base import White
from threesd_bayes.model.noise.celerite import SHO, Exponential, Matern32, Rotation
from threesd_bayes.model.noise.harvey import Harvey
from threesd_bayes.model.noise.periodic import Periodic, QuasiPeriodic, Spots
from threesd_bayes.model.noise.shared import SharedActivity

__all__ = [
    "AR",
    "SHO",
    "Exponential",
    "Harvey",
    "Matern32",
    "Periodic",
    "QuasiPeriodic",
    "Rotation",
    "SharedActivity",
    "Spots",
    "White",
]
