"""The few highest peaks of a whitened periodogram, at a small part of its cost.

The sums of the weighted residuals come from a fast transform. Their quadratic form is that of
white noise, which holds the sampling's fine structure, times a smooth function of frequency that
is measured under each series' own covariance. The highest peaks of this guess are then evaluated
exactly. A peak can be missed, but the choice depends on nothing but the series and its fit.
"""

import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.fit.least_squares import LinearFit, orthonormalize
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.fast_sums import fast_sums
from threesd_bayes.core.periodogram.grid import SAME_PEAK
from threesd_bayes.core.periodogram.power import Whitened, half_inverse, periodogram, power_at

_PROBE_STEP = 4  # peak widths between the frequencies at which the noise is measured
_RIDGE = 1e-3  # keeps the errors of the fast sums small where the nuisance absorbs a sinusoid
_ENTRIES = 2**20  # numbers in the largest array of one block of series, to stay in the cache
_LEAST_SAVING = 4  # frequencies to a probe, below which the exact periodogram is as cheap
# For K peaks, 4 (K + 2) are evaluated exactly, since the guess ranks them only roughly.
_SHORTLIST_FACTOR, _SHORTLIST_SPARE = 4, 2


@kernel
def _highest_maxima(curves: Array, joined: Array, out: Array) -> None:
    """Fill ``out`` (R, K) with the indices of the highest finite local maxima of ``curves`` (R, F).

    The highest comes first, and -1 fills any places that are left. ``joined`` (F + 1,) is true at f
    if the frequencies f - 1 and f lie on one peak.
    """
    for r in range(len(curves)):
        curve, places, floor = curves[r], out[r], -np.inf
        for k in range(len(places)):
            places[k] = -1
        for f in range(len(curve)):
            value, k = curve[f], len(places) - 1
            if not value > floor or (joined[f] and curve[f - 1] >= value):
                continue
            if joined[f + 1] and curve[f + 1] > value:
                continue
            while k and (places[k - 1] < 0 or curve[places[k - 1]] < value):
                places[k], k = places[k - 1], k - 1
            places[k] = f
            floor = floor if places[-1] < 0 else curve[places[-1]]


class PeakFinder:
    """Finds peaks among the ``searched`` (F,) frequencies, by their power plus a ``bias`` (F,).

    ``white`` (N,) are typical white variances, and ``columns`` (P, N) the fixed linear terms.
    """

    def __init__(
        self,
        waves: TrigTable,
        searched: Array,
        white: Array,
        columns: Array,
        bias: Array | None = None,
    ) -> None:
        frequency, span = waves.frequency, float(np.ptp(waves.time))
        self._waves, self._bias = waves, np.where(searched, 0.0 if bias is None else bias, -np.inf)
        self._joined = np.pad(np.abs(np.diff(frequency)) <= SAME_PEAK / span, 1)
        count = int(np.ptp(frequency) * span / _PROBE_STEP) + 2
        self._sums = fast_sums(waves) if _LEAST_SAVING * count < len(frequency) else None
        if self._sums is None:
            return
        probes = np.linspace(frequency.min(), frequency.max(), count)
        self._probes = TrigTable(waves.time, probes)
        place = np.interp(frequency, probes, np.arange(count))
        self._below = np.minimum(place.astype(int), count - 2)
        self._share = (place - self._below).astype(np.float32)

        weight = 1 / white[None] / np.sum(1 / white)
        basis = orthonormalize(columns[None] * np.sqrt(weight))[0] * np.sqrt(weight)
        ridge = _RIDGE * np.array([[1.0], [0], [1]])
        forms = [half_inverse(t.gram(weight) + ridge, t.sums(basis))[0] for _, t in waves.tiles()]
        self._form = (np.hstack(forms) * self._sums.gain).astype(np.float32)

    def _guess(self, fit: LinearFit) -> Array:
        """The power (R, F), roughly; exactly on a grid too small or too uneven for that to pay."""
        if self._sums is None:
            return periodogram(Whitened(), fit, self._waves, None, False)[0]
        grams = [fit.covariance.gram(tile, True) for _, tile in self._probes.tiles(np.float32)]
        level = np.hstack([1 / (gram[:, 0] + gram[:, 2]) for gram in grams]).astype(np.float32)
        power = self._sums.power(self._form, Whitened().series(fit)[:, 0], cell=1)
        return power * (level[:, self._below] + np.diff(level)[:, self._below] * self._share)

    def __call__(self, fit: LinearFit, count: int) -> tuple[Array, Array]:
        """The indices (R, count) of the peaks, highest first, and their power without the bias.

        If there are fewer peaks than ``count``, the highest fills the last places.
        """
        listed = _SHORTLIST_FACTOR * (count + _SHORTLIST_SPARE)
        step = max(_ENTRIES // max(len(self._bias), 2 * listed * len(self._waves.time)), 1)
        parts = [self._best(fit.take(slice(r, r + step)), count) for r in range(0, len(fit), step)]
        return np.vstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def _best(self, fit: LinearFit, count: int) -> tuple[Array, Array]:
        listed = np.empty((len(fit), _SHORTLIST_FACTOR * (count + _SHORTLIST_SPARE)), dtype=np.intp)
        _highest_maxima(packed(self._guess(fit) + self._bias), self._joined, listed)
        index = np.where(listed < 0, self._bias.argmax(), listed)
        power = power_at(Whitened(), fit, self._waves, index, None, False)
        order = np.argsort(np.where(listed < 0, np.inf, -power - self._bias[index]), kind="stable")
        order = np.where(np.take_along_axis(listed, order, 1) < 0, order[:, :1], order)[:, :count]
        return np.take_along_axis(index, order, 1), np.take_along_axis(power, order, 1)
