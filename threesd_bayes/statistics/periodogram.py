"""The standardized periodogram of fitted series, and its divisor (Algorithm 1, rows 4 to 15)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram import power
from threesd_bayes.core.periodogram.power import Custom, Quadratic, Whitened
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.null.parameterization import Parameterization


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


_HALF_WIDTH = 0.45  # of a peak, times the span; short of the next of the Fourier frequencies
_ENTRIES = 2**20  # numbers in the largest array that a batch of periodograms holds


@dataclass(frozen=True, eq=False)
class Periodogram:
    """One kind of periodogram, with its divisor, for one null model on one grid."""

    parameterization: Parameterization
    kind: Quadratic | Custom
    divisor: Divisor
    waves: TrigTable
    searched: Array
    """(F,): False where a frequency is left out of the test."""

    @property
    def frequency(self) -> Array:
        """(F,): the grid, in cycles per day."""
        return self.waves.frequency

    @property
    def searched_frequency(self) -> Array:
        """The frequencies of the grid that the test looks at, in cycles per day."""
        return self.frequency[self.searched]

    @property
    def is_scale_free(self) -> bool:
        """Whether the power is measured against the noise, as raw power is not."""
        return self.divisor.standardizes or isinstance(self.kind, Whitened)

    def highest_near(self, height: Array, frequency: float) -> int:
        """Of the searched nodes, the one with most ``height`` (F,) in the peak at a frequency."""
        gaps = np.abs(self.searched_frequency - frequency) * np.ptp(self.waves.time)
        return int(np.where(gaps <= max(gaps.min(), _HALF_WIDTH), height, -np.inf).argmax())

    def __call__(self, batch: Replicates, fit: LinearFit) -> tuple[Array, Array]:
        """The power (R, F) and its divisor (R, F)."""
        series, standardizes = self.divisor.series(batch, fit), self.divisor.standardizes
        return power.periodogram(self.kind, fit, self.waves, series, standardizes)

    def standardized(self, batch: Replicates, fit: LinearFit) -> Iterator[Array]:
        """The power over its divisor at the searched frequencies, for a few series at a time."""
        whole = len(self.searched) * (1 + self.divisor.count)
        for part in self._parts(batch, fit, whole):
            ratio = np.divide(*self(*part))
            yield ratio if self.searched.all() else ratio[:, self.searched]

    def highest(self, batch: Replicates, fit: LinearFit) -> Iterator[tuple[Array, Array]]:
        """The highest standardized power and its index in the grid, without holding the rest."""
        whole = len(self.searched) * (1 + self.divisor.count)
        for few, own in self._parts(batch, fit, whole if isinstance(self.kind, Custom) else 0):
            series, standardizes = self.divisor.series(few, own), self.divisor.standardizes
            tiles = power.tiles_of_power(self.kind, own, self.waves, series, standardizes)
            yield power.highest(tiles, self.searched)

    def _parts(
        self, batch: Replicates, fit: LinearFit, held: int
    ) -> Iterator[tuple[Replicates, LinearFit]]:
        """Batches that keep the memory bounded, if ``held`` numbers are kept for each series."""
        series = 1 + self.divisor.count + (fit.basis.shape[1] if len(fit.basis) > 1 else 0)
        tile = 2 * min(self.waves.width, len(self.searched)) * series
        step = max(_ENTRIES // max(tile, held), 1)
        for start in range(0, len(fit), step):
            members = slice(start, start + step)
            yield batch.take(members), fit.take(members)
