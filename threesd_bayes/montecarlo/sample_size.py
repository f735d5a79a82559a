"""How many replicates to simulate: the paper's B by b, or as many as a stopping rule asks for."""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.montecarlo.stopping import CHEAP, COSTLY, Effort, Stop
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words.notice import OptionError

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
_CHEAP_WORK = 4e6
"""Points times frequencies of a periodogram that takes about 0.1 ms."""


def effort_for(detector: Detector) -> Effort:
    """What a study with this detector can afford. No clock enters it, so a seed fixes a result."""
    periodogram = detector.periodogram
    work = len(detector.data) * len(periodogram.searched) * (1 + periodogram.divisor.count)
    plain = detector.is_white and detector.problem.varying is None and detector.statistic.cost == 1
    return CHEAP if plain and work <= _CHEAP_WORK else COSTLY


@dataclass(frozen=True)
class SampleSize:
    """The paper's B and b. With a ``stop``, their product is only the most that is simulated."""

    draws: int
    replicates: int
    precision: float | None = None
    """The relative error to reach."""
    threshold: float | None = None
    """In a step of a search: the false-alarm rate that the p-value is compared with."""
    stop: Stop | None = None
    """The rule of a count in which each replicate has a draw of its own."""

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
            raise OptionError(
                f"Points x frequencies x series is {work:.1e}, past the limit of {MOST_WORK:.0e} "
                f"for one machine: of the order of {work / _WORK_PER_SECOND / 3600:,.0f} hours. "
                "Use fewer frequencies or replicates, or pass executor=.",
                "executor",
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
