"""How many replicates to simulate, and when a count may stop or must go on.

The count is looked at a few times, at sizes that grow geometrically, and each look may stop it.
The chances of a wrong stop add up over the looks, so each has its share of 5%. Nearly all goes to
the first look that can accept, which is where a strong planet stops.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core.pvalue import PValue, binomial_bounds
from threesd_bayes.statistics.detector import Detector

_SURE_OF_NONE = 0.96
"""The confidence of the bound from a count with no exceedance."""
_SURE = 0.998
"""The confidence of each bound from a count with some exceedances, at each look."""
_FIRST = 24
"""Replicates at the first look. They settle most p-values above 0.2."""
_FEWEST = 5
"""Exceedances before a peak may be rejected, so that its p-value is known to a factor of 1.6."""
_GROWTH = 1.5
"""Of a close call's count from one look to the next: few looks, and at most a third is wasted."""


def confidence(exceedances: int) -> float:
    """What each bound of a count that may stop early needs, to hold in 95% of all runs."""
    return _SURE if exceedances else _SURE_OF_NONE


@dataclass(frozen=True)
class EarlyStop:
    """The looks of a count of independent replicates."""

    threshold: float
    most: int
    """Replicates at which the count ends, whatever it shows."""

    def settles(self, exceedances: int, replicates: int, independent: float = math.inf) -> bool:
        """Whether a count is surely on one side. At most ``independent`` replicates count."""
        share = min(independent / replicates, 1)
        bounds = binomial_bounds(share * exceedances, share * replicates, confidence(exceedances))
        return bounds[1] <= self.threshold or (
            bounds[0] > self.threshold and exceedances >= _FEWEST
        )

    def next_look(self, exceedances: int, replicates: int) -> int:
        """The size of the count at its next look."""
        accepting = math.ceil(math.log1p(-_SURE_OF_NONE) / math.log1p(-self.threshold))
        if replicates >= accepting:
            return min(math.ceil(_GROWTH * replicates), self.most)
        # Without an exceedance so far, a count of twice the size would hardly reject.
        return min(max(replicates * (2 if exceedances else 4), _FIRST), accepting, self.most)


MOST_REPLICATES = 30_000_000
"""The limit on replicates, over all draws and modes of one result."""
MOST_WORK = 1e16
"""The limit on points times frequencies times series, without an executor."""

_BYTES_PER_REPLICATE = 48
_WORK_PER_SECOND = 3e10  # the order of the float64 products on two cores
_MOST_DRAWS = 20_000
"""Of a run that grows toward a precision. Beyond it, the replicates of each draw grow."""
_MARGIN = 1.3
"""On the size that a precision needs, which is known only from a noisy first run."""


@dataclass(frozen=True)
class SampleSize:
    """The paper's B and b."""

    draws: int
    replicates: int
    precision: float | None = None
    """The relative error to reach."""
    threshold: float | None = None
    """In a step of a search: the false-alarm rate that the p-value is compared with."""

    def __post_init__(self) -> None:
        whole_number("draws", self.draws)
        whole_number("replicates", self.replicates)
        if self.precision is not None:
            fraction("precision", self.precision, "a relative error")

    def require_within_limits(self, detector: Detector, modes: int, distributed: bool) -> None:
        """Refuse a run that would exhaust the memory, or take days on one machine."""
        total, periodogram = modes * self.total, detector.periodogram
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

    @property
    def total(self) -> int:
        """How many replicates in all."""
        return self.draws * self.replicates

    def meets(self, p: PValue) -> bool:
        """Whether the p-value is as precise as was asked."""
        return self.precision is None or (not p.is_bound and p.mcse <= self.precision * p.value)

    def larger(self, p: PValue, available: float) -> "SampleSize | None":
        """A fresh run that should meet the precision, if one is within the limits.

        Starting afresh keeps the estimate free of the bias of stopping when it looks good.
        """
        assert self.precision is not None
        factor = max(_MARGIN * (p.mcse / p.value / self.precision) ** 2, 2)
        total, room = self.total * factor, MOST_REPLICATES / 4
        if total > room or p.value * self.precision**2 * room < 1:
            return None
        draws = min(4 * np.ceil(self.draws * factor / 4), available, _MOST_DRAWS)
        draws = max(int(draws), self.draws)
        return replace(self, draws=draws, replicates=int(np.ceil(total / draws)))
