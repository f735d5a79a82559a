"""Approximate quadratic forms of trigonometric sums, in float32, for a whole frequency grid.

Both methods keep each sum within their ``tolerance`` times the norm of the series, and give the
highest form in each ``cell`` of neighbouring frequencies. They only screen: every value that is
reported comes from float64.
"""

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.lanes import (
    SINGLES,
    Lane,
    empty,
    gather,
    larger,
    scatter,
    splat,
    zeros,
)
from threesd_bayes.core.kernels.trig import TrigTable, phasors

_TAPS = 8  # nodes over which an epoch is spread; with _FILL, this sets _TERM_ERROR
_FILL = 0.8  # the share of a transform's output that is accurate enough to use
_TERM_ERROR = 5e-4  # the most by which the window misses one term of a sum, at a block's edge
_PRODUCT_ERROR = 1e-5  # the same for a float32 matrix product: a hundred units of its last place
_DIGITS = 4, 5, 6  # a transform has 4**digits nodes; a longer one would leave the cache
_LARGE_GRID = 10_000  # frequencies, from which cells of 8 and not 2 save more than they cost
_TABLE_ENTRIES = 2**24  # epochs times frequencies of a stored table: 128 MB


class MatrixSums:
    """One matrix product with a stored table, for a grid that is not evenly spaced."""

    cell = 1

    def __init__(self, waves: TrigTable) -> None:
        table = np.empty((len(waves.time), 2, len(waves.frequency)), dtype=np.float32)
        for place, tile in waves.tiles():
            table[:, :, place] = tile.table
        self._table = table.reshape(len(waves.time), -1)
        self.gain = np.ones(len(waves.frequency))
        self.tolerance = _PRODUCT_ERROR * float(np.sqrt(len(waves.time)))

    def sums(self, series: Array) -> Array:
        """The cosine and sine sums (R, 2, F) of series (R, N)."""
        return (series.astype(np.float32) @ self._table).reshape(len(series), 2, len(self.gain))

    def power(self, form: Array, series: Array, cell: int) -> Array:
        """Forms (3, F), which include ``gain``, of the sums of series (R, N): (R, cells)."""
        cos, sin = self.sums(series).swapaxes(0, 1)
        return cos * (form[0] * cos + 2 * form[1] * sin) + form[2] * sin * sin

    def scaled_power(
        self, form: Array, series: Array, level: Array, below: Array, share: Array
    ) -> Array:
        """The `power` (R, F), times a ``level`` (R or 1, J) that is interpolated between J knots.

        Each frequency lies a ``share`` (F,) of the way from the knot ``below`` (F,) to the next.
        """
        return self.power(form, series, 1) * (level[:, below] + np.diff(level)[:, below] * share)


@helper
def _times(x: tuple, factor: complex) -> tuple[Lane, Lane]:
    """The product of a complex number in lanes, as (real, imaginary), and a plain one."""
    return x[0] * factor.real - x[1] * factor.imag, x[0] * factor.imag + x[1] * factor.real


@helper
def _butterfly(a: tuple, b: tuple, c: tuple, d: tuple) -> tuple:
    """The discrete Fourier transform ``X[k] = sum_j x[j] i^(j k)`` of four complex points."""
    ar, ai, cr, ci = a[0] + c[0], a[1] + c[1], a[0] - c[0], a[1] - c[1]
    br, bi, dr, di = b[0] + d[0], b[1] + d[1], b[0] - d[0], b[1] - d[1]
    return (ar + br, ai + bi), (cr - di, ci + dr), (ar - br, ai - bi), (cr + di, ci - dr)


@helper
def _transform(grid: Array, roots: Array) -> None:
    """``X[k] = sum_j x[j] exp(2 pi i j k / G)`` in place, of ``grid`` (G,) in digit-reversed order.

    It is a radix-4 FFT (Cooley & Tukey 1965), taken depth first for the cache. Row ``gap + j`` of
    ``roots`` (G / 2, 3) holds the three twiddle factors of butterfly j, among ``gap`` of them.
    """
    for end in range(16, len(grid) + 1, 16):
        for i in range(np.uintp(end - 16), np.uintp(end), np.uintp(4)):
            j, k, m = i + np.uintp(1), i + np.uintp(2), i + np.uintp(3)
            grid[i], grid[j], grid[k], grid[m] = _butterfly(grid[i], grid[j], grid[k], grid[m])
        length = 16
        while end & (length - 1) == 0:
            gap, start = np.uintp(length >> 2), np.uintp(end - length)
            for i in range(start, start + gap):
                j, k, m, row = i + gap, i + gap + gap, i + gap + gap + gap, i + gap - start
                b, c = _times(grid[j], roots[row, 0]), _times(grid[k], roots[row, 1])
                d = _times(grid[m], roots[row, 2])
                grid[i], grid[j], grid[k], grid[m] = _butterfly(grid[i], b, c, d)
            length *= 4


@helper
def _transform_block(
    lanes: Array, window: tuple, block: int, roots: Array, spread: Array, grid: Array
) -> None:
    """Fill ``grid`` (G,) with one block's sums of the series in ``lanes`` (N,); see `_screen`.

    ``spread`` is work space for the nodes that are touched, and is zero before and after.
    """
    (turns, nodes, taps, places), zero = window, splat(np.float32(0))
    for n in range(len(lanes)):
        a, b = lanes[n] * turns[block, n].real, lanes[n] * turns[block, n].imag
        for k in range(_TAPS):
            x, y = spread[nodes[n, k]]
            spread[nodes[n, k]] = x + a * taps[n, k], y + b * taps[n, k]
    for i in range(len(grid)):
        grid[i] = zero, zero
    for i in range(len(places)):
        grid[places[i]], spread[i] = spread[i], (zero, zero)
    _transform(grid, roots)


@kernel
def _screen(
    form: Array, series: Array, window: tuple, roots: Array, used: int, cell: int, out: Array
) -> None:
    """The sums ``c + i s = sum_n y[n] exp(2 pi i f t[n])`` on an even grid, and a form of them.

    For each block of ``used`` frequencies, the series is shifted to the block's middle, spread on G
    even nodes and transformed: a type-1 non-uniform FFT (Dutt & Rokhlin 1993, SIAM J. Sci. Comput.
    14, 1368).

    Parameters
    ----------
    form
        (3, F): the entries of ``cc c^2 + 2 cs c s + ss s^2``, divided by the window's response.
    series
        (R, 1, N)
    window
        Each block's shift (blocks, N); each epoch's nodes (N, taps) among those that are touched,
        and its weights (N, taps); and where each touched node lies in the transform's input.
    roots
        (G / 2, 3), for `_transform`.
    cell, out
        ``out`` (R, 1, cells) gets the highest form in each ``cell`` neighbouring frequencies. If
        ``cell`` is 0, ``out`` (R, 2, F) gets c and s, times the first row of ``form``.
    """
    (turns, _, _, places), zero = window, splat(np.float32(0))
    lanes, grid = empty((series.shape[2],), zero), empty((2 * len(roots),), (zero, zero))
    spread, wrap = zeros((len(places),), (zero, zero)), np.uintp(len(grid) - 1)
    for group in range(0, len(series), SINGLES):
        for n in range(len(lanes)):
            lanes[n] = gather(series, group, 0, n)
        at = 0
        for block in range(len(turns)):
            _transform_block(lanes, window, block, roots, spread, grid)
            start, stop = np.uintp(block * used), np.uintp(min((block + 1) * used, form.shape[1]))
            shift = np.uintp((-block * used - used // 2) % len(grid))
            if cell == 0:
                for f in range(start, stop):
                    (c, s), scale = grid[(f + shift) & wrap], form[0, f]
                    scatter(out, group, 0, f, c * scale)
                    scatter(out, group, 1, f, s * scale)
                continue
            best, left = zero, cell
            for f in range(start, stop):
                c, s = grid[(f + shift) & wrap]
                mixed = form[0, f] * c + form[1, f] * (s + s)
                best, left = larger(c * mixed + form[2, f] * s * s, best), left - 1
                if left == 0:
                    scatter(out, group, 0, at, best)
                    best, left, at = zero, cell, at + 1
            if left < cell:
                scatter(out, group, 0, at, best)


@kernel
def _scaled_power(
    form: Array, series: Array, window: tuple, roots: Array, used: int, scale: tuple, out: Array
) -> None:
    """Fill ``out`` (R, 1, F) with the forms of `_screen`, times a piecewise linear function.

    ``scale`` holds that function (R or 1, 1, J) at J knots, the knot below each frequency (F,),
    and the share (F,) of the way from that knot to the next.
    """
    (turns, _, _, places), (levels, below, share) = window, scale
    zero, size = splat(np.float32(0)), form.shape[1]
    lanes, grid = empty((series.shape[2],), zero), empty((2 * len(roots),), (zero, zero))
    spread, wrap = zeros((len(places),), (zero, zero)), np.uintp(len(grid) - 1)
    level = empty((levels.shape[2],), zero)
    for group in range(0, len(series), SINGLES):
        for n in range(len(lanes)):
            lanes[n] = gather(series, group, 0, n)
        for j in range(len(level)):
            level[j] = gather(levels, group, 0, j)
        for block in range(len(turns)):
            _transform_block(lanes, window, block, roots, spread, grid)
            shift = np.uintp((-block * used - used // 2) % len(grid))
            for f in range(np.uintp(block * used), np.uintp(min((block + 1) * used, size))):
                (c, s), low = grid[(f + shift) & wrap], level[below[f]]
                power = c * (form[0, f] * c + form[1, f] * (s + s)) + form[2, f] * s * s
                rise = level[below[f] + np.uint32(1)] - low
                scatter(out, group, 0, f, power * (low + rise * share[f]))


def _used(length: int) -> int:
    """How many outputs of a transform are used: a whole number of the largest cells."""
    return int(_FILL * length) // 8 * 8


class FourierSums:
    """A non-uniform FFT of an even grid, in blocks, with a Kaiser-Bessel window.

    Phases are reduced in float64 before any float32 step, so the error does not grow with the
    size of the grid; finufft refuses float32 on large grids for want of that. Each lane holds
    one series, which makes it several times faster than SciPy's FFT of each.
    """

    def __init__(self, waves: TrigTable) -> None:
        assert waves.step is not None
        count, size = len(waves.frequency), len(waves.time)
        digits = min(_DIGITS, key=lambda d: -(-count // _used(4**d)) * (d * 4**d + 4 * size))
        length, self.cell = 4**digits, 2 if count < _LARGE_GRID else 8
        self._used = used = _used(length)
        blocks = -(-count // used)

        position = (waves.time * waves.step) % 1 * length
        near = np.ceil(position - _TAPS / 2).astype(int)[:, None] + np.arange(_TAPS)
        distance, shape = position[:, None] - near, np.pi * _TAPS * (1 - used / (2 * length))
        window = special.i0(shape * np.sqrt(np.maximum(1 - (2 * distance / _TAPS) ** 2, 0)))
        middles = waves.frequency[0] + waves.step * (used * np.arange(blocks) + used // 2)
        touched, nodes = np.unique(near % length, return_inverse=True)
        reversal = np.arange(length).reshape((4,) * digits).T.ravel()
        self._window = (
            phasors(waves.time, middles[:, None]).astype(np.complex64),
            nodes.reshape(near.shape).astype(np.uint16),
            (window / special.i0(shape)).astype(np.float32),
            reversal[touched].astype(np.uint16),
        )
        self._roots = np.zeros((length // 2, 3), np.complex64)
        for gap in 4 ** np.arange(1, digits):
            self._roots[gap : 2 * gap] = phasors(
                np.arange(gap)[:, None] / (4 * gap), np.arange(1, 4)
            )

        root = np.sqrt(shape**2 - (np.pi * _TAPS * (np.arange(used) - used / 2) / length) ** 2)
        response = _TAPS * np.sinh(root) / root / special.i0(shape)
        self.gain = np.tile(response**-2, blocks)[:count]
        self.tolerance = _TERM_ERROR * float(np.sqrt(size))
        self._scale = np.sqrt(self.gain, dtype=np.float32)[None]

    def sums(self, series: Array) -> Array:
        """The cosine and sine sums (R, 2, F) of series (R, N)."""
        out = np.empty((len(series), 2, len(self.gain)), np.float32)
        series = np.ascontiguousarray(series[:, None], np.float32)
        _screen(self._scale, series, self._window, self._roots, self._used, 0, out)
        return out

    def power(self, form: Array, series: Array, cell: int) -> Array:
        """Forms (3, F), which include ``gain``, of the sums of series (R, N): (R, cells)."""
        out = np.empty((len(series), 1, -(-form.shape[1] // cell)), np.float32)
        series = np.ascontiguousarray(series[:, None], np.float32)
        _screen(form, series, self._window, self._roots, self._used, cell, out)
        return out[:, 0]

    def scaled_power(
        self, form: Array, series: Array, level: Array, below: Array, share: Array
    ) -> Array:
        """As `MatrixSums.scaled_power`, in one pass."""
        out = np.empty((len(series), 1, form.shape[1]), np.float32)
        series, scale = (
            np.ascontiguousarray(series[:, None], np.float32),
            (level[:, None], below, share),
        )
        _scaled_power(form, series, self._window, self._roots, self._used, scale, out)
        return out[:, 0]


def fast_sums(waves: TrigTable) -> MatrixSums | FourierSums | None:
    """The method for this grid; None for an uneven one too large to tabulate."""
    if waves.step is not None:
        return FourierSums(waves)
    return MatrixSums(waves) if len(waves.time) * len(waves.frequency) <= _TABLE_ENTRIES else None
