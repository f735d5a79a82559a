"""What a night is, and averages over one. No other module decides which points share a night."""

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data.arrays import FloatArray, Labels


def night_numbers(time: FloatArray) -> NDArray[np.intp]:
    """The night (N,) of each time in days (N,), counting the observed nights from 0.

    The site and the zero point of the times may be unknown, so a whole Julian day can fall at
    midnight. Nights are cut in the middle of the longest part of the day that has no observation.
    """
    phases = np.sort(time % 1)
    gaps = np.diff(phases, append=phases[0] + 1)
    noon = phases[gaps.argmax()] + gaps.max() / 2
    return np.unique(np.floor(time - noon), return_inverse=True)[1]


def count_nights(time: FloatArray) -> int:
    """On how many nights these times in days (N,) fall, whichever instruments took them."""
    return int(night_numbers(time).max()) + 1 if len(time) else 0


def evened(time: FloatArray) -> FloatArray:
    """Times in days that hold every night equally often, each spread as its exposures are.

    The exposures of a night share its noise, so one dense night must not set the spectral window.
    """
    nights = np.split(time, 1 + np.flatnonzero(np.diff(night_numbers(time))))
    count = int(np.median([len(night) for night in nights]))
    shares = (np.arange(count) + 0.5) / count
    return np.concatenate([night[(shares * len(night)).astype(int)] for night in nights])


class Nights:
    """Points grouped by instrument and night, and weighted by their errors (N,) if these are given.

    ``group`` (N,) numbers each point's group, and ``instrument`` has the label of each group.
    """

    def __init__(
        self, time: FloatArray, instrument: Labels, rv_err: FloatArray | None = None
    ) -> None:
        self.weights = np.ones(len(time)) if rv_err is None else rv_err**-2.0
        self.group = np.empty(len(time), dtype=np.intp)
        self.instrument: list[str] = []
        for label in np.unique(instrument):
            numbers = night_numbers(time[instrument == label])
            self.group[instrument == label] = len(self.instrument) + numbers
            self.instrument += [label] * (numbers.max() + 1)

    def __len__(self) -> int:
        return len(self.instrument)

    def mean(self, values: FloatArray) -> FloatArray:
        """Weighted means that pass over NaN. A night with no value gives NaN."""
        return self._sum(self.weights * values, values) / self._total_weight(values)

    def error(self, values: FloatArray, errors: FloatArray) -> FloatArray:
        """The standard errors of `mean`, for independent points."""
        return np.sqrt(self._sum((self.weights * errors) ** 2, values)) / self._total_weight(values)

    def _sum(self, terms: FloatArray, values: FloatArray) -> FloatArray:
        return np.bincount(self.group, np.where(np.isnan(values), 0, terms)).astype(np.float64)

    def _total_weight(self, values: FloatArray) -> FloatArray:
        total = self._sum(self.weights, values)
        return np.where(total > 0, total, np.nan)
