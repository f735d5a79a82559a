"""Linear-time recursions for celerite covariances, with one member of a batch in each lane.

A term ``(a, b, c, d2)`` is the kernel ``exp(-c tau) (a cos(d tau) + b sin(d tau) / d)`` with
``d2 = d**2`` of either sign: Matern-3/2 is ``d2 = 0``, and an overdamped oscillator ``d2 < 0``.
It equals the first entry of ``Phi(tau) (a, b)'``, where the transition ``Phi`` of the term's two
states is ``[[even, odd], [back, even]]``. Stack the K terms, so that ``Phi`` is block diagonal,
``v`` holds each (a, b), and ``h`` each (1, 0). Then ``C = U D U'`` with a unit lower triangle U,
by the recursion of Foreman-Mackey et al. (2017, AJ 154, 220, Section 5)::

    S[n] = Phi[n] (S[n-1] + D[n-1] g[n-1] g[n-1]') Phi[n]'
    D[n] = white[n] + h' (v - S[n] h)
    g[n] = (v - S[n] h) / D[n]

and the innovations ``e = U^-1 y`` of a series y are::

    s[n] = Phi[n] (s[n-1] + g[n-1] e[n-1])
    e[n] = y[n] - h' s[n]

In the code, Phi is ``moves`` (N + 2, K) of (even, odd, back), g is ``gain`` (N + 2, K) of pairs,
D is ``variance`` (N + 2,), S is ``explained``, s is ``states`` and e is ``errors``. Epoch n is row
n + 1, between rows of zeros. A 2x2 block is a tuple of its rows' entries. docs/kernels.md has the
legend of the shapes.
"""

import math

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel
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

# Taylor coefficients, highest first, to float64's precision for |x| < log(2) / 2 and pi / 4.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_COS_SIN_SERIES = tuple(
    ((-1) ** k / math.factorial(2 * k), (-1) ** k / math.factorial(2 * k + 1))
    for k in range(8, -1, -1)
)
FULL_DECAY = 42  # exp(-42) is 6e-19: taking it as 0 avoids slow subnormal numbers
_LEAST_FREQUENCY = 1e-150  # stands in for d = 0, so that 1 / d stays finite


@helper
def decay(x: Lane) -> tuple[Lane, Lane]:
    """``exp(-x)``, or 0 once it is below the rounding error of 1; and ``1 - exp(-x)``."""
    whole = rint(x * (-1 / math.log(2)))
    rest, series = -x - whole * math.log(2), splat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    power = two_to(whole)
    series *= rest * power
    return pick(x - FULL_DECAY, 0, power + series), pick(x - FULL_DECAY, 1, (1 - power) - series)


@helper
def cos_sin(turns: Lane) -> tuple[Lane, Lane]:
    """The cosine and sine of ``2 pi turns``: Taylor series of a quarter of it, doubled twice."""
    x = (turns - rint(turns)) * (math.pi / 2)
    square, c, s = x * x, splat(0.0), splat(0.0)
    for even, odd in _COS_SIN_SERIES:
        c, s = c * square + even, s * square + odd
    s *= x
    c, s = c * c - s * s, 2 * c * s
    return c * c - s * s, 2 * c * s


@helper
def turned(move: tuple, x: Lane, y: Lane) -> tuple[Lane, Lane]:
    """Apply one term's transition ``move`` = (even, odd, back) to its states: ``Phi (x, y)'``."""
    even, odd, back = move
    return even * x + odd * y, even * y + back * x


@helper
def damping(c: Lane, d2: Lane) -> tuple[Lane, Lane, Lane]:
    """A term's slowest rate of decay, its ``|d|``, and the reciprocal of that."""
    d = larger(sqrt(abs(d2)), _LEAST_FREQUENCY)
    return c - pick(-d2, d, 0), d, 1 / d


@helper
def oscillation(lag: Lane, d2: Lane, d: Lane, inverse: Lane) -> tuple[Lane, Lane]:
    """``cos(d lag)`` and ``sin(d lag) / d``, with d and its ``inverse`` from `damping`.

    For ``d2 < 0`` these are hyperbolic functions. Their growth ``exp(|d| lag)`` is then left to
    the rate of `damping`, so that nothing overflows.
    """
    even, odd = splat(1.0), lag
    if some(d2):
        cos, sin = cos_sin(d * (1 / (2 * math.pi)) * lag)
        even, odd = pick(d2, cos, even), pick(d2, sin * inverse, odd)
    if some(-d2):
        gap = decay(2 * lag * d)[1] * 0.5
        even, odd = pick(-d2, 1 - gap, even), pick(-d2, gap * inverse, odd)
    return even, odd


@helper
def transitions(lag: Array, terms: Array, first: int) -> Array:
    """The transitions ``moves`` (N + 2, K) over lags (N,), for the members of ``terms`` (R, K, 4)
    from ``first`` on::

        even = exp(-c lag) cos(d lag),  odd = exp(-c lag) sin(d lag) / d,  back = -d2 odd
    """
    zero = splat(0.0)
    moves = zeros((len(lag) + 2, terms.shape[1]), (zero, zero, zero))
    for k in range(terms.shape[1]):
        d2 = gather(terms, first, k, 3)
        rate, d, inverse = damping(gather(terms, first, k, 2), d2)
        for n in range(len(lag)):
            even, odd = oscillation(splat(lag[n]), d2, d, inverse)
            left = decay(rate * lag[n])[0]
            moves[n + 1, k] = left * even, left * odd, -d2 * (left * odd)
    return moves


@helper
def factorize(moves: Array, white: Array, terms: Array, first: int, kept: int) -> tuple:
    """Run the recursion for S, D and g of the module's docstring.

    ``moves`` is (N + 2, K), ``white`` (R, 1, N) and ``terms`` (R, K, 4), of which the members from
    ``first`` on are taken. Returns ``gain`` (N + 2, K), ``variance`` (N + 2,), which is NaN if C is
    not positive definite, and the lower blocks ``explained`` (N + 1, K (K + 1) / 2). If ``kept`` is
    0 and not 1, only the last epoch's blocks are stored.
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
    """Factorize ``C = U D U'`` for lags (N,), white variances (R, 1, N) and terms (R, K, 4).

    Fills ``variances`` (R, 1, N) with D, and ``steps`` (R, N + 2, 5 K) with each term's (even, odd,
    back) and its two gains. ``kept`` is 0; as an argument, it lets all callers share one compiled
    `factorize`.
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
    """Fill ``out`` (R, M, N) with ``L y``, ``L' y``, ``L^-1 y`` or ``L'^-1 y``; L is U sqrt(D).

    Below its diagonal, ``U[n, m] = h' Phi[n] ... Phi[m+1] g[m]``, so one pass over the epochs does
    it; the ``transpose`` goes backward in time. ``steps`` (R, N + 2, 5 K) comes from `factor`, and
    ``series`` (R, M, N) holds y. ``scale`` (R, 1, N) is ``sqrt(D)``, or its reciprocal to
    ``solve``.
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
    """Fill ``out`` (F, 3, R) with the entries (cc, cs, ss) of ``T' C^-1 T`` or of ``T' C T``.

    T is the cosine and sine of one frequency, from ``waves`` (F, 2, N), and each of the ``width``
    lanes is a frequency. ``steps`` (R, N + 2, 5 K) is laid out as by `factor`.

    - The ``inverse`` is ``sum_n e[n] e[n]' / D[n]`` for ``e = U^-1 T``; ``weight`` (R, N) is 1 / D.
    - Otherwise it is ``sum_n C[n, n] T[n] T[n]' + T[n] p[n]' + p[n] T[n]'``, where
      ``p[n] = sum_{m<n} C[n, m] T[m]``. Then ``weight`` is C's diagonal, and each gain is (a, b).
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
    """`wave_gram` for one plain exponential term, whose single state p stays in a register.

    The recursion is ``p[n+1] = steps[n, 0] p[n] + steps[n, 1] T[n]``, and ``steps[n, 2]`` is the
    weight, for ``steps`` (R, N, 3), ``waves`` (F, 2, N) and ``out`` (F, 3, R).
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
