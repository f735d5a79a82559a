"""How many replicates to simulate, and when to stop or to go on."""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue, binomial_bounds, binomial_share
from threesd_bayes.statistics.detector import Detector

MOST_REPLICATES = 30_000_000
"""The limit on replicates, over all draws and modes of one result."""
MOST_WORK = 1e16
"""The limit on points times frequencies times series, without an executor."""

_BYTES_PER_REPLICATE = 48
_WORK_PER_SECOND = 3e10  # the order of the float64 products on two cores
_MOST_DRAWS = 20_000
_SURE = 0.99
_FEWEST = 10  # exceedances before a count may stop, which then has an error of a third
_RESOLVING = 4  # exceedances that a count expects at the threshold


@dataclass(frozen=True)
class SampleSize:
    """The paper's B and b."""

    draws: int
    replicates: int
    precision: float | None = None
    """The relative error to reach."""
    threshold: float | None = None
    """Counting stops once the p-value is surely on one side of it."""

    def __post_init__(self) -> None:
        whole_number("draws", self.draws)
        whole_number("replicates", self.replicates)
        if self.precision is not None:
            fraction("precision", self.precision, "a relative error")

    def require_within_limits(self, detector: Detector, modes: int, distributed: bool) -> None:
        """Refuse a run that would exhaust the memory, or take days on one machine."""
        total, periodogram = modes * self.draws * self.replicates, detector.periodogram
        if total > MOST_REPLICATES:
            raise ValueError(
                f"{total:,} replicates in all are past the limit of {MOST_REPLICATES:,}, and would "
                f"need about {total * _BYTES_PER_REPLICATE / 1e9:.1f} GB. Lower draws or "
                "replicates; tail='auto' reaches small p-values without them."
            )
        work = total * len(detector.data) * len(periodogram.searched)
        if (work := work * (1 + periodogram.divisor.count)) > MOST_WORK and not distributed:
            raise ValueError(
                f"Points x frequencies x series is {work:.1e}, past the limit of {MOST_WORK:.0e} "
                f"for one machine: of the order of {work / _WORK_PER_SECOND / 3600:,.0f} hours. "
                "Use fewer frequencies or replicates, or pass executor=."
            )

    def settles(self, above: Array) -> bool:
        """Whether it is decided against the threshold which replicates (B, b) reached the data.

        Exceedances that crowd into a few draws count for less.
        """
        if self.threshold is None:
            return False
        crowding = 1 / binomial_share(above.mean(axis=1), above.shape[1])
        hits = above.sum() / crowding
        floor, ceiling = binomial_bounds(hits, above.size / crowding, _SURE)
        return ceiling < self.threshold or (floor > self.threshold and hits >= _FEWEST)

    def resolves(self, p: PValue) -> bool:
        """Whether this count is fine enough for the threshold, so that no tail need follow it."""
        if self.threshold is None:
            return False
        floor, ceiling = binomial_bounds(p.exceedances, p.samples, _SURE)
        return p.samples * self.threshold >= _RESOLVING or not floor <= self.threshold <= ceiling

    def meets(self, p: PValue) -> bool:
        """Whether the p-value is as precise as was asked."""
        return self.precision is None or (not p.is_bound and p.mcse <= self.precision * p.value)

    def larger(self, p: PValue, available: float) -> "SampleSize | None":
        """A fresh run that should meet the precision, if one is within the limits.

        Starting afresh keeps the estimate free of the bias of stopping when it looks good.
        """
        assert self.precision is not None
        factor = max(1.3 * (p.mcse / p.value / self.precision) ** 2, 2)
        total, room = self.draws * self.replicates * factor, MOST_REPLICATES / 4
        if total > room or p.value * self.precision**2 * room < 1:
            return None
        draws = min(4 * np.ceil(self.draws * factor / 4), available, _MOST_DRAWS)
        draws = max(int(draws), self.draws)
        return replace(self, draws=draws, replicates=int(np.ceil(total / draws)))
