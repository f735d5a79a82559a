"""The likelihood of celerite noise with linear terms, with its gradient and its information.

For M series y that share a covariance C and linear terms X, of which Z are integrated out under a
flat prior (Patterson & Thompson 1971) and the rest are held at their best::

    loss = sum_y y' P y / 2 + M (log|C| + log|Z' C^-1 Z|) / 2
    P    = C^-1 - C^-1 X (X' C^-1 X)^-1 X' C^-1

The gradient comes from `threesd_bayes.core.kernels.gradient`, whose symbols are used here. The
information is the average of the observed and the expected one, which needs no further
factorization (Gilmour, Thompson & Cullis 1995, Biometrics 51, 1440)::

    I[i, j] = sum_y w[i]' P w[j],    w[i] = (dC / du[i]) P y / sqrt(2) + d mean / du[i]
"""

import math

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.gradient import innovate, odd_slope, reverse
from threesd_bayes.core.kernels.lanes import (
    DOUBLES,
    empty,
    gather,
    log,
    pick,
    scatter,
    some,
    splat,
    zeros,
)
from threesd_bayes.core.kernels.semiseparable import factorize, transitions, turned

# The information only steers the steps, so at most this many of a member's series estimate it.
INFORMING = 8
# A column that keeps less than this share of its squared norm repeats earlier ones, to rounding.
DEPENDENT = 1e-13


@helper
def _add_products(errors: Array, variance: Array, start: int, crossed: int, gram: Array) -> None:
    """Add ``X' C^-1 X = sum_n e[n] e[n]' / D[n]`` to the lower triangle of ``gram`` (C, C).

    ``errors`` is (N + 2, C) and ``variance`` (N + 2,). Only the rows from ``start`` on are filled,
    in their first ``crossed`` columns and on the diagonal. Two epochs go together, to halve the
    stores.
    """
    for n in range(1, len(errors) - 1, 2):
        v, w = 1 / variance[n], pick(variance[n + 1], 1 / variance[n + 1], 0)
        for i in range(start, errors.shape[1]):
            x, y = v * errors[n, i], w * errors[n + 1, i]
            for j in range(min(i, crossed)):
                gram[i, j] = gram[i, j] + x * errors[n, j] + y * errors[n + 1, j]
            gram[i, i] = gram[i, i] + x * errors[n, i] + y * errors[n + 1, i]


@helper
def _eliminate(gram: Array, linear: int) -> tuple[Array, Array]:
    """Gaussian elimination of the first ``linear`` columns from ``gram`` (C, C), in place.

    Returns ``inverse_r`` (C, C), whose row i gives what is left of column i as a sum of the
    columns, and the inverse squared norms (C,) of the linear remainders: 0 for one that repeats
    earlier ones.
    """
    count, zero = len(gram), splat(0.0)
    inverse_r, inverse = zeros((count, count), zero), zeros((count,), zero)
    for i in range(count):
        inverse_r[i, i], inverse[i] = 1, gram[i, i]
    for p in range(linear):
        inverse[p] = pick(gram[p, p] - DEPENDENT * inverse[p], 1 / gram[p, p], 0)
        for i in range(p + 1, count):
            share = gram[i, p] * inverse[p]
            for j in range(p + 1):
                inverse_r[i, j] -= share * inverse_r[p, j]
            for j in range(p + 1, i + 1):
                gram[i, j] -= share * gram[j, p]
    return inverse_r, inverse


@helper
def _cotangents(
    errors: Array, variance: Array, inverse_r: Array, weight: Array, linear: int
) -> tuple:
    """The derivatives of the loss by the innovations e (N + 2, C) and their variances D (N + 2,)::

        by_e[n] = A e[n] / D[n],    by_D[n] = (M - by_e[n]' e[n]) / (2 D[n])

    Here ``A = sum_p weight[p] r[p] r[p]'`` over the rows r of ``inverse_r`` (C, C), and the M
    series follow the ``linear`` columns.
    """
    count, zero = len(inverse_r), splat(0.0)
    form = zeros((count, count), zero)
    for p in range(count):
        for i in range(p + 1):
            for j in range(min(i + 1, linear)):
                form[i, j] += weight[p] * inverse_r[p, i] * inverse_r[p, j]
    by_errors, by_variance = zeros(errors.shape, zero), zeros(variance.shape, zero)
    for n in range(1, len(errors) - 1):
        inverse, square = 1 / variance[n], zero
        for i in range(count):
            own, total = errors[n, i] * inverse, zero
            for j in range(min(i, linear)):
                total += form[i, j] * errors[n, j]
                by_errors[n, j] += form[i, j] * own
            by_errors[n, i] = total * inverse + (form[i, i] * own if i < linear else own)
        for i in range(count):
            square += by_errors[n, i] * errors[n, i]
        by_variance[n] = (count - linear - square) * inverse * 0.5
    return by_errors, by_variance


@helper
def _add_changes(
    lag: Array, terms: Array, first: int, moves: Array, slopes: Array, weighted: Array, out: Array
) -> None:
    """Add ``(dC / du[i]) weighted`` to the last D columns of ``out`` (N + 2, linear + D).

    This is the terms' part of it: ``slopes`` (K, D) holds the derivatives of each (a, b, c, d2),
    and ``weighted`` is (N + 2,). One pass in each direction of time sums the weighted values under
    even and odd (x, y), under the same times the lag (u, v), and under the derivative of odd by d2
    (z).
    """
    size, count, zero = len(lag), slopes.shape[1], splat(0.0)
    sums, start = empty((size + 2,), (zero, zero, zero, zero)), out.shape[1] - count
    for k in range(moves.shape[1]):
        a, b = gather(terms, first, k, 0), gather(terms, first, k, 1)
        d2 = gather(terms, first, k, 3)
        inverse = 1 / d2
        for n in range(size + 2):
            sums[n] = weighted[n], zero, zero, zero
        for backward in range(2):
            x = y = u = v = z = zero
            for step in range(1, size):
                at = size + 1 - step if backward else step + 1
                n, move, gap = at - backward, moves[at, k], lag[at - 1]
                x += weighted[at - 1 + backward]
                z = move[0] * z + odd_slope(move, gap, d2, inverse) * x
                z -= move[1] * 0.5 * (v + gap * y)
                v, u = turned(move, v + gap * y, u + gap * x)
                y, x = turned(move, y, x)
                p, q, r, s = sums[n]
                sums[n] = p + x, q + y, r - a * u - b * v, s + b * z - a * 0.5 * v
        for i in range(count):
            w, x, y, z = slopes[k, i]
            if not some(abs(w) + abs(x) + abs(y) + abs(z)):  # most parameters move few terms
                continue
            for n in range(1, size + 1):
                p, q, r, s = sums[n]
                out[n, start + i] = out[n, start + i] + w * p + x * q + y * r + z * s


@kernel
def loglike_and_grad(
    lag: Array,
    noise: tuple,
    slopes: tuple,
    shared: Array,
    own: Array,
    counts: tuple,
    results: tuple,
) -> None:
    """The module's loss for each of R members, with its derivatives by D parameters.

    Parameters
    ----------
    lag
        (N,): the time since the epoch before.
    noise
        White variances (R, 1, N) and terms (R, K, 4).
    slopes
        The derivatives of the white variances (R, W, N) by the parameters of an index (W,), of the
        terms (R, D, 4 K) by all, and of the fitted mean (R, Q, N) by those of an index (Q,).
    shared, own
        Columns (P, N) of every member; each member's further columns and then its series (R, C, N).
    counts
        How many columns are integrated out, and how many are linear terms.
    results
        Filled with the loss and the gradient (R, 1, 1 + D), the information (R, D, D), and the
        coefficients of the first series (R, 1, linear).
    """
    (white, terms), (d_white, white_index, d_terms, d_mean, mean_index) = noise, slopes
    (integrated, linear), (values, information, coefficients) = counts, results
    size, count, free, zero = len(lag), len(shared) + own.shape[1], d_terms.shape[1], splat(0.0)
    series, kept, none = count - linear, min(free, 1), min(free, 0)
    for first in range(0, len(values), DOUBLES):
        errors = zeros((size + 2, count), zero)
        for n in range(size):
            for m in range(len(shared)):
                errors[n + 1, m] = shared[m, n]
            for m in range(own.shape[1]):
                errors[n + 1, len(shared) + m] = gather(own, first, m, n)
        moves = transitions(lag, terms, first)
        gain, variance, explained = factorize(moves, white, terms, first, kept)
        states, gram = innovate(moves, gain, errors, none, kept), zeros((count, count), zero)
        _add_products(errors, variance, none, linear, gram)
        loss, wide = zero, zeros((linear + free, linear + free), zero)
        for i in range(linear):
            for j in range(i + 1):
                wide[i, j] = gram[i, j]
        inverse_r, weight = _eliminate(gram, linear)
        for n in range(1, size + 1, 2):
            loss += series * log(variance[n] * (variance[n + 1] if n < size else splat(1.0)))
        for i in range(count):
            if i < integrated:
                loss -= series * log(pick(weight[i], weight[i], 1))
            loss += gram[i, i] if i >= linear else zero
            weight[i] = series * weight[i] if i < integrated else splat(1.0 * (i >= linear))
        scatter(values, first, 0, 0, loss / 2)
        for i in range(linear):
            scatter(coefficients, first, 0, i, -inverse_r[linear, i])
        if not free:
            continue

        by_errors, by_white = _cotangents(errors, variance, inverse_r, weight, linear)
        forward = moves, gain, variance, explained, errors, states
        by_terms = reverse(lag, terms, first, forward, by_errors, by_white)
        gradient, by_parameter = zeros((free,), zero), empty((len(by_terms), free), by_terms[0])
        for k in range(len(by_terms)):
            for i in range(free):
                a, b = gather(d_terms, first, i, 4 * k), gather(d_terms, first, i, 4 * k + 1)
                c, d = gather(d_terms, first, i, 4 * k + 2), gather(d_terms, first, i, 4 * k + 3)
                by_parameter[k, i], (w, x, y, z) = (a, b, c, d), by_terms[k]
                gradient[i] += a * w + b * x + c * y + d * z

        informing = min(series, INFORMING)
        share = math.sqrt(series / informing / 2)
        for m in range(informing):
            changes, weighted = zeros((size + 2, linear + free), zero), zeros((size + 2,), zero)
            for n in range(size):
                weighted[n + 1] = share * by_errors[n + 1, linear + m]
                for i in range(linear):
                    changes[n + 1, i] = errors[n + 1, i]
                for j in range(len(white_index)):
                    slope = gather(d_white, first, j, n)
                    changes[n + 1, linear + white_index[j]] = slope * weighted[n + 1]
                    gradient[white_index[j]] += slope * by_white[n + 1] * (1.0 * (m == 0))
                for j in range(len(mean_index)):
                    slope = gather(d_mean, first, j, n)
                    changes[n + 1, linear + mean_index[j]] += slope
                    gradient[mean_index[j]] -= slope * by_errors[n + 1, linear]
            _add_changes(lag, terms, first, moves, by_parameter, weighted, changes)
            innovate(moves, gain, changes, linear, none)
            _add_products(changes, variance, linear, linear + free, wide)
        _eliminate(wide, linear)
        for i in range(free):
            scatter(values, first, 0, 1 + i, gradient[i])
            for j in range(free):
                scatter(information, first, i, j, wide[linear + max(i, j), linear + min(i, j)])
