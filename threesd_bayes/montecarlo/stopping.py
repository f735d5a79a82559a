"""When a count of independent replicates has said what was asked of it.

Every study that chooses its own number of replicates does so by a `Stop`. The count grows from one
look to the next, and ends in one of three ways.

*Precise.* It is cut at the replicate that gave a set number of exceedances (Besag & Clifford 1991,
Biometrika 78, 301). That fixes the relative error, the rank of the data is still a valid p-value,
and the bounds of Clopper and Pearson still hold.

*Decided.* Its bounds put it on one side of a threshold. The bounds that are then reported must hold
at whichever look that happens, so they share their 5% among the looks. Nearly all of it goes to the
count without an exceedance, which is where a strong planet stops.

*Full.* It has its most replicates. With no exceedance, the p-value is then a bound.
"""

import math
from dataclasses import dataclass

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import CONFIDENCE, binomial_bounds

_SURE = 0.96
"""The confidence of the bound that decides a count, and of that reported with no exceedance."""
_AT_EVERY_LOOK = 0.998
"""The confidence of each bound that is reported of a decided count with some exceedances."""
_FIRST = 24
"""Replicates at the first look of a decision. They settle most p-values above 0.2."""
_REJECTING = 5
"""Exceedances before a peak may be rejected, so that its p-value is known to a factor of 1.6."""
_GROWTH = 1.5
"""Of a close call's count from one look to the next: few looks, and at most a third is wasted."""
_LEAP = 4
"""The most by which a count grows at once: its rate so far says little of a longer one."""


@dataclass(frozen=True)
class Stop:
    """A stopping rule. Its methods take the exceedances and the replicates so far."""

    exceedances: float
    """With so many, the count is precise."""
    most: int
    """Replicates at which it is full."""
    fewest: int = 0
    """Replicates that are counted whatever they show."""
    threshold: float | None = None
    """The false-alarm rate that the p-value is compared with, if that is all that is asked."""

    @property
    def bound(self) -> float:
        """The p-value of a full count without an exceedance."""
        return binomial_bounds(0, self.most, self.confidence(0))[1]

    def confidence(self, hits: int) -> float:
        """What each reported bound needs, to hold in 95% of all runs."""
        if self.threshold is None:
            return CONFIDENCE
        return _AT_EVERY_LOOK if hits else _SURE

    def rejects(self, hits: int, done: int, independent: float = math.inf) -> bool:
        """Whether the p-value is surely above the threshold, if so many draws are independent."""
        if self.threshold is None or hits < _REJECTING:
            return False
        return _bounds(hits, done, independent)[0] > self.threshold

    def decides(self, hits: int, done: int, independent: float = math.inf) -> bool:
        """Whether the p-value is surely on one side of the threshold."""
        if self.threshold is None or not done:
            return False
        accepts = _bounds(hits, done, independent)[1] <= self.threshold
        return accepts or self.rejects(hits, done, independent)

    def ends(self, hits: int, done: int, independent: float = math.inf) -> bool:
        """Whether the count is precise, decided or full.

        Without an exceedance it is full at ``independent`` replicates, as its bound falls no more.
        """
        if done >= self.most or self.decides(hits, done, independent):
            return True
        spent = not hits and done >= independent and self.threshold is None
        return done >= self.fewest and (hits >= self.exceedances or spent)

    def next_look(self, hits: int, done: int) -> int:
        """The size of the count at its next look."""
        if self.threshold is not None:
            accepting = math.ceil(math.log1p(-_SURE) / math.log1p(-self.threshold))
            # Without an exceedance so far, a count of twice the size would hardly reject.
            early = min(max(done * (2 if hits else _LEAP), _FIRST), accepting)
            size = early if done < accepting else _GROWTH * done
        elif done:  # enough, by one standard error, at the rate so far
            missing = max(self.exceedances - hits, 1)
            size = min(done + (missing + math.sqrt(missing)) * done / (hits + 1), _LEAP * done)
        else:
            size = self.fewest or self.exceedances
        return min(math.ceil(size), self.most)

    def length(self, above: Array) -> int:
        """How many of the replicates so far, in order (n,), belong to the count."""
        places = np.flatnonzero(above)
        if len(places) < self.exceedances:
            return len(above)
        return max(int(places[int(self.exceedances) - 1]) + 1, min(self.fewest, len(above)))


def _bounds(hits: int, done: int, independent: float) -> tuple[float, float]:
    share = min(independent / done, 1)
    return binomial_bounds(share * hits, share * done, _SURE)


@dataclass(frozen=True)
class Effort:
    """What each study simulates by default."""

    quoted: Stop
    """For a p-value that is reported. Its ``fewest`` replicates are stored."""
    simulated: Stop
    """For that of each simulated data set of a calibration, which only enters a rate."""
    draws: int
    """Of the parameters, for each of those data sets."""
    shared: int
    """Replicates of prior mode for each of them. All the data sets use all of these."""
    critical: int
    """Exceedances of the critical value of a detection limit."""


CHEAP = Effort(Stop(400, 10_000, 2000), Stop(10, 2000), draws=100, shared=40, critical=20)
"""Where a replicate takes under 0.1 ms: an error of 5%, or a bound of 3e-4."""
COSTLY = Effort(Stop(100, 3000, 1000), Stop(2, 300), draws=12, shared=4, critical=5)
"""Elsewhere: an error of 10%, or a bound of 1e-3. The stored replicates give a level of 1%.

Two exceedances say little of one data set, but a rate from them has no bias if the p-values are
uniform, and 6% if the rate goes as the root of the level. Five put a detection limit within 2%,
where its injections leave twice that.
"""
