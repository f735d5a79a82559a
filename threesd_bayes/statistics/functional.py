"""Tests that are a function of the whole standardized periodogram."""

from collections.abc import Callable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.base import Peaks, Statistic
from threesd_bayes.statistics.periodogram import Periodogram


class Functional(Statistic):
    """``function`` takes the searched power (R, F) to statistics (R,)."""

    def __init__(self, periodogram: Periodogram, function: Callable[[Array], Array]) -> None:
        self.periodogram, self._function = periodogram, function
        self._frequency = periodogram.searched_frequency

    def of_power(self, standardized: Array) -> Array:
        return self._function(standardized)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        return Peaks.join(
            (self._function(power), self._frequency[power.argmax(axis=1)])
            for power in self.periodogram.standardized(batch, optimum.fit)
        )
