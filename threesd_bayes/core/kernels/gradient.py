"""The gradient of the celerite likelihood, by a reverse pass through its recursions.

The symbols are those of `threesd_bayes.core.kernels.semiseparable`, and ``by_x`` is the derivative
of the loss by x (Foreman-Mackey 2018, RNAAS 2, 31). celerite2 0.3.3 has such routines, but its
``backprop.factor_rev`` is wrong for five or more states, such as rotation plus any other process.
tests/core/kernels/test_gradient.py shows that against finite differences.
"""

import math

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
from threesd_bayes.core.kernels.lanes import Lane, empty, gather, log, pick, scatter, splat, zeros
from threesd_bayes.core.kernels.semiseparable import factorize, transitions, turned

_CRITICAL = 1e-7  # below this |d2| lag^2, a difference would cancel, and its limit at 0 is used


@helper
def innovate(moves: Array, gain: Array, errors: Array, start: int, kept: int) -> Array:
    """Overwrite the columns y of ``errors`` (N + 2, C), from ``start`` on, with ``e = U^-1 y``.

    That is ``s[n] = Phi[n] (s[n-1] + g[n-1] e[n-1])`` and ``e[n] = y[n] - h' s[n]``, for ``moves``
    and ``gain`` (N + 2, K). Returns the states s (N + 1, K, C - start) if ``kept`` is 1, and only
    the last epoch's if it is 0.
    """
    size, count, zero = len(moves) - 2, errors.shape[1] - start, splat(0.0)
    states = empty((kept * size + 1, moves.shape[1], count), (zero, zero))
    for k in range(moves.shape[1]):
        for m in range(count):
            states[0, k, m] = zero, zero
    for n in range(size):
        for k in range(moves.shape[1]):
            move, (g, h) = moves[n + 1, k], gain[n, k]
            for m in range(count):
                (x, y), error = states[kept * n, k, m], errors[n, start + m]
                x, y = turned(move, x + g * error, y + h * error)
                states[kept * (n + 1), k, m] = x, y
                errors[n + 1, start + m] -= x
    return states


@helper
def odd_slope(move: tuple, lag: float, d2: Lane, inverse: Lane) -> Lane:
    """``d odd / d d2 = (lag even - odd) / (2 d2)`` for one move, where ``inverse`` is 1 / d2.

    At critical damping its limit is ``-lag^2 odd / 6``.
    """
    critical = _CRITICAL - abs(d2) * (lag * lag)
    return pick(critical, -lag * lag / 6 * move[1], (lag * move[0] - move[1]) * inverse * 0.5)


@helper
def reverse(
    lag: Array, terms: Array, first: int, forward: tuple, by_errors: Array, by_variance: Array
) -> Array:
    """Apply the chain rule to `innovate`, `factorize` and `transitions`, from the last epoch back.

    Parameters
    ----------
    lag, terms, first
        Lags (N,), and terms (R, K, 4) whose members from ``first`` on fill the lanes.
    forward
        ``moves``, ``gain``, ``variance``, ``explained``, ``errors`` and ``states`` at every epoch.
    by_errors, by_variance
        The derivatives of the loss by e (N + 2, C) and by D (N + 2,). They are overwritten with
        those by the columns y and by the white variances.

    Returns
    -------
    by_terms
        (K,): the derivatives by each term's (a, b, c, d2).
    """
    moves, gain, variance, explained, errors, states = forward
    count, columns, zero = moves.shape[1], errors.shape[1], splat(0.0)
    pair, block = (zero, zero), (zero, zero, zero, zero)
    by_terms, by_blocks = zeros((count,), block), zeros((explained.shape[1],), block)
    by_states, by_gain = zeros((count, columns), pair), zeros((count,), pair)
    pulled, by_left, by_move = (
        zeros((count,), pair),
        empty((count,), pair),
        empty((count,), block[:3]),
    )
    for n in range(len(lag) - 1, -1, -1):
        inverse, by_total = 1 / variance[n + 1], by_variance[n + 1]
        for j in range(count):
            x, y = by_gain[j][0] * inverse + pulled[j][0], by_gain[j][1] * inverse + pulled[j][1]
            by_total -= x * gain[n + 1, j][0] + y * gain[n + 1, j][1]
            by_left[j] = x + pulled[j][0], y + pulled[j][1]
        by_variance[n + 1] = by_total

        at = 0
        for j in range(count):
            (even, odd, back), (g, h) = moves[n + 1, j], gain[n, j]
            by_even = by_odd = by_back = by_g = by_h = zero
            for m in range(columns):
                (x, y), (p, q), error = states[n, j, m], by_states[j, m], errors[n, m]
                x, y, p = x + g * error, y + h * error, p - by_errors[n + 1, m]
                by_even, by_odd, by_back = (
                    by_even + (p * x + q * y),
                    by_odd + p * y,
                    by_back + q * x,
                )
                p, q = turned((even, back, odd), p, q)
                by_states[j, m], by_g, by_h = (p, q), by_g + p * error, by_h + q * error
                by_errors[n, m] = by_errors[n, m] + g * p + h * q
            by_gain[j], by_move[j] = (by_g, by_h), (by_even, by_odd, by_back)
            by_left[j] = (by_left[j][0] + by_total) * 0.5, by_left[j][1] * 0.5

            u, v, pull_x, pull_y = g * variance[n], h * variance[n], zero, zero
            by_even = by_odd = by_back = zero
            for k in range(j + 1):
                (a, b, c, d), (p, q) = by_blocks[at], gain[n, k]
                a, b, c = a - by_left[j][0] - by_left[k][0], b - by_left[k][1], c - by_left[j][1]
                other = moves[n + 1, k][0], moves[n + 1, k][2], moves[n + 1, k][1]
                w, x, y, z = explained[n, at]
                w, x, y, z = w + u * p, x + u * q, y + v * p, z + v * q
                (e, f), (r, s) = turned(other, a, b), turned(other, c, d)
                by_even += e * w + f * x + r * y + s * z
                by_odd, by_back = by_odd + (e * y + f * z), by_back + (r * w + s * x)
                (a, c), (b, d) = turned((even, back, odd), a, c), turned((even, back, odd), b, d)
                (e, f), (r, s) = turned(other, a, b), turned(other, c, d)
                by_blocks[at], at = (e, f, r, s), at + 1
                pull_x, pull_y = pull_x + (e * p + f * q), pull_y + (r * p + s * q)
                if k < j:  # the block stands for its transpose too
                    pulled[k] = pulled[k][0] + e * g + r * h, pulled[k][1] + f * g + s * h
                    by_move[k] = (
                        by_move[k][0] + 2 * (a * w + b * x + c * y + d * z),
                        by_move[k][1] + 2 * (a * x + c * z),
                        by_move[k][2] + 2 * (b * w + d * y),
                    )
            pulled[j], (x, y, z) = (pull_x, pull_y), by_move[j]
            by_move[j] = x + 2 * by_even, y + 2 * by_odd, z + 2 * by_back

        for j in range(count):
            (even, odd, back), (x, y, z), (a, b, c, d) = moves[n + 1, j], by_move[j], by_terms[j]
            d2 = gather(terms, first, j, 3)
            slope = odd_slope(moves[n + 1, j], lag[n], d2, 1 / d2)
            c -= lag[n] * (x * even + y * odd + z * back)
            d += (y - z * d2) * slope - (z + lag[n] / 2 * x) * odd
            by_terms[j] = a + 2 * by_left[j][0], b + 2 * by_left[j][1], c, d
    return by_terms


@kernel
def log_likelihood(
    time: Array, residuals: Array, white: Array, terms: Array
) -> tuple[float, Array, Array, Array]:
    """``log p = -sum_n (e[n]^2 / D[n] + log(2 pi D[n])) / 2`` of one series, with its gradients.

    Takes sorted times (N,), residuals (N,), white variances (N,) and terms (K, 4). Returns log p,
    which is minus infinity if C is not positive definite, and its gradients by the last three.
    """
    size, zero, first, kept = len(time), splat(0.0), np.intp(0), np.intp(1)
    batch, lag = terms.reshape(1, len(terms), 4), zeros((size,), 0.0)
    errors, by_errors = zeros((size + 2, 1), zero), zeros((size + 2, 1), zero)
    for n in range(size):
        lag[n], errors[n + 1, 0] = time[n] - time[max(n - 1, 0)], residuals[n]
    moves = transitions(lag, batch, first)
    gain, variance, explained = factorize(moves, white.reshape(1, 1, size), batch, first, kept)
    forward = moves, gain, variance, explained, errors, innovate(moves, gain, errors, first, kept)

    total, by_variance = zero, zeros((size + 2,), zero)
    for n in range(1, size + 1):
        scaled = errors[n, 0] / variance[n]
        total -= (scaled * errors[n, 0] + log(2 * math.pi * variance[n])) / 2
        by_errors[n, 0], by_variance[n] = -scaled, (scaled * scaled - 1 / variance[n]) / 2
    out, by_terms = zeros((1, 3, size), 0.0), zeros((1, len(terms), 4), 0.0)
    scatter(out, 0, 2, 0, total)
    if not math.isfinite(out[0, 2, 0]):
        return -math.inf, out[0, 0], out[0, 1], by_terms[0]
    gradient = reverse(lag, batch, first, forward, by_errors, by_variance)
    for n in range(size):
        scatter(out, 0, 0, n, by_errors[n + 1, 0])
        scatter(out, 0, 1, n, by_variance[n + 1])
    for k in range(len(terms)):
        for i in range(4):
            scatter(by_terms, 0, k, i, gradient[k][i])
    return out[0, 2, 0], out[0, 0], out[0, 1], by_terms[0]
