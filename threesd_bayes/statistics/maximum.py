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
        kind, divisor, problem = (
            periodogram.kind,
            periodogram.divisor,
            periodogram.estimator.problem,
        )
        if divisor.count or isinstance(kind, Custom):
            return None
        grid = periodogram.waves, periodogram.searched
        columns = len(problem.columns), problem.varying is not None
        return screening.Peaks(kind, *grid, divisor.standardizes, *columns)

    def __call__(self, batch: Replicates, estimate: Estimate) -> Peaks:
        # One series does not repay setting up the screen.
        found = self._screen(estimate.fit) if len(batch) > 1 and self._screen else None
        statistic, index = found or Peaks.join(self.periodogram.highest(batch, estimate.fit))
        return Peaks(statistic, self.periodogram.frequency[index])
