"""The celerite recursions for several series that see the same terms, each in its own way.

The symbols are those of `threesd_bayes.core.kernels.semiseparable`. There, every point reads the
states through ``h = (1, 0)``. Here the points of S series lie in one sequence in order of time, and
each series has its own ``h``, and its own covariance ``v`` with the states (Delisle et al. 2022,
A&A 659, A182)::

    C[n, m] = h[series of n]' Phi[n] ... Phi[m+1] v[series of m],    for m < n
"""

import math

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.lanes import DOUBLES, empty, gather, pick, scatter, splat, zeros
from threesd_bayes.core.kernels.semiseparable import transitions, turned


@helper
def _pairs(values: Array, first: int) -> Array:
    """(S, K) pairs of lanes, from ``values`` (R, S, 2 K)."""
    out = empty((values.shape[1], values.shape[2] // 2), (splat(0.0), splat(0.0)))
    for s in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[s, k] = gather(values, first, s, 2 * k), gather(values, first, s, 2 * k + 1)
    return out


@kernel
def innovations(points: tuple, noise: tuple, columns: Array, solve: bool, results: tuple) -> None:
    """Factorize ``C = U D U'`` for each of R members, and apply it to some columns y (C, M).

    Parameters
    ----------
    points
        The lags (N,) between the distinct epochs; and the epoch (M,) and the series (M,) of each
        point.
    noise
        White variances (R, 1, M), terms (R, K, 4) of which only (c, d2) are read, and each series'
        h (R, S, 2 K) and v (R, S, 2 K).
    solve
        Whether to give ``C^-1 y``, and not the innovations ``U^-1 y``.
    results
        Filled with D (R, 1, M), and with what becomes of the columns (R, C, M).
    """
    (lag, epoch, series), (white, terms, reads, writes), (variances, out) = points, noise, results
    size, count, width, zero = len(epoch), terms.shape[1], len(columns), splat(0.0)
    for first in range(0, len(out), DOUBLES):
        moves, h, v = transitions(lag, terms, first), _pairs(reads, first), _pairs(writes, first)
        explained = zeros((count * (count + 1) // 2,), (zero, zero, zero, zero))
        states, gain = zeros((count, width), (zero, zero)), zeros((size + 1, count), (zero, zero))
        errors, left = zeros((size + 1, width), zero), zeros((count,), (zero, zero))
        variance = zeros((size + 1,), zero)
        for n in range(size):
            own, at, block = series[n], epoch[n] + 1, 0
            later = n > 0 and epoch[n] > epoch[n - 1]  # the series often share their epochs
            for m in range(width):
                errors[n + 1, m] = columns[m, n]
            for j in range(count):
                move, (g, f), (x, y), (r, s) = moves[at, j], gain[n, j], v[own, j], h[own, j]
                for m in range(width):
                    p, q = states[j, m][0] + g * errors[n, m], states[j, m][1] + f * errors[n, m]
                    if later:
                        p, q = turned(move, p, q)
                    states[j, m] = p, q
                    errors[n + 1, m] = errors[n + 1, m] - r * p - s * q
                g, f = g * variance[n], f * variance[n]
                for k in range(j + 1):
                    (a, b, c, d), (p, q) = explained[block], gain[n, k]
                    a, b, c, d = a + g * p, b + g * q, c + f * p, d + f * q
                    if later:
                        (a, c), (b, d) = turned(move, a, c), turned(move, b, d)
                        (a, b), (c, d) = turned(moves[at, k], a, b), turned(moves[at, k], c, d)
                    explained[block], (p, q) = (a, b, c, d), h[own, k]
                    x, y, block = x - a * p - b * q, y - c * p - d * q, block + 1
                    left[k] = left[k][0] - a * r - c * s, left[k][1] - b * r - d * s
                left[j] = x, y
            total = gather(white, first, 0, n)
            for j in range(count):
                total += h[own, j][0] * left[j][0] + h[own, j][1] * left[j][1]
            variance[n + 1] = pick(total, total, math.nan)
            inverse = 1 / variance[n + 1]
            for j in range(count):
                gain[n + 1, j] = left[j][0] * inverse, left[j][1] * inverse
            scatter(variances, first, 0, n, variance[n + 1])
        for m in range(width):
            for j in range(count):
                left[j] = zero, zero
            for n in range(size - 1, -1, -1):
                value = errors[n + 1, m]
                if solve:  # U' x = e / D, with the states carried backward in time
                    value = value / variance[n + 1]
                    for j in range(count):
                        value -= gain[n + 1, j][0] * left[j][0] + gain[n + 1, j][1] * left[j][1]
                    for j in range(count):
                        (r, s), (even, odd, back) = h[series[n], j], moves[epoch[n] + 1, j]
                        left[j] = left[j][0] + r * value, left[j][1] + s * value
                        if n > 0 and epoch[n] > epoch[n - 1]:
                            left[j] = turned((even, back, odd), left[j][0], left[j][1])
                scatter(out, first, m, n, value)
