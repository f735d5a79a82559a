"""The probability of each set of planets, and what follows from that."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import softmax

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import window
from threesd_bayes.planets.sets_kernels import NEAREST

PROBABLE = 0.5
"""A period is claimed only above this probability."""
_REACH = 0.7
"""In cycles over the span: two frequencies this near lie on one peak."""
_FRINGE = 0.8
"""A gap splits a peak into fringes, at which the window is at least this high."""
_NEGLIGIBLE = 1e-6
"""A set with less than this share of the probability of any planet is left out."""
_MOST_PEAKS = 200


def on_its_peak(frequency: float, time: Array, with_fringes: bool = True) -> tuple[float, float]:
    """The range in cycles per day that stands for one planet, given the times (N,) in days.

    Periods over the span are all one, since the data cannot measure them. Fringes are the same
    planet too, as far as no second planet could lie there.
    """
    width = 1 / float(np.ptp(time))
    reach = _REACH * width
    if with_fringes:
        lags = np.arange(width, min(frequency, 1) * (NEAREST - 1) / 2, width / 5)
        reach += lags[window(time, lags) >= _FRINGE].max(initial=0)
    if frequency < width:
        return 0.0, max(frequency + reach, 2 * width)
    return (frequency - reach) * (frequency > 2 * width), frequency + reach


@dataclass(frozen=True, eq=False)
class SetProbabilities:
    """S sets of at most M planets, one of which is the truth."""

    frequency: Array
    """(S, M), in cycles per day; NaN where a set has fewer."""
    probability: Array
    """(S,), with a sum of 1."""
    chosen: Array
    """(2,): the range of frequency of the peak that a search takes next."""

    @classmethod
    def of(cls, frequency: Array, log_odds: Array) -> Self:
        """From sets (S, M) and their odds (S,) against no planet, which becomes the first set."""
        kept = log_odds > np.logaddexp.reduce(log_odds) + np.log(_NEGLIGIBLE)
        sets = np.vstack([np.full(frequency.shape[1], np.nan), frequency[kept]])
        return cls(sets, softmax(np.append(0, log_odds[kept])), np.zeros(2))

    def holding(self, low: float, high: float) -> Array:
        """(S,): the sets with a planet between two frequencies."""
        return np.count_nonzero((self.frequency >= low) & (self.frequency <= high), axis=1) > 0

    def within(self, low: float, high: float) -> float:
        """The probability of a planet between two frequencies."""
        return min(float(self.probability @ self.holding(low, high)), 1.0)

    def inclusion(self, frequency: float, time: Array) -> float:
        """The probability of a planet `on_its_peak`."""
        return self.within(*on_its_peak(frequency, time))

    def counts(self) -> Array:
        """The probability of each number of planets, from 0."""
        return np.bincount(np.isfinite(self.frequency).sum(axis=1), self.probability)

    def peaks(self, time: Array) -> list[float]:
        """The frequency of each peak that a set has, the most probable first. Fringes are apart."""
        weight = np.where(np.isnan(self.frequency), 0, self.probability[:, None]).ravel()
        frequency = self.frequency.ravel()
        found: dict[float, float] = {}
        while weight.any() and len(found) < _MOST_PEAKS:
            low, high = on_its_peak(top := float(frequency[weight.argmax()]), time, False)
            own = (frequency >= low) & (frequency <= high)
            found[top], weight = weight[own].sum(), np.where(own, 0, weight)
        return sorted(found, key=found.__getitem__, reverse=True)

    def with_planet(self, frequency: float, peak: tuple[float, float] = (0, 0)) -> Self:
        """With one more planet in every set, in place of any in the range of its ``peak``."""
        own = (self.frequency > peak[0]) & (self.frequency < peak[1])
        sets = np.insert(np.where(own, np.nan, self.frequency), 0, frequency, axis=1)
        return type(self)(sets, self.probability, self.chosen)

    def followed_by(self, frequency: float, further: Self) -> Self:
        """With the sets that hold the `chosen` peak replaced by a planet at this frequency and the
        ``further`` ones, which were weighed beside its whole orbit.

        ``p(set) = p(set, without the planet) + p(the planet) p(the others | the planet)``
        """
        held, grown = self.holding(*self.chosen), further.with_planet(frequency)
        shares = self.probability[~held], self.probability[held].sum() * grown.probability
        sets = stacked([self.frequency[~held], grown.frequency])
        return type(self)(sets, np.concatenate(shares), self.chosen)


def stacked(parts: list[Array]) -> Array:
    """The frequencies (S, M) of several lists of sets, as one."""
    most = max(part.shape[1] for part in parts)
    return np.vstack(
        [np.pad(x, ((0, 0), (0, most - x.shape[1])), constant_values=np.nan) for x in parts]
    )
