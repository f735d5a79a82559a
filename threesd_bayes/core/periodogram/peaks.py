"""The few highest peaks of a whitened periodogram, at a small part of its cost.

The sums of the weighted residuals come from a fast transform. Their quadratic form is that of
white noise, which holds the sampling's fine structure, times a smooth function of frequency that
is measured under each series' own covariance. The highest peaks of this guess are then evaluated
exactly. A peak can be missed, but the choice depends on nothing but the series and its fit.
"""

from weakref import WeakKeyDictionary

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LinearFit, orthonormalize
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.lanes import SINGLES
from threesd_bayes.core.kernels.trig import OwnTile, TrigTable, phasors
from threesd_bayes.core.periodogram.fast_sums import fast_sums
from threesd_bayes.core.periodogram.grid import SAME_PEAK
from threesd_bayes.core.periodogram.power import (
    Whitened,
    half_inverse,
    periodogram,
    power_at,
    tile_power,
)

# The noise is measured at probes. Its features are narrow only near zero, and near the whole cycles
# per day to which nights copy them, ever more weakly. So the probes lie this share of the distance
# from there apart, but at least so many peak widths, and both steps grow with the frequency.
_PROBE_SHARE, _PROBE_STEP = 0.025, 4
_RIDGE = 1e-3  # keeps the errors of the fast sums small where the nuisance absorbs a sinusoid
_ENTRIES = 2**20  # numbers in the largest array of one block of series, to stay in the cache
_LEAST_SAVING = 4  # frequencies to a probe, below which the exact periodogram is as cheap
# For K peaks, 4 (K + 2) are evaluated exactly, since the guess ranks them only roughly.
_SHORTLIST_FACTOR, _SHORTLIST_SPARE = 4, 2
_STRETCH = 64  # frequencies that are ruled out at once, by a loop that vectorizes


@kernel
def _highest_maxima(power: Array, bias: Array, joined: Array, out: Array) -> None:
    """Fill ``out`` (R, K) with the indices of the highest finite local maxima of ``power + bias``.

    These are (R, F) and (F,). The highest comes first, and -1 fills any places that are left.
    ``joined`` (F + 1,) is true at f if the frequencies f - 1 and f lie on one peak.
    """
    heights = np.empty(out.shape[1], np.float32)
    for r in range(len(power)):
        curve, places = power[r], out[r]
        for k in range(len(places)):
            places[k], heights[k] = -1, -np.inf
        for start in range(0, len(curve), _STRETCH):
            stop, floor, above = min(start + _STRETCH, len(curve)), heights[-1], False
            for i in range(np.uintp(start), np.uintp(stop)):
                above |= curve[i] + bias[i] > floor
            for f in range(start, stop if above else start):
                value, k = curve[f] + bias[f], len(places) - 1
                if not value > heights[k] or (joined[f] and curve[f - 1] + bias[f - 1] >= value):
                    continue
                if joined[f + 1] and curve[f + 1] + bias[f + 1] > value:
                    continue
                while k and heights[k - 1] < value:
                    places[k], heights[k], k = places[k - 1], heights[k - 1], k - 1
                places[k], heights[k] = f, value


def _probes(frequency: Array, span: float) -> Array:
    """Ascending frequencies across a grid, between which a noise's level is nearly linear."""
    count = int(np.ptp(frequency) * span / _PROBE_STEP) + 2
    even = np.linspace(frequency.min(), frequency.max(), count)
    apart = np.maximum(_PROBE_SHARE * np.abs(even - np.rint(even)) * span / _PROBE_STEP, 1)
    needed = np.cumsum(1 / (apart * (1 + even)))
    return np.interp(np.linspace(needed[0], needed[-1], int(np.ptp(needed)) + 2), needed, even)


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
        count = len(probes := _probes(frequency, span))
        self._sums = fast_sums(waves) if _LEAST_SAVING * count < len(frequency) else None
        self._rough_bias = self._bias.astype(np.float32)
        self._levels: WeakKeyDictionary[Covariance, Array] = WeakKeyDictionary()
        if self._sums is None:
            return
        self._probes = TrigTable(waves.time, probes)
        place = np.interp(frequency, probes, np.arange(count))
        self._below = np.minimum(place.astype(int), count - 2).astype(np.uint32)
        self._share = (place - self._below).astype(np.float32)

        weight = 1 / white[None] / np.sum(1 / white)
        basis = orthonormalize(columns[None] * np.sqrt(weight))[0] * np.sqrt(weight)
        ridge = _RIDGE * np.array([[1.0], [0], [1]])
        tiles = waves.summing_tiles(len(columns))
        forms = [half_inverse(t.gram(weight) + ridge, t.sums(basis))[0] for _, t in tiles]
        self._form = (np.hstack(forms) * self._sums.gain).astype(np.float32)

    def _level(self, covariance: Covariance) -> Array:
        """(R or 1, J): the noise's level ``1 / trace(T' C^-1 T)`` at the probes."""
        if (level := self._levels.get(covariance)) is None:
            grams = [covariance.gram(tile, True) for _, tile in self._probes.tiles(np.float32)]
            level = np.hstack([1 / (gram[:, 0] + gram[:, 2]) for gram in grams], dtype=np.float32)
            self._levels[covariance] = level  # a noise that is not fitted serves many batches
        return level

    def rough_power(self, fit: LinearFit) -> Array:
        """A float32 guess (R, F) at the whitened power, without the bias.

        It is exact on a grid that is too small or too uneven for a guess to pay. It is fastest
        when R is a multiple of `SINGLES`.
        """
        if self._sums is None:
            return periodogram(Whitened(), fit, self._waves, None, False)[0].astype(np.float32)
        series, level = Whitened().series(fit)[:, 0], self._level(fit.covariance)
        return self._sums.scaled_power(self._form, series, level, self._below, self._share)

    def __call__(self, fit: LinearFit, count: int) -> tuple[Array, Array]:
        """The indices (R, count) of the peaks, highest first, and their power without the bias.

        If there are fewer peaks than ``count``, the highest fills the last places.
        """
        listed = _SHORTLIST_FACTOR * (count + _SHORTLIST_SPARE)
        step = max(_ENTRIES // max(len(self._bias) // 2, 2 * listed * len(self._waves.time)), 1)
        step = step - step % SINGLES or step
        fits = (fit.take(slice(r, r + step)) for r in range(0, len(fit), step))
        parts = [self._on_nodes(own, count) for own in fits]
        index, power = (np.vstack(each)[:, :count] for each in zip(*parts, strict=True))
        return index, power

    def _shortlist(self, rough: Array, count: int) -> Array:
        """The nodes (R, K) of enough peaks of a `rough_power` to hold the highest; then -1."""
        listed = np.empty((len(rough), _SHORTLIST_FACTOR * (count + _SHORTLIST_SPARE)), np.intp)
        rough = np.require(rough, np.float32, ["C", "W"])
        _highest_maxima(rough, self._rough_bias, self._joined, listed)
        return listed

    def _on_nodes(self, fit: LinearFit, count: int) -> tuple[Array, Array]:
        listed = self._shortlist(self.rough_power(fit), count)
        index = np.where(listed < 0, self._bias.argmax(), listed)
        power = power_at(Whitened(), fit, self._waves, index, None, False)
        order = np.argsort(np.where(listed < 0, np.inf, -power - self._bias[index]), kind="stable")
        order = np.where(np.take_along_axis(listed, order, 1) < 0, order[:, :1], order)
        return np.take_along_axis(index, order, 1), np.take_along_axis(power, order, 1)

    def tops(self, fit: LinearFit, rough: Array, count: int) -> tuple[Array, Array, Array]:
        """Peaks of the `rough_power` (R, F), among which are the ``count`` highest.

        Gives each one's node (R, K), the frequency of its top, and the exact power there. The top
        is that of a parabola through three nodes. Any places that are left have no power.
        """
        listed = self._shortlist(rough, count)
        index = np.where(listed < 0, self._bias.argmax(), listed)
        frequency = self._top_of(rough, index)
        tile, kind = OwnTile(self._waves.time, frequency), Whitened()
        power = tile_power(kind, fit, tile, kind.series(fit), False)[0]
        return index, frequency, np.where(listed < 0, 0, power)

    def rough_tops(self, fit: LinearFit, bias: Array, count: int) -> tuple[Array, Array]:
        """The first two of `tops` (R, count), for the `rough_power` plus another float32 ``bias``
        (F,). The node is -1 in any places that are left.
        """
        listed, frequency = np.empty((len(fit), count), np.intp), np.empty((len(fit), count))
        step = SINGLES * max(_ENTRIES // (SINGLES * len(bias)), 2)
        for place in (slice(r, r + step) for r in range(0, len(fit), step)):
            rough = np.require(self.rough_power(fit.take(place)), np.float32, ["C", "W"])
            _highest_maxima(rough, bias, self._joined, listed[place])
            frequency[place] = self._top_of(rough, listed[place].clip(0))
        return listed, frequency

    def _top_of(self, rough: Array, index: Array) -> Array:
        inner, grid = self._joined[index] & self._joined[index + 1], self._waves.frequency
        before, here, after = (np.take_along_axis(rough, index + i * inner, 1) for i in (-1, 0, 1))
        bend = (2 * here - before - after).astype(float)
        shift = ((after - before) / np.where(bend > 0, 2 * bend, np.inf)).clip(-0.5, 0.5)
        return grid[index] + shift * (grid[index + inner] - grid[index - inner]) / 2


def sinusoids(time: Array, frequency: Array) -> Array:
    """Cosines and sines (K, 2, N)."""
    wave = phasors(time, frequency[:, None])
    return np.stack([wave.real, wave.imag], axis=1)
