"""Approximate quadratic forms of trigonometric sums, in float32, for a whole frequency grid.

Both methods keep each sum within their ``tolerance`` times the norm of the series, and give the
highest form in each ``cell`` of neighbouring frequencies. They only screen: every value that is
reported comes from float64.
"""

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array, helper, kernel
from threesd_bayes.core.lanes import SINGLES, Lane, empty, gather, larger, scatter, splat
from threesd_bayes.core.waves import Waves, phasors

_TAPS = 8
_FILL = 0.8  # the share of a transform's output that is accurate enough to use
_TERM_ERROR = 5e-4  # the most by which the window misses one term of a sum, at a block's edge


class MatrixSums:
    """One matrix product with a stored table, for a grid that is not evenly spaced."""

    cell = 1

    def __init__(self, waves: Waves) -> None:
        table = np.empty((len(waves.time), 2, len(waves.frequency)), dtype=np.float32)
        for place, tile in waves.tiles():
            table[:, :, place] = tile.table
        self._table = table.reshape(len(waves.time), -1)
        self.gain = np.ones(len(waves.frequency))
        self.tolerance = 1e-5 * float(np.sqrt(len(waves.time)))

    def sums(self, series: Array) -> Array:
        """The cosine and sine sums (R, 2, F) of series (R, N)."""
        return (series.astype(np.float32) @ self._table).reshape(len(series), 2, len(self.gain))

    def power(self, form: Array, series: Array, cell: int) -> Array:
        """Forms (3, F), which include ``gain``, of the sums of series (R, N): (R, cells)."""
        cos, sin = self.sums(series).swapaxes(0, 1)
        return cos * (form[0] * cos + 2 * form[1] * sin) + form[2] * sin * sin


@helper
def _times(x: tuple, factor: tuple) -> tuple[Lane, Lane]:
    return x[0] * factor[0] - x[1] * factor[1], x[0] * factor[1] + x[1] * factor[0]


@helper
def _spread(series: Array, turns: Array, first: Array, taps: Array, grid: Array) -> None:
    """Put each epoch's taps, turned to the block's first frequency, on a grid (G + taps,)."""
    zero = splat(np.float32(0))
    for at in range(len(grid)):
        grid[at] = zero, zero
    for n in range(len(first)):
        a, b = series[n] * turns[n].real, series[n] * turns[n].imag
        for k in range(_TAPS):
            node = np.uintp(first[n] + k)
            (x, y), c, s = grid[node], taps[n, k].real, taps[n, k].imag
            grid[node] = x + a * c - b * s, y + a * s + b * c
    for k in range(_TAPS):
        x, y = grid[len(grid) - _TAPS + k]
        grid[k] = grid[k][0] + x, grid[k][1] + y


@helper
def _butterfly(a: tuple, b: tuple, c: tuple, d: tuple) -> tuple:
    """The transform of four points, in the order 0, 1, 2, 3."""
    ar, ai, cr, ci = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    br, bi, dr, di = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (ar + br, ai + bi), (cr - di, ci + dr), (ar - br, ai - bi), (cr + di, ci - dr)


@helper
def _transform(grid: Array, roots: Array) -> None:
    """A radix-4 FFT in place, depth first for the cache. Its output is in digit-reversed order."""
    for start in range(0, len(roots), 16):
        length, stride = len(roots), 1
        while length >= 16:
            gap = np.uintp(length >> 2)
            for j in range(gap if start & (length - 1) == 0 else np.uintp(0)):
                i0, turn = np.uintp(start) + j, j * np.uintp(stride)
                i1, i2, i3 = i0 + gap, i0 + gap + gap, i0 + gap + gap + gap
                u, v, w = roots[turn], roots[turn + turn], roots[turn + turn + turn]
                grid[i0], b, c, d = _butterfly(grid[i0], grid[i1], grid[i2], grid[i3])
                grid[i1], grid[i2] = _times(b, (u.real, u.imag)), _times(c, (v.real, v.imag))
                grid[i3] = _times(d, (w.real, w.imag))
            length, stride = length >> 2, stride * 4
        for i in range(start, start + 16, 4):
            grid[i], grid[i + 1], grid[i + 2], grid[i + 3] = _butterfly(
                grid[i], grid[i + 1], grid[i + 2], grid[i + 3]
            )


@kernel
def _screen(
    form: Array, series: Array, window: tuple, roots: Array, order: Array, cell: int, out: Array
) -> None:
    """Fill ``out`` (R, 1, cells) with the highest form in each cell, for series (R, 1, N).

    With a ``cell`` of 0, fill it (R, 2, F) with the sums, times the first row of ``form``.
    """
    (turns, first, taps), zero = window, splat(np.float32(0))
    lanes, grid = empty((series.shape[2],), zero), empty((len(roots) + _TAPS,), (zero, zero))
    for group in range(0, len(series), SINGLES):
        for n in range(len(lanes)):
            lanes[n] = gather(series, group, 0, n)
        at = 0
        for block in range(len(turns)):
            _spread(lanes, turns[block], first, taps, grid)
            _transform(grid, roots)
            start = block * len(order)
            count = min(len(order), form.shape[1] - start)
            if cell == 0:
                for i in range(count):
                    (c, s), scale = grid[order[i]], form[0, start + i]
                    scatter(out, group, 0, start + i, c * scale)
                    scatter(out, group, 1, start + i, s * scale)
                continue
            for low in range(0, count, cell):
                best = zero
                for k in range(np.uintp(low), np.uintp(min(low + cell, count))):
                    (c, s), f = grid[order[k]], np.uintp(start) + k
                    mixed = form[0, f] * c + form[1, f] * (s + s)
                    best = larger(c * mixed + form[2, f] * s * s, best)
                scatter(out, group, 0, at, best)
                at += 1


class FourierSums:
    """A non-uniform FFT of an even grid, in blocks, with a Kaiser-Bessel window.

    Phases are reduced in float64 before any float32 step, so the error does not grow with the
    size of the grid; finufft refuses float32 on large grids for want of that. Each lane holds
    one series, which makes it several times faster than SciPy's FFT of each.
    """

    def __init__(self, waves: Waves) -> None:
        assert waves.step is not None
        count, size = len(waves.frequency), len(waves.time)
        digits = 4 if count <= 200 else 5 if size <= 1000 or count <= 800 else 6
        length, self.cell = 4**digits, 2 if count < 10_000 else 8
        used = int(_FILL * length) // 8 * 8
        blocks = -(-count // used)

        position = (waves.time * waves.step) % 1 * length
        first = np.ceil(position - _TAPS / 2).astype(int)
        distance = position[:, None] - first[:, None] - np.arange(_TAPS)
        shape = np.pi * _TAPS * (1 - used / (2 * length))
        window = special.i0(shape * np.sqrt(np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)))
        taps = window / special.i0(shape) * phasors(distance, np.array(used / 2 / length))
        starts = waves.frequency[0] + waves.step * used * np.arange(blocks)
        turns = phasors(waves.time, starts[:, None])
        self._window = turns.astype(np.complex64), first % length, taps.astype(np.complex64)
        self._roots = np.exp(2j * np.pi * np.arange(length) / length).astype(np.complex64)
        self._order = np.arange(length).reshape((4,) * digits).T.ravel()[:used].astype(np.uintp)

        root = np.sqrt(shape**2 - (np.pi * _TAPS * (np.arange(used) - used / 2) / length) ** 2)
        response = _TAPS * np.sinh(root) / root / special.i0(shape)
        self.gain = np.tile(response**-2, blocks)[:count]
        self.tolerance = _TERM_ERROR * float(np.sqrt(size))
        self._scale = np.sqrt(self.gain, dtype=np.float32)[None]

    def sums(self, series: Array) -> Array:
        """The cosine and sine sums (R, 2, F) of series (R, N)."""
        out = np.empty((len(series), 2, len(self.gain)), np.float32)
        series = np.ascontiguousarray(series[:, None], np.float32)
        _screen(self._scale, series, self._window, self._roots, self._order, 0, out)
        return out

    def power(self, form: Array, series: Array, cell: int) -> Array:
        """Forms (3, F), which include ``gain``, of the sums of series (R, N): (R, cells)."""
        out = np.empty((len(series), 1, -(-form.shape[1] // cell)), np.float32)
        series = np.ascontiguousarray(series[:, None], np.float32)
        _screen(form, series, self._window, self._roots, self._order, cell, out)
        return out[:, 0]


def fast_sums(waves: Waves) -> MatrixSums | FourierSums | None:
    """The method for this grid; None for an uneven one too large to tabulate."""
    if waves.step is not None:
        return FourierSums(waves)
    return MatrixSums(waves) if len(waves.time) * len(waves.frequency) <= 2**24 else None
