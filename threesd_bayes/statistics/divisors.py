"""What a periodogram is divided by (Algorithm 1, rows 7, 10 and 14)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.replicates import Replicates


@dataclass(frozen=True)
class Divisor:
    """The exact mean periodogram of the fitted noise."""

    count: int = 0
    """How many series are averaged; 0 if none are."""
    standardizes: ClassVar[bool] = True

    def series(self, batch: Replicates, fit: LinearFit) -> Array | None:
        """The series (R, L, N) whose mean periodogram is the divisor, if it is such a mean."""
        return None


class NoDivisor(Divisor):
    """No divisor: the test sees the raw power."""

    standardizes = False


class TrainingMean(Divisor):
    """The mean periodogram of each data set's training series."""

    def series(self, batch: Replicates, fit: LinearFit) -> Array:
        assert batch.training is not None
        return centred(batch.training)


@dataclass(frozen=True)
class SyntheticMean(Divisor):
    """The mean periodogram of series simulated from the fitted noise."""

    whole: bool = True
    """Whether the series also hold any Gaussian process that the model subtracts."""

    def series(self, batch: Replicates, fit: LinearFit) -> Array:
        assert batch.synthetic is not None
        noise = fit.covariance if self.whole or fit.noise is None else fit.noise
        return noise.color(batch.synthetic) * np.sqrt(fit.scale)[:, None, None]
