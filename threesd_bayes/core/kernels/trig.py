"""Cosines and sines at the observed epochs, in tiles of frequency that bound the memory."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import finufft
import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.kernels.compiler import kernel

_TILE_ENTRIES = 2**18  # epochs times frequencies in one tile: 4 MB, which stays in the cache
_KEPT_BYTES = 2**25  # up to this size, the tiles of the whole grid are kept
_TILE_WIDTHS = 64, 1024  # frequencies: enough for a fast matrix product; more gain nothing
_PHASE_ERROR = 1e-9  # turns by which an even step may misplace a wave: far below any tolerance

# A transform's rounding error grows with its length, to 1.3e-12 at this one. finufft refuses a
# tolerance below that error.
_TRANSFORM_LENGTH, _TRANSFORM_TOLERANCE = 2**14, 5e-12
_TRANSFORM_ENTRIES = 2**21  # series times frequencies in one transform: 32 MB

# Rough nanoseconds, which only choose between two methods that agree to rounding: for each epoch
# and frequency of a table, and of a product with it; for each epoch and each frequency of a
# transform, and for planning one.
_TABLE_COST, _PRODUCT_COST = 10, 0.1
_EPOCH_COST, _FREQUENCY_COST, _PLAN_COST = 100, 40, 1e6


def phasors(time: Array, frequency: Array) -> Array:
    """``exp(2 pi i f t)`` for broadcastable arrays, with whole turns removed first."""
    turns = time * frequency
    return np.exp(2j * np.pi * (turns - np.rint(turns)))


@kernel
def fill_waves(factor: float, values: Array, cos: Array, sin: Array) -> None:
    """Fill ``cos`` and ``sin`` (N,) with those of ``2 pi factor values`` (N,), to rounding error.

    A Taylor series of a quarter of the angle, doubled twice: unlike libm's, it vectorizes.
    """
    for n in range(len(values)):
        turns = values[n] * factor
        x = (turns - np.rint(turns)) * (np.pi / 2)
        c, s = 1.0, 1.0
        for order in range(16, 0, -2):
            c = 1 - c * x * x * (1 / (order * (order - 1)))
            s = 1 - s * x * x * (1 / (order * (order + 1)))
        c, s = c * c - (s * x) ** 2, 2 * c * s * x
        cos[n], sin[n] = c * c - s * s, 2 * c * s


@kernel
def _table(time: Array, frequency: Array) -> Array:
    """The cosine and sine (N, 2, K) of ``2 pi f t``, for times (N,) and frequencies (K,)."""
    table = np.empty((len(time), 2, len(frequency)))
    for n in range(len(time)):
        fill_waves(time[n], frequency, table[n, 0], table[n, 1])
    return table


def even_step(frequency: Array, span: float) -> float | None:
    """The step of an evenly spaced grid, or None if assuming one would shift a phase."""
    if len(frequency) < 2:
        return None
    step = float(frequency[-1] - frequency[0]) / (len(frequency) - 1)
    drift = np.abs(frequency - frequency[0] - step * np.arange(len(frequency))).max()
    return step if drift * span < _PHASE_ERROR else None


def pair_epochs(time: Array) -> tuple[Array, Array]:
    """The difference and the sum of each pair of times (N,), an epoch with itself included."""
    n, m = np.triu_indices(len(time))
    return time[m] - time[n], time[m] + time[n]


def pair_entries(matrices: Array) -> Array:
    """The weight (R, pairs) of each of the `pair_epochs` in symmetric matrices (R, N, N)."""
    n, m = np.triu_indices(matrices.shape[1])
    return matrices[:, n, m] * np.where(n == m, 0.5, 1)


def pair_gram(apart: Array, cos: Array, sin: Array) -> Array:
    """The entries (cc, cs, ss) as (R, 3, K), from sums (R, K) of the `pair_entries`: with cosines
    at the differences of the epochs, and with cosines and sines at their sums.
    """
    gram = np.empty((len(apart), 3, apart.shape[1]), apart.dtype)
    np.add(apart, cos, out=gram[:, 0])
    gram[:, 1] = sin
    np.subtract(apart, cos, out=gram[:, 2])
    return gram


class Tile:
    """A block of K frequencies, with its table of waves in float64 or float32."""

    def __init__(self, time: Array, frequency: Array, dtype: type = np.float64) -> None:
        self.time, self.frequency, self.dtype = time, frequency, dtype

    @cached_property
    def table(self) -> Array:
        """(N, 2, K): cosine and sine."""
        return _table(packed(self.time), packed(self.frequency)).astype(self.dtype, copy=False)

    @cached_property
    def _squares(self) -> Array:
        return self.table * self.table[:, :1]

    def sums(self, series: Array) -> Array:
        """Cosine and sine sums (..., 2, K) of series (..., N)."""
        return _product(series, self.table)

    def gram(self, weight: Array) -> Array:
        """Sums of cc, cs and ss (R, 3, K) with weights (R, N)."""
        sums, total = _product(weight, self._squares), weight.sum(axis=1, dtype=self.dtype)
        return np.concatenate([sums, total[:, None, None] - sums[:, :1]], axis=1)

    def weighted(self, weight: Array) -> "Tile":
        """These waves less their weighted means, times the weights (N,), whose mean is 1."""
        tile = _Weighted(self.time, self.frequency, self.dtype)
        centred = self.table - self.sums(weight) / len(weight)
        tile.table = weight.astype(self.dtype)[:, None, None] * centred
        return tile


class _Weighted(Tile):
    def gram(self, weight: Array) -> Array:
        return _product(weight, self.table[:, [0, 0, 1]] * self.table[:, [0, 1, 1]])


class FourierTile(Tile):
    """K frequencies ``step`` apart, whose sums come from a non-uniform FFT, in float64.

    They cost N + K log K and not N K (Barnett, Magland & af Klinteberg 2019, SIAM J. Sci. Comput.
    41, C479). The tile is too wide for a table, so it serves sums and grams only.
    """

    def __init__(
        self, time: Array, frequency: Array, step: float, weight: Array | None = None
    ) -> None:
        super().__init__(time, frequency)
        self._step, self._weight = step, weight

    def _transform(self, series: Array, harmonic: int) -> Array:
        """``sum_n y[n] exp(2 pi i harmonic f t[n])`` (..., K), for series y (..., N)."""
        count, turns = len(self.frequency), self.time * (harmonic * self._step)
        middle = phasors(self.time, harmonic * self.frequency[count // 2])
        shifted = np.ascontiguousarray(series.reshape(-1, len(turns)) * middle)
        out = np.empty((len(shifted), count), complex)
        if len(shifted):
            angles = 2 * np.pi * (turns - np.rint(turns))
            finufft.nufft1d1(
                angles, shifted, out=out, eps=_TRANSFORM_TOLERANCE, upsampfac=2.0, nthreads=1
            )
        return out.reshape(*series.shape[:-1], count)

    def _weighted(self, series: Array) -> Array:
        """The series whose sums with plain waves are those of ``series`` with this tile's."""
        if self._weight is None:
            return series
        series = series * self._weight
        return series - series.mean(axis=-1, keepdims=True) * self._weight

    def sums(self, series: Array) -> Array:
        sums = self._transform(self._weighted(series), 1)
        return np.stack([sums.real, sums.imag], axis=-2)

    def matrix_gram(self, matrices: Array) -> Array:
        """The entries (cc, cs, ss) of ``T' A T`` (R, 3, K), for symmetric matrices A (R, N, N).

        A product of two waves is a sum of waves at the difference and at the sum of their epochs.
        So these are transforms over the pairs of epochs, which cost N^2 + K log K and not N^2 K::

            cc + ss          = sum_nm A[n, m] cos(2 pi f (t[n] - t[m]))
            cc - ss + 2 i cs = sum_nm A[n, m] exp(2 pi i f (t[n] + t[m]))
        """
        matrices = self._weighted(self._weighted(matrices).swapaxes(1, 2))
        entries = pair_entries(matrices)
        apart, together = (
            FourierTile(time, self.frequency, self._step)._transform(entries, 1)
            for time in pair_epochs(self.time)
        )
        return pair_gram(apart.real, together.real, together.imag)

    def gram(self, weight: Array) -> Array:
        if self._weight is not None:
            weight = weight * self._weight**2
        twice, total = self._transform(weight, 2), weight.sum(axis=1, keepdims=True)
        gram = np.stack([total + twice.real, twice.imag, total - twice.real], axis=1) / 2
        if self._weight is None:
            return gram
        # Taking the waves' mean m from them takes m z' + z m' from the gram.
        m = self._transform(self._weight / len(self.time), 1)
        z = self._transform(weight, 1) - total * m / 2
        return gram - np.stack([2 * m.real * z.real, (m * z).imag, 2 * m.imag * z.imag], axis=1)

    def weighted(self, weight: Array) -> Tile:
        return FourierTile(self.time, self.frequency, self._step, weight)


class OwnTile(Tile):
    """A tile in which each of R members has its own K frequencies: ``frequency`` is (R, K)."""

    @cached_property
    def table(self) -> Array:
        """(R, 2 K, N): the cosines, and then the sines."""
        table = _table(packed(self.frequency).ravel(), packed(self.time))
        pairs = table.reshape(*self.frequency.shape, 2, -1).swapaxes(1, 2)
        return pairs.reshape(len(pairs), -1, len(self.time))

    def sums(self, series: Array) -> Array:
        sums = series @ self.table.swapaxes(1, 2)
        return sums.reshape(*sums.shape[:2], 2, self.frequency.shape[1])

    def gram(self, weight: Array) -> Array:
        return own_gram(self.table * np.sqrt(weight)[:, None])

    def weighted(self, weight: Array) -> Tile:
        tile = OwnTile(self.time, self.frequency)
        tile.table = weight * (self.table - (self.table @ weight)[..., None] / len(weight))
        return tile


def own_gram(waves: Array) -> Array:
    """Sums of cc, cs and ss (R, 3, K) from cosines and then sines (R, 2 K, N)."""
    cos, sin = np.split(waves, 2, axis=1)
    return np.stack([np.vecdot(a, b) for a, b in ((cos, cos), (cos, sin), (sin, sin))], axis=1)


def _product(series: Array, table: Array) -> Array:
    flat = series.reshape(-1, len(table)).astype(table.dtype, copy=False)
    return (flat @ table.reshape(len(table), -1)).reshape(*series.shape[:-1], *table.shape[1:])


def reference_epoch(time: Array) -> float:
    """The middle of ascending times (N,), from which the phases of waves and orbits are counted."""
    return (time[0] + time[-1]) / 2


class TrigTable:
    """A frequency grid on a sampling. Times are measured from the middle of the span."""

    def __init__(self, time: Array, frequency: Array) -> None:
        self.time = time - reference_epoch(time)
        self.frequency = frequency
        self.step = even_step(frequency, float(time[-1] - time[0]))
        self.width = int(np.clip(_TILE_ENTRIES // len(time), *_TILE_WIDTHS))
        self._kept: dict[tuple, Tile] = {}

    def doubled(self) -> "TrigTable":
        """The grid at twice each frequency, which gives sums of squares and products of waves."""
        waves = TrigTable(self.time, 2 * self.frequency)
        waves.step = self.step and 2 * self.step
        return waves

    def paired(self) -> list["TrigTable"]:
        """The grid at the differences and at the sums of the `pair_epochs`."""
        tables = [copy(self), copy(self)]
        for table, time in zip(tables, pair_epochs(self.time), strict=True):
            table.time, table._kept = time, {}
        return tables

    def tiles(self, dtype: type = np.float64) -> Iterator[tuple[slice, Tile]]:
        """Each tile, with its place in the grid."""
        keep = len(self.time) * len(self.frequency) * np.dtype(dtype).itemsize <= _KEPT_BYTES
        for start in range(0, len(self.frequency), self.width):
            place = slice(start, start + self.width)
            tile = Tile(self.time, self.frequency[place], dtype)
            yield place, self._kept.setdefault((start, dtype), tile) if keep else tile

    def summing_tiles(self, count: int, matrices: int = 0) -> Iterator[tuple[slice, Tile]]:
        """The fastest tiles for the `Tile.sums` of ``count`` series, one `Tile.gram`, and the
        grams of some full ``matrices``.

        Their ``table`` must not be read, since they may be Fourier tiles.
        """
        size, total, count = len(self.time), len(self.frequency), count + 1
        width = max(min(total, _TRANSFORM_LENGTH, _TRANSFORM_ENTRIES // count), 1)
        entries, transforms = count * size + matrices * size**2, count + 2 * matrices
        transform = _PLAN_COST + _EPOCH_COST * entries + _FREQUENCY_COST * transforms * width
        if self.step is None or transform > width * (_TABLE_COST * size + _PRODUCT_COST * entries):
            yield from self.tiles()
            return
        for start in range(0, total, width):
            place = slice(start, start + width)
            yield place, FourierTile(self.time, self.frequency[place], self.step)
