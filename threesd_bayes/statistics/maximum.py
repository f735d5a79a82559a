"""The Max test: the highest standardized power."""

from functools import cached_property

from threesd_bayes.core import screening
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.power import Custom
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.base import Peaks, Statistic


class Maximum(Statistic):
    """The highest standardized power: by a fast screen if one applies, or else by brute force."""

    @cached_property
    def _screen(self) -> screening.MaximumFinder | None:
        periodogram = self.periodogram
        if isinstance(periodogram.kind, Custom):
            return None
        grid = periodogram.waves, periodogram.searched
        varies = periodogram.parameterization.problem.varying is not None
        return screening.MaximumFinder(
            periodogram.kind, *grid, periodogram.divisor.standardizes, varies
        )

    def of_power(self, standardized: Array) -> Array:
        return standardized.max(axis=1)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        found = None
        if len(batch) > 1 and self._screen:  # one series does not repay setting up the screen
            found = self._screen(optimum.fit, self.periodogram.divisor.series(batch, optimum.fit))
        statistic, index = found or Peaks.join(self.periodogram.highest(batch, optimum.fit))
        return Peaks(statistic, self.periodogram.frequency[index])
