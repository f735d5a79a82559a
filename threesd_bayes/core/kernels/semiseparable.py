"""Linear-time recursions for celerite covariances, with one member of a batch in each lane.

A term ``(a, b, c, d2)`` is the kernel ``exp(-c tau) (a cos(d tau) + b sin(d tau) / d)`` with
``d2 = d**2`` of either sign: Matern-3/2 is ``d2 = 0``, and an overdamped oscillator ``d2 < 0``.
It equals the first entry of ``Phi(tau) (a, b)'``, where the transition ``Phi`` of the term's two
states is ``[[even, odd], [back, even]]``. The factorization is that of Foreman-Mackey et al.
(2017, AJ 154, 220, Section 5).

Kernels name their arrays of lanes as follows, for N epochs and K terms. Epoch n is row n + 1,
between rows of zeros. ``moves`` (N + 2, K) holds (even, odd, back) from the epoch before.
``gain`` (N + 2, K) holds the pairs by which an innovation moves the states. A 2x2 block is a tuple
of its rows' entries.
"""

import math

from threesd_bayes.core.arrays import Array, helper, kernel
from threesd_bayes.core.kernels.lanes import (
    DOUBLES,
    Lane,
    empty,
    fused,
    gather,
    larger,
    pick,
    rint,
    scatter,
    some,
    splat,
    sqrt,
    two_to,
    zeros,
)

_EXPONENTIAL = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_CIRCLE = tuple(
    ((-1) ** k / math.factorial(2 * k), (-1) ** k / math.factorial(2 * k + 1))
    for k in range(8, -1, -1)
)


@helper
def _decay(x: Lane) -> tuple[Lane, Lane]:
    """``exp(-x)``, or 0 once it is below the rounding error of 1; and ``1 - exp(-x)``."""
    whole = rint(x * (-1 / math.log(2)))
    rest, series = -x - whole * math.log(2), splat(0.0)
    for coefficient in _EXPONENTIAL:
        series = series * rest + coefficient
    power = two_to(whole)
    series *= rest * power
    return pick(x - 42, 0, power + series), pick(x - 42, 1, (1 - power) - series)


@helper
def _circle(turns: Lane) -> tuple[Lane, Lane]:
    """The cosine and sine, from a Taylor series of a quarter of the angle, doubled twice."""
    x = (turns - rint(turns)) * (math.pi / 2)
    square, c, s = x * x, splat(0.0), splat(0.0)
    for even, odd in _CIRCLE:
        c, s = c * square + even, s * square + odd
    s *= x
    c, s = c * c - s * s, 2 * c * s
    return c * c - s * s, 2 * c * s


@helper
def turned(move: tuple, x: Lane, y: Lane) -> tuple[Lane, Lane]:
    """``Phi (x, y)'``"""
    even, odd, back = move
    return even * x + odd * y, even * y + back * x


@helper
def transitions(lag: Array, terms: Array, first: int) -> Array:
    """``moves`` over lags (N,), for the members from ``first`` of terms (R, K or more, 4)."""
    zero = splat(0.0)
    moves = zeros((len(lag) + 2, terms.shape[1]), (zero, zero, zero))
    for k in range(terms.shape[1]):
        c, d2 = gather(terms, first, k, 2), gather(terms, first, k, 3)
        d = larger(sqrt(abs(d2)), 1e-150)
        rate, inverse, frequency = c - pick(-d2, d, 0), 1 / d, d / (2 * math.pi)
        for n in range(len(lag)):
            even, odd = splat(1.0), splat(lag[n])
            if some(d2):
                cos, sin = _circle(frequency * lag[n])
                even, odd = pick(d2, cos, even), pick(d2, sin * inverse, odd)
            if some(-d2):
                gap = _decay(2 * lag[n] * d)[1] * 0.5
                even, odd = pick(-d2, 1 - gap, even), pick(-d2, gap * inverse, odd)
            decay = _decay(rate * lag[n])[0]
            moves[n + 1, k] = decay * even, decay * odd, -d2 * (decay * odd)
    return moves


@helper
def factorize(moves: Array, white: Array, terms: Array, first: int, kept: int) -> tuple:
    """``gain``, the innovation variances (N + 2,), and the lower blocks of the covariance that the
    earlier epochs explain: for each epoch if ``kept`` is 1, and only for the last if it is 0.
    """
    size, count, zero = len(moves) - 2, moves.shape[1], splat(0.0)
    gain, variance = zeros((size + 2, count), (zero, zero)), zeros((size + 2,), zero)
    explained = empty((kept * size + 1, count * (count + 1) // 2), (zero, zero, zero, zero))
    for block in range(explained.shape[1]):
        explained[0, block] = zero, zero, zero, zero
    whole, left = empty((count,), (zero, zero)), empty((count,), (zero, zero))
    for j in range(count):
        whole[j] = gather(terms, first, j, 0), gather(terms, first, j, 1)
    for n in range(size):
        block = 0
        for j in range(count):
            move, (g, h), (x, y) = moves[n + 1, j], gain[n, j], whole[j]
            g, h = g * variance[n], h * variance[n]
            for k in range(j + 1):
                (a, b, c, d), (p, q) = explained[kept * n, block], gain[n, k]
                a, c = turned(move, a + g * p, c + h * p)
                b, d = turned(move, b + g * q, d + h * q)
                a, b = turned(moves[n + 1, k], a, b)
                c, d = turned(moves[n + 1, k], c, d)
                explained[kept * (n + 1), block] = a, b, c, d
                x, y, block = x - a, y - c, block + 1
                left[k] = left[k][0] - a, left[k][1] - b
            left[j] = x, y
        total = gather(white, first, 0, n)
        for j in range(count):
            total += left[j][0]
        variance[n + 1] = pick(total, total, math.nan)
        inverse = 1 / variance[n + 1]
        for j in range(count):
            gain[n + 1, j] = left[j][0] * inverse, left[j][1] * inverse
    return gain, variance, explained


@kernel
def factor(
    lag: Array, white: Array, terms: Array, kept: int, steps: Array, variances: Array
) -> None:
    """From white (R, 1, N) and terms (R, K, 4), fill ``variances`` (R, 1, N) and ``steps``
    (R, N + 2, 5 K), which holds each term's move and gain side by side.
    """
    for first in range(0, len(steps), DOUBLES):
        moves = transitions(lag, terms, first)
        gain, variance, _ = factorize(moves, white, terms, first, kept)
        for n in range(len(moves)):
            for k in range(moves.shape[1]):
                for i, value in enumerate(moves[n, k] + gain[n, k]):
                    scatter(steps, first, n, 5 * k + i, value)
        for n in range(len(lag)):
            scatter(variances, first, 0, n, variance[n + 1])


@kernel
def sweep(
    steps: Array, scale: Array, series: Array, solve: bool, transpose: bool, out: Array
) -> None:
    """Apply the Cholesky factor, its transpose or an inverse to series (R, M, N).

    ``scale`` (R, 1, N) is the factor's diagonal, or its reciprocal in order to ``solve``.
    """
    (batch, count, size), terms = out.shape, steps.shape[2] // 5
    zero, one = splat(0.0), splat(1.0)
    for first in range(0, batch, DOUBLES):
        state = zeros((terms, count), (zero, zero))
        source, carried = zeros((count,), zero), zeros((count,), zero)
        for step in range(size):
            n = size - 1 - step if transpose else step
            at = n + 1 + transpose
            for k in range(terms):
                even, odd = gather(steps, first, at, 5 * k), gather(steps, first, at, 5 * k + 1)
                back = gather(steps, first, at, 5 * k + 2)
                g, h = (
                    gather(steps, first, at - 1, 5 * k + 3),
                    gather(steps, first, at - 1, 5 * k + 4),
                )
                move, p, q = (even, odd, back), one, zero
                if transpose:
                    move, g, h, p, q = (even, back, odd), one, zero, g, h
                for m in range(count):
                    x, y = state[k, m]
                    x, y = turned(move, x + g * source[m], y + h * source[m])
                    state[k, m], carried[m] = (x, y), carried[m] + p * x + q * y
            before, after = one, gather(scale, first, 0, n)
            if solve == transpose:
                before, after = after, before
            for m in range(count):
                x = gather(series, first, m, n) * before
                y = x - carried[m] if solve else x + carried[m]
                source[m], carried[m] = y if solve else x, zero
                scatter(out, first, m, n, y * after)


@kernel
def wave_gram(
    steps: Array, weight: Array, waves: Array, inverse: bool, width: int, out: Array
) -> None:
    """Fill ``out`` (F, 3, R) with (cc, cs, ss) of ``T' C T`` or ``T' C^-1 T``, for waves (F, 2, N).

    Here each of the ``width`` lanes is a frequency. For the inverse, ``weight`` (R, N) is the
    inverse innovation variance. Otherwise it is the diagonal of C, and each gain is (a, b).
    """
    size, terms, zero = waves.shape[2], steps.shape[2] // 5, splat(steps.dtype.type(0))
    table, state = empty((size,), (zero, zero)), empty((terms,), (zero, zero, zero, zero))
    for first in range(0, len(waves), width):
        for n in range(size):
            table[n] = gather(waves, first, 0, n), gather(waves, first, 1, n)
        for r in range(len(steps)):
            c = s = cc = cs = ss = zero
            for k in range(terms):
                state[k] = zero, zero, zero, zero
            for n in range(size):
                p = q = zero
                for k in range(terms):
                    even, odd = splat(steps[r, n + 1, 5 * k]), splat(steps[r, n + 1, 5 * k + 1])
                    move = even, odd, splat(steps[r, n + 1, 5 * k + 2])
                    g, h, (x, y, u, v) = steps[r, n, 5 * k + 3], steps[r, n, 5 * k + 4], state[k]
                    x, y = turned(move, x + g * c, y + h * c)
                    u, v = turned(move, u + g * s, v + h * s)
                    state[k], p, q = (x, y, u, v), p + x, q + u
                (c, s), w = table[n], weight[r, n]
                if inverse:
                    c, s = c - p, s - q
                    cc, cs, ss = cc + w * c * c, cs + w * c * s, ss + w * s * s
                else:
                    cc, ss = cc + c * (w * c + 2 * p), ss + s * (w * s + 2 * q)
                    cs += c * (w * s + q) + s * p
            scatter(out, first, 0, r, cc)
            scatter(out, first, 1, r, cs)
            scatter(out, first, 2, r, ss)


@kernel
def walk_gram(steps: Array, waves: Array, inverse: bool, width: int, out: Array) -> None:
    """`wave_gram` for one plain exponential, whose state stays in a register: ten times as fast.

    ``steps`` (R, N, 3) holds the shares of the state and of the wave that make the next state, and
    the weight.
    """
    size, zero = waves.shape[2], splat(steps.dtype.type(0))
    table = empty((size,), (zero, zero))
    for first in range(0, len(waves), width):
        for n in range(size):
            table[n] = gather(waves, first, 0, n), gather(waves, first, 1, n)
        for r in range(len(steps)):
            p = q = cc = cs = ss = zero
            for n in range(size):
                (c, s), w = table[n], steps[r, n, 2]
                if inverse:
                    x, y = c - p, s - q
                    u, v = w * x, w * y
                    cc, cs, ss = cc + u * x, cs + u * y, ss + v * y
                else:
                    u, v = w * c + p + p, w * s + q + q
                    cc, cs, ss = cc + u * c, cs + ((u - p) * s + q * c), ss + v * s
                p = fused(steps[r, n, 0], p, steps[r, n, 1] * c)
                q = fused(steps[r, n, 0], q, steps[r, n, 1] * s)
            scatter(out, first, 0, r, cc)
            scatter(out, first, 1, r, cs)
            scatter(out, first, 2, r, ss)
