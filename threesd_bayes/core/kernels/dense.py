"""Full matrices of stationary kernels: their factors, the loss and its gradient.

A root is the lower triangle L (N, N) of ``C = L L'``, in C order. Fortran reads that memory as the
upper triangle L', so each routine is told "U". Every argument goes by its address.

A term ``(a, b, c, d2, q, g, f, p)`` is, at a lag tau, the kernel::

    tau^p exp(-c tau - q tau^2 - g sin^2(pi f tau)) (a cos(d tau) + b sin(d tau) / d)

The first four numbers are a term of `threesd_bayes.core.kernels.semiseparable`. Then q makes a
squared exponential, g and f a periodic factor, and the whole number p a Matern-5/2.

With that module's symbols, and ``C_i`` the derivative of C by parameter i::

    d loss / du[i] = sum_nm W[n, m] C_i[n, m] / 2
    W              = M (C^-1 - C^-1 Z (Z' C^-1 Z)^-1 Z' C^-1) - sum_y P y y' P

So one factorization and one inverse serve all the parameters. The members take turns in one matrix,
which stays in the processor's cache.
"""

import math

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.gradient import odd_slope
from threesd_bayes.core.kernels.lanes import DOUBLES, Lane, gather, scatter, some, splat
from threesd_bayes.core.kernels.likelihood import DEPENDENT, INFORMING
from threesd_bayes.core.kernels.semiseparable import (
    FULL_DECAY,
    cos_sin,
    damping,
    decay,
    oscillation,
)


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """A routine under a symbol of our own. Code that held its address could not be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol := f"threesd_bayes_{name}", address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_POTRF, _POTRI = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotri", 5)
_TRSM = _routine("blas", "dtrsm", 11)
_UPPER, _LEFT, _PLAIN, _TRANSPOSED = (np.array([ord(flag)], np.uint8) for flag in "ULNT")
_ONE = np.ones(1)


@helper
def _integer(value: int) -> Array:
    return np.full(1, value, np.int32)


@helper
def cholesky(matrix: Array) -> None:
    """Replace the lower triangle of C (N, N) by L, or all by NaN if C is not positive definite."""
    size, failed = _integer(len(matrix)), _integer(0)
    _POTRF(_UPPER.ctypes, size.ctypes, matrix.ctypes, size.ctypes, failed.ctypes)
    if failed[0]:
        matrix.fill(np.nan)


@helper
def substitute(root: Array, transpose: bool, series: Array) -> None:
    """Replace each series y (M, N) by ``L^-1 y``, or with ``transpose`` by ``L'^-1 y``."""
    size, count = _integer(len(root)).ctypes, _integer(len(series)).ctypes
    side, shape, unit = _LEFT.ctypes, _UPPER.ctypes, _PLAIN.ctypes
    form = (_PLAIN if transpose else _TRANSPOSED).ctypes
    _TRSM(side, shape, form, unit, size, count, _ONE.ctypes, root.ctypes, size, series.ctypes, size)


@helper
def invert(root: Array) -> None:
    """Replace L (N, N) by the whole of ``C^-1``."""
    size, failed = _integer(len(root)), _integer(0)
    _POTRI(_UPPER.ctypes, size.ctypes, root.ctypes, size.ctypes, failed.ctypes)
    for n in range(len(root)):
        for m in range(n):
            root[m, n] = root[n, m]


@kernel
def factor(matrices: Array) -> None:
    """Replace matrices (R, N, N) by their roots, with zeros above the diagonal."""
    for r in range(len(matrices)):
        for n in range(matrices.shape[1]):
            matrices[r, n, n + 1 :] = 0.0
        cholesky(matrices[r])


@kernel
def solve(roots: Array, transpose: bool, series: Array) -> None:
    """`substitute` for roots (R, N, N) and series (R, M, N)."""
    for r in range(len(roots)):
        substitute(roots[r], transpose, series[r])


@kernel
def inverses(roots: Array) -> Array:
    """``C^-1`` (R, N, N) from roots (R, N, N)."""
    out = roots.copy()
    for r in range(len(out)):
        invert(out[r])
    return out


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


@kernel
def _dot(x: Array, y: Array) -> float:
    total = 0.0
    for n in range(len(x)):
        total += x[n] * y[n]
    return total


@kernel
def _add(out: Array, factor: float, x: Array) -> None:
    for n in range(len(out)):
        out[n] += factor * x[n]


@kernel
def _project(columns: Array, linear: int) -> tuple[Array, Array]:
    """Take from each of the ``columns`` (C, N) its part along the ``linear`` first ones before it.

    Returns ``inverse_r`` (C, C), whose row i gives what is left of column i as a sum of the
    columns, and the inverse squared norms (C,) of the remainders: 0 for one that repeats earlier
    ones.
    """
    count = len(columns)
    inverse_r, inverse = np.zeros((count, count)), np.zeros(count)
    for i in range(count):
        inverse_r[i, i], before = 1.0, _dot(columns[i], columns[i])
        for j in range(min(i, linear)):
            share = _dot(columns[i], columns[j]) * inverse[j]
            _add(columns[i], -share, columns[j])
            _add(inverse_r[i], -share, inverse_r[j])
        after = _dot(columns[i], columns[i])
        inverse[i] = 1 / after if after > DEPENDENT * before else 0.0
    return inverse_r, inverse


@kernel
def loglike_and_grad(
    loadings: Array,
    time: Array,
    noise: tuple,
    derivatives: tuple,
    shared: Array,
    own: Array,
    counts: tuple,
    results: tuple,
) -> None:
    """`likelihood.loglike_and_grad`, with times (N,) for its lags, and terms (R, K, 8).

    The ``loadings`` (P, N) of `fill` are the same for all members.
    """
    (white, terms), (d_white, white_index, d_terms, d_mean, mean_index) = noise, derivatives
    (integrated, linear), (values, information, coefficients) = counts, results
    size, count, free = len(time), len(shared) + own.shape[1], d_terms.shape[1]
    series = count - linear
    informing = min(series, INFORMING)
    share = math.sqrt(series / informing / 2)
    root, weights = np.empty((size, size)), np.empty((size, size))
    sums = np.zeros((size, 2, TERM_SIZE))
    for r in range(len(values)):
        fill(time, white[r, 0], terms[r], loadings, root)
        cholesky(root)
        errors = np.concatenate((shared, own[r]))
        substitute(root, False, errors)
        inverse_r, inverse = _project(errors, linear)
        loss = 0.0
        for n in range(size):
            loss += series * math.log(root[n, n])
        for i in range(count):
            if i >= linear:
                loss += _dot(errors[i], errors[i]) / 2
            elif i < integrated and inverse[i]:
                loss -= series * math.log(inverse[i]) / 2
        values[r, 0, 0] = loss
        for i in range(linear):
            coefficients[r, 0, i] = -inverse_r[linear, i]
        if not free:
            continue

        weighted = errors.copy()
        substitute(root, True, weighted)
        weights.fill(0.0)
        _add(weights.ravel(), 1 / math.sqrt(series), root.ravel())
        invert(weights)
        for i in range(count):
            if i < integrated or i >= linear:
                scale = 1.0 if i >= linear else series * inverse[i]
                for n in range(size):
                    _add(weights[n], -scale * weighted[i, n], weighted[i])

        gradient = values[r, 0, 1:]
        gradient.fill(0.0)
        information[r].fill(0.0)
        for m in range(informing):
            y, changes = weighted[linear + m], np.zeros((free, size))
            for k in range(terms.shape[1]):
                slopes(time, terms[r, k], weights, y, sums)
                for i in range(free):
                    by_parameter = d_terms[r, i, TERM_SIZE * k : TERM_SIZE * (k + 1)]
                    for n in range(size):
                        gradient[i] += _dot(sums[n, 0], by_parameter) / (2 * informing)
                        changes[i, n] += share * _dot(sums[n, 1], by_parameter)
            for j, i in enumerate(white_index):
                for n in range(size):
                    gradient[i] += d_white[r, j, n] * weights[n, n] / (2 * informing)
                    changes[i, n] += share * d_white[r, j, n] * y[n]
            for j, i in enumerate(mean_index):
                gradient[i] -= _dot(d_mean[r, j], weighted[linear]) / informing
                _add(changes[i], 1.0, d_mean[r, j])
            substitute(root, False, changes)
            for i in range(free):
                for j in range(linear):
                    _add(changes[i], -_dot(changes[i], errors[j]) * inverse[j], errors[j])
            for i in range(free):
                for j in range(free):
                    information[r, i, j] += _dot(changes[i], changes[j])
