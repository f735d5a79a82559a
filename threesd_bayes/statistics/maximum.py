"""The Max test: the highest standardized power."""

from functools import cached_property

from threesd_bayes.core import screening
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.core.periodograms import Custom
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.base import Peaks, Statistic


class Maximum(Statistic):
    """Found by a fast screen where one applies, and else from the whole periodogram."""

    @cached_property
    def _screen(self) -> screening.Peaks | None:
        periodogram = self.periodogram
        if isinstance(periodogram.kind, Custom):
            return None
        grid = periodogram.waves, periodogram.searched
        varies = periodogram.estimator.problem.varying is not None
        return screening.Peaks(periodogram.kind, *grid, periodogram.divisor.standardizes, varies)

    def __call__(self, batch: Replicates, estimate: Estimate) -> Peaks:
        found = None
        if len(batch) > 1 and self._screen:  # one series does not repay setting up the screen
            found = self._screen(estimate.fit, self.periodogram.divisor.series(batch, estimate.fit))
        statistic, index = found or Peaks.join(self.periodogram.highest(batch, estimate.fit))
        return Peaks(statistic, self.periodogram.frequency[index])
