"""Average observations night by night."""

import numpy as np

from threesd_bayes.data.arrays import FloatArray, Labels


class Nights:
    """The points grouped by instrument and night, with their weights.

    The site and the time offset may be unknown, so an instrument's nights are cut in the middle
    of the longest part of the day in which it never observed.
    """

    def __init__(self, time: FloatArray, instrument: Labels, rv_err: FloatArray | None) -> None:
        self.weights = np.ones(len(time)) if rv_err is None else rv_err**-2.0
        self.group = np.empty(len(time), dtype=np.intp)
        self.instrument: list[str] = []
        for label in np.unique(instrument):
            own = instrument == label
            phases = np.sort(time[own] % 1)
            gaps = np.diff(phases, append=phases[0] + 1)
            noon = phases[gaps.argmax()] + gaps.max() / 2
            nights, index = np.unique(np.floor(time[own] - noon), return_inverse=True)
            self.group[own] = len(self.instrument) + index
            self.instrument += [label] * len(nights)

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
