"""Full matrices of stationary kernels, and their derivatives, with one epoch in each lane.

A term ``(a, b, c, d2, q, g, f, p)`` is, at a lag tau, the kernel::

    tau^p exp(-c tau - q tau^2 - g sin^2(pi f tau)) (a cos(d tau) + b sin(d tau) / d)

The first four numbers are a term of `threesd_bayes.core.kernels.semiseparable`. Then q makes a
squared exponential, g and f a periodic factor, and the whole number p a Matern-5/2.
"""

import math

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.gradient import odd_slope
from threesd_bayes.core.kernels.lanes import DOUBLES, Lane, gather, scatter, some, splat
from threesd_bayes.core.kernels.semiseparable import (
    FULL_DECAY,
    cos_sin,
    damping,
    decay,
    oscillation,
)

TERM_SIZE = 8
"""How many numbers a term has."""


@helper
def _shape(term: Array) -> tuple:
    """What `_factors` needs of a term (8,), apart from the lag."""
    d2 = splat(term[3])
    rate, d, inverse = damping(splat(term[2]), d2)
    return rate, d2, d, inverse, term[4], term[5], term[6], int(term[7])


@helper
def _has_decayed(lag: Lane, shape: tuple) -> bool:
    """Whether a term is below rounding error in every lane. NaN has not decayed."""
    rate, _, _, _, q, g, _, _ = shape
    reach = FULL_DECAY + max(-g, 0.0) - (rate + q * lag) * lag
    return some(-reach) and not some(reach)


@helper
def _factors(lag: Lane, shape: tuple) -> tuple[Lane, Lane, Lane, Lane]:
    """The factors of a and of b in a term; then ``sin^2(pi f lag)`` and ``sin(2 pi f lag)``."""
    rate, d2, d, inverse, q, g, f, p = shape
    cos, sin = cos_sin(f * lag) if f else (splat(1.0), splat(0.0))
    square = (1 - cos) * 0.5
    envelope = decay((rate + q * lag) * lag + g * square)[0]
    for _ in range(p):
        envelope *= lag
    even, odd = oscillation(lag, d2, d, inverse)
    return envelope * even, envelope * odd, square, sin


@helper
def fill(time: Array, white: Array, terms: Array, loadings: Array, matrix: Array) -> None:
    """Fill the lower triangle of ``matrix`` (N, N), from times and white variances (N,), terms
    (K, 8), and ``loadings`` W (P, N) that add ``W' W``. What lies above the diagonal is
    meaningless.
    """
    size = len(time)
    epochs, entries = time.reshape(size, 1, 1), matrix.reshape(1, size, size).T
    matrix.fill(0.0)
    for k in range(len(terms)):
        a, b, shape = terms[k, 0], terms[k, 1], _shape(terms[k])
        for first in range(0, size, DOUBLES):
            times = gather(epochs, first, 0, 0)
            for n in range(first, size):
                lag = abs(times - time[n])
                if not _has_decayed(lag, shape):
                    even, odd, _, _ = _factors(lag, shape)
                    before = gather(entries, first, n, 0) if k else splat(0.0)
                    scatter(entries, first, n, 0, before + a * even + b * odd)
    for n in range(size):
        matrix[n, n] += white[n]
        for loading in loadings:
            row, own = matrix[n], loading[n]
            for m in range(n + 1):
                row[m] += own * loading[m]


@kernel
def lower_triangles(time: Array, white: Array, terms: Array, loadings: Array) -> Array:
    """`fill` (R, N, N) for white variances (R or 1, N) and terms (R or 1, K, 8)."""
    matrices = np.empty((max(len(white), len(terms)), len(time), len(time)))
    for r in range(len(matrices)):
        fill(time, white[r % len(white)], terms[r % len(terms)], loadings, matrices[r])
    return matrices


@helper
def _plus(sums: tuple, slopes: tuple, weight: Lane) -> tuple:
    (a, b, c, d, e, f, g), (p, q, r, s, t, u, v), w = sums, slopes, weight
    return a + w * p, b + w * q, c + w * r, d + w * s, e + w * t, f + w * u, g + w * v


@helper
def slopes(time: Array, term: Array, weights: Array, series: Array, out: Array) -> None:
    """Sum the derivatives ``C_j`` of one term's matrix, by each number j of the term (8,) but p.

    Fills ``out`` (N, 2, 8) with ``sum_m C_j[n, m] weights[n, m]`` and ``sum_m C_j[n, m]
    series[m]``, for symmetric ``weights`` (N, N) and a ``series`` (N,).
    """
    size, zero = len(time), splat(0.0)
    epochs, entries = time.reshape(size, 1, 1), weights.reshape(1, size, size).T
    a, b, d2, g, shape = term[0], term[1], splat(term[3]), term[5], _shape(term)
    inverse = 1 / d2
    for first in range(0, size, DOUBLES):
        times = gather(epochs, first, 0, 0)
        traces = products = zero, zero, zero, zero, zero, zero, zero
        for m in range(size):
            lag = abs(times - time[m])
            if _has_decayed(lag, shape):
                continue
            even, odd, square, sin = _factors(lag, shape)
            fall = -(a * even + b * odd)
            by_d2 = b * odd_slope((even, odd), lag, d2, inverse) - a * 0.5 * lag * odd
            by_c = fall * lag
            by = even, odd, by_c, by_d2, by_c * lag, fall * square, by_c * sin * (g * math.pi)
            traces = _plus(traces, by, gather(entries, first, m, 0))
            products = _plus(products, by, splat(series[m]))
        for j in range(len(traces)):
            scatter(out, first, 0, j, traces[j])
            scatter(out, first, 1, j, products[j])
