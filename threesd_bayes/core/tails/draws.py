"""The parameter draws behind a p-value: which of them give replicates that reach the data.

They answer every question about priors. A parameter bears on the p-value if its distribution in
the tail differs from that in the mode as a whole. And with w the ratio of another prior to the
present one, that prior would give

    p' = p E[w | tail] / E[w].
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from threesd_bayes.core.arrays import Array

_NONE_SEEN, _PER_SEEN = 3.0, 1.75
"""The 95% bound on a Poisson mean is the first if none is seen, and rises by the second for one."""


class Factor(NamedTuple):
    """By how much other priors change a p-value."""

    value: float
    error: float
    """The relative Monte Carlo error of the new p-value; NaN if ``value`` is a 95% upper bound."""


class Shift(NamedTuple):
    """How a parameter's distribution in the tail differs from that in the mode."""

    size: float
    """In standard deviations of the mode's draws."""
    error: float
    """Its Monte Carlo error, which is the same for every parameter."""


def quantiles(x: Array, weights: Array, levels: Array | list[float]) -> Array:
    """Of draws (n,) with weights (n,)."""
    kept = weights > 0
    return np.quantile(x[kept], levels, weights=weights[kept], method="inverted_cdf")


def _ranks(x: Array, weights: Array) -> Array:
    """The weight (n,) below each draw, with half of that at its own value."""
    place = np.unique(x, return_inverse=True)[1]
    mass = np.bincount(place, weights)
    return (np.cumsum(mass) - mass / 2)[place]


@dataclass(frozen=True, eq=False)
class TailDraws:
    """n draws of the parameters, each with its weight in a mode and in that mode's tail."""

    values: Mapping[str, Array]
    """(n, ...) by name."""
    overall: Array
    """(n,), summing to 1: the weights that give the mode's own distribution."""
    tail: Array
    """(n,): those that give it among the replicates that reach the data; all 0 if none does."""
    family: Array
    """(n,): a number that is shared by draws which descend from one another."""
    grain: float
    """The share of the tail that one more independent replicate would have."""
    correlation: float = 1.0
    """How many of the mode's draws are worth an independent one."""

    @classmethod
    def of(cls, values: Mapping[str, Array], per_draw: Array, hits: int, effective: float) -> Self:
        """From each draw's p-value (n,), which ``hits`` replicates gave; 0 if none were counted."""
        count, tail = len(per_draw), per_draw / (per_draw.sum() or 1)
        grain = 1 / hits if hits else 0.0
        return cls(
            values, np.full(count, 1 / count), tail, np.arange(count), grain, count / effective
        )

    @classmethod
    def of_count(
        cls, values: Mapping[str, Array], above: Array, size: int, effective: float
    ) -> Self:
        """From n of ``size`` draws with a replicate each, which hold all that are ``above`` (n,).

        The others stand for all that gave no exceedance.
        """
        hits = int(above.sum())
        weights = np.where(above, 1, (size - hits) / max(len(above) - hits, 1)) / size
        found = cls.of(values, 1.0 * above, hits, effective * len(above) / size)
        return replace(found, overall=weights)

    @classmethod
    def of_particles(
        cls,
        draws: Mapping[str, Array],
        particles: Mapping[str, Array],
        family: Array,
        effective: float,
    ) -> Self:
        """From a mode's draws, and the last ``particles`` of splitting with their families (M,)."""
        values = {name: np.concatenate([draws[name], x]) for name, x in particles.items()}
        count = len(next(iter(draws.values())))
        in_tail = np.arange(count + len(family)) >= count
        families = np.append(np.arange(count), count + family)
        grain = float(((np.bincount(family) / len(family)) ** 2).sum())
        weights = ~in_tail / count, in_tail / len(family)
        return cls(values, *weights, families, grain, count / effective)

    def _variance(self, influence: Array) -> float:
        """Of a sum of terms (n,) with mean zero, of which only relatives' are correlated."""
        scaled = influence * np.where(self.overall > 0, np.sqrt(self.correlation), 1)
        return float((np.bincount(self.family, scaled) ** 2).sum())

    def resampled(self, count: int) -> Array:
        """The indices (count,) of draws that have the tail's distribution, with equal weights."""
        return np.searchsorted(np.cumsum(self.tail), (np.arange(count) + 0.5) / count)

    def shift(self, x: Array) -> Shift:
        """How far the tail moves a parameter (n,), or changes its spread, whichever is more.

        Both are measured in normal scores, so that the scale on which it is written has no say.
        """
        excess, edge = self.tail - self.overall, 0.5 / np.count_nonzero(self.overall)
        if not self.tail.any():
            return Shift(0.0, np.inf)
        rank = _ranks(x, self.overall)
        scores = scipy.special.ndtri(np.clip([rank, np.abs(2 * rank - 1)], edge, 1 - edge))
        return Shift(float(np.abs(scores @ excess).max()), float(np.sqrt(self._variance(excess))))

    def effective(self, log_weights: Array) -> float:
        """How many independent draws the mode's are worth, under these further weights (n,)."""
        if not np.isfinite(log_weights[self.overall > 0]).any():
            return 0.0
        return float(
            1 / ((self.overall * self._normalized(log_weights)) ** 2).sum() / self.correlation
        )

    def _normalized(self, log_weights: Array) -> Array:
        return np.exp(log_weights - scipy.special.logsumexp(log_weights, b=self.overall))

    def factor(self, log_weights: Array, error: float) -> Factor:
        """E[w | tail] / E[w] for ln w (n,), given the p-value's relative ``error``.

        The error is by the delta method. That is NaN for a p-value that is only a bound. If less
        than one replicate is left in the tail, in effect, the factor is a bound too.
        """
        w = self._normalized(log_weights)
        if np.isnan(error):
            return Factor(float(w.max()), np.nan)
        ratio, typical = float(self.tail @ w), float(self.overall @ w**2)
        if ratio <= self.grain * (typical - 1):
            grain = max(self.grain, self._variance(self.tail))
            return Factor(min(_PER_SEEN * ratio + _NONE_SEEN * grain * w.max(), w.max()), np.nan)
        influence = self.tail * w / ratio - self.overall * w
        own = self.tail - self.overall  # each draw's influence on the p-value itself
        if self.overall[self.tail > 0].all():
            variance = self._variance(influence) + max(error**2 - self._variance(own), 0)
        else:  # particles, whose number says nothing of the p-value
            variance = self._variance(influence - own) + error**2
        unseen = self.grain * (typical - 1) / ratio  # a replicate that the new weights would favour
        return Factor(ratio, float(np.sqrt(variance + unseen**2)))
