"""The compiled parts of `sets`: a beam search for sets of sinusoids, and the evidence of each.

Both work on series and waves that are whitened and clear of the null model's linear terms, and so
need only their inner products. A set is a row of indices of peaks, filled up with `NONE`.
"""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel

NONE = -1
NEAREST = 1.15
"""The least ratio of two periods in a set. Closer orbits are unstable, and two sinusoids that close
more often stand for one signal that changes, such as that of spots."""
ALIKE = 0.6
"""The share of a system's planets that have its typical amplitude. Neighbours are much alike in
size (Weiss et al. 2018, AJ 155, 48)."""
_FREE = 0.75
"""The largest share of the degrees of freedom that a set may take. The rest measure the noise."""


@helper
def _has_room(size: int, freedom: float) -> bool:
    """Whether so many planets, of three parameters each, leave enough to measure the noise."""
    return 3 * size <= _FREE * freedom


@kernel
def beam(
    waves: Array,
    series: Array,
    frequency: Array,
    log_prior: Array,
    freedom: Array,
    ridge: float,
    sets: Array,
    scores: Array,
) -> None:
    """Keep the W best sets of each size up to M, each of them one of the size before plus a peak.

    A set's score is ``-freedom / 2 log(chi2 / chi2 of no planet) + sum(log_prior)``, so the scale
    of the noise is free. The Gram matrix is factorized one peak at a time, and only its rows of the
    peaks that enter a set are ever computed.

    Parameters
    ----------
    waves
        (R, 2 C, N), float32: the cosines and then the sines of C peaks.
    series
        (R, N), float32
    frequency, log_prior
        (R, C). The prior holds all that a peak costs, and is -inf for one that may not be used.
    freedom
        (R,): the points, less the null's linear terms.
    ridge
        The precision of the amplitudes' prior.
    sets, scores
        (R, M, W, M) and (R, M, W) get the result, the best first. They start as `NONE` and -inf.
    """
    _, most, width, _ = sets.shape
    count, size = frequency.shape[1], series.shape[1]
    gram, known = np.empty((count, 2, 2 * count), np.float32), np.empty(count, np.bool_)
    # For each set that is kept: its last peak's two rows of the Cholesky factor, and for every peak
    # what the set leaves of (cc, cs, ss), of the two products with the series, and of its prior.
    factor = np.empty((most, width, 2, 2 * count), np.float32)
    left = np.empty((most, width, 6, count), np.float32)
    chi2, costs = np.empty((most, width)), np.zeros((most, width))
    parents, keys = np.zeros((most, width), np.intp), np.zeros((most + 1, width))
    drops, key_of = np.empty(count, np.float32), np.log(np.arange(count) + np.pi)
    for r in range(len(waves)):
        known[:], wave, y, half = False, waves[r], series[r], freedom[r] / 2
        for c in range(count):
            cc = cs = ss = cy = sy = np.float32(0)
            for n in range(size):
                u, v = wave[c, n], wave[count + c, n]
                cc, cs, ss, cy, sy = (
                    cc + u * u,
                    cs + u * v,
                    ss + v * v,
                    cy + u * y[n],
                    sy + v * y[n],
                )
            own = left[0, 0, :, c]
            own[0], own[1], own[2], own[3], own[4] = cc + ridge, cs, ss + ridge, cy, sy
            own[5] = log_prior[r, c] - np.log((own[0] * own[2] - cs * cs) / ridge**2) / 2
        chi2[0, 0] = whole = (y * y).sum() + 1e-30
        for depth in range(most):
            if not _has_room(depth + 1, freedom[r]):
                break
            best, chosen = scores[r, depth], sets[r, depth]
            for w in range(width if depth else 1):
                if depth and scores[r, depth - 1, w] == -np.inf:
                    break
                state, total = left[depth, w], chi2[depth, w]
                base = costs[depth, w] - half * np.log(total / whole)
                for c in range(count):
                    cc, cs, ss, cy, sy = (
                        state[0, c],
                        state[1, c],
                        state[2, c],
                        state[3, c],
                        state[4, c],
                    )
                    drops[c] = (ss * cy * cy - (cs + cs) * cy * sy + cc * sy * sy) / (
                        cc * ss - cs * cs
                    )
                for c in range(count):
                    rest = max(total - drops[c], 1e-5 * total)  # which float32 still resolves
                    if not base + state[5, c] + half * (total - rest) / rest > best[-1]:
                        continue
                    score, key = (
                        base + state[5, c] - half * np.log(rest / total),
                        keys[depth, w] + key_of[c],
                    )
                    new = score > best[-1]
                    for k in range(width):
                        new &= best[k] == -np.inf or abs(keys[depth + 1, k] - key) > 1e-11
                    if not new:
                        continue
                    k = width - 1
                    while k and best[k - 1] < score:
                        best[k], keys[depth + 1, k] = best[k - 1], keys[depth + 1, k - 1]
                        parents[depth, k], chosen[k, depth] = (
                            parents[depth, k - 1],
                            chosen[k - 1, depth],
                        )
                        k -= 1
                    best[k], keys[depth + 1, k], parents[depth, k], chosen[k, depth] = (
                        score,
                        key,
                        w,
                        c,
                    )
            for w in range(width):
                if best[w] == -np.inf:
                    break
                parent, j = parents[depth, w], chosen[w, depth]
                for d in range(depth):
                    chosen[w, d] = sets[r, depth - 1, parent, d]
                if depth + 1 == most:
                    continue
                if not known[j]:
                    known[j] = True
                    _products(wave, j, gram[j])
                rows, above = factor[depth, w], parent
                for c in range(2 * count):
                    rows[0, c], rows[1, c] = gram[j, 0, c], gram[j, 1, c]
                for d in range(depth - 1, -1, -1):
                    _eliminate(rows, factor[d, above], j)
                    above = parents[d, above]
                before, after = left[depth, parent], left[depth + 1, w]
                drop = _extend(rows, before, j, after)
                chi2[depth + 1, w] = max(chi2[depth, parent] - drop, 1e-5 * chi2[depth, parent])
                costs[depth + 1, w] = costs[depth, parent] + before[5, j]
                low, high = frequency[r, j] / NEAREST, frequency[r, j] * NEAREST
                for c in range(count):
                    after[5, c] = -np.inf if low < frequency[r, c] < high else before[5, c]


@helper
def _products(wave: Array, peak: int, out: Array) -> None:
    """Fill ``out`` (2, 2 C) with the products of one peak's two waves with all waves (2 C, N)."""
    cos, sin = wave[peak], wave[len(wave) // 2 + peak]
    for c in range(len(wave)):
        u = v = np.float32(0)
        for n in range(len(cos)):
            u, v = u + wave[c, n] * cos[n], v + wave[c, n] * sin[n]
        out[0, c], out[1, c] = u, v


@helper
def _eliminate(rows: Array, earlier: Array, peak: int) -> None:
    """Take from a peak's two rows (2, 2 C) what two earlier rows of the factor explain."""
    other = rows.shape[1] // 2 + peak
    a, b, c, d = earlier[0, peak], earlier[1, peak], earlier[0, other], earlier[1, other]
    for i in range(rows.shape[1]):
        rows[0, i] -= a * earlier[0, i] + b * earlier[1, i]
        rows[1, i] -= c * earlier[0, i] + d * earlier[1, i]


@helper
def _extend(rows: Array, before: Array, peak: int, after: Array) -> float:
    """Make a peak's rows (2, 2 C) those of the factor, and fill in what they leave of the products
    ``before`` (6, C). Gives the drop in chi-square.
    """
    count, first = before.shape[1], np.sqrt(before[0, peak])
    mixed = before[1, peak] / first
    second = np.sqrt(before[2, peak] - mixed * mixed)
    u = before[3, peak] / first
    v = (before[4, peak] - mixed * u) / second
    for i in range(2 * count):
        rows[0, i] /= first
        rows[1, i] = (rows[1, i] - mixed * rows[0, i]) / second
    for i in range(count):
        a, b, c, d = rows[0, i], rows[1, i], rows[0, count + i], rows[1, count + i]
        after[0, i] = before[0, i] - a * a - b * b
        after[1, i] = before[1, i] - a * c - b * d
        after[2, i] = before[2, i] - c * c - d * d
        after[3, i], after[4, i] = before[3, i] - a * u - b * v, before[4, i] - c * u - d * v
    return u * u + v * v


@kernel
def shortlist(sets: Array, scores: Array, behind: float, peaks: Array, kept: Array) -> None:
    """Take the best distinct sets (R, S, M) that need no more than U peaks in all.

    ``peaks`` (R, U) gets those peaks, and ``kept`` (R, K, M) the sets as indices into them. Both
    start as `NONE`. A set whose score (R, S) is ``behind`` the best by so much is left out.
    """
    keys = np.empty(kept.shape[1])
    for r in range(len(sets)):
        order, used, taken = np.argsort(-scores[r]), 0, 0
        place = np.full(sets[r].max() + 1, NONE)
        for s in order:
            if taken == len(keys) or not scores[r, s] > scores[r, order[0]] - behind:
                break
            key, needed, new = 0.0, 0, True
            for c in sets[r, s]:
                if c != NONE:
                    key, needed = key + np.log(c + np.pi), needed + (place[c] == NONE)
            for k in range(taken):
                new &= abs(keys[k] - key) > 1e-11
            if not new or used + needed > peaks.shape[1]:
                continue
            for i, c in enumerate(sets[r, s]):
                if c != NONE:
                    if place[c] == NONE:
                        place[c], peaks[r, used], used = used, c, used + 1
                    kept[r, taken, i] = place[c]
            keys[taken], taken = key, taken + 1


@helper
def _factorize(matrix: Array, start: int, stop: int, size: int) -> float:
    """Eliminate the columns from ``start`` to before ``stop`` of a lower triangle of this ``size``,
    as Cholesky's method does. Gives half the log determinant of that block.
    """
    product = 1.0
    for j in range(start, stop):
        pivot = np.sqrt(matrix[j, j])
        product *= pivot
        for i in range(j, size):
            matrix[i, j] /= pivot
        for i in range(j + 1, size):
            for k in range(j + 1, i + 1):
                matrix[i, k] -= matrix[i, j] * matrix[k, j]
    return np.log(product)


@kernel
def weigh(
    gram: Array,
    sets: Array,
    freedom: Array,
    scales: Array,
    variances: Array,
    typical: Array,
    logs: Array,
    offsets: Array,
) -> None:
    """The log evidence of sets (R, K, M) of sinusoids near U frequencies, under one noise each.

    With waves X, a prior N(0, s v) on each amplitude and a factor s on the noise::

        -2 log Z = (y'y - y'X A^-1 X'y) / s + freedom log s + log det(v A),    A = X'X + I / v

    Each frequency has a Gaussian prior about its peak, over which the evidence is integrated to
    first order in the waves. v is first the widest of the ``variances``. The others follow from the
    ratio of the priors under each amplitude's own posterior (Dickey 1971).

    Parameters
    ----------
    gram
        (R, 4 U + 1, 4 U + 1): the products of the cosines, the sines, each of the two times the
        phase that one prior width in frequency adds, and last of the series.
    freedom
        (R,): the points, less the null's linear terms.
    scales
        (2,): the range of s, within which it takes its best value.
    variances, typical
        (G,), ascending, and the probability (R, G) of each as the system's typical one. A share
        `ALIKE` of the planets has that, and each of the others has any.
    logs, offsets
        (R, K) gets the evidence, and (R, K, M) each best frequency in prior widths from its peak.
    """
    most, count, levels = sets.shape[2], gram.shape[1] // 4, len(variances)
    matrix, inverse = np.empty((3 * most + 1, 3 * most + 1)), np.empty((2 * most, 2 * most))
    index, best = np.empty(2 * most, np.intp), np.empty(2 * most)
    ratios, weights = np.empty(levels), np.empty(levels)
    for r in range(len(gram)):
        g, ridge = gram[r], 1 / variances[-1]
        for k in range(sets.shape[1]):
            n = 0
            while n < most and sets[r, k, n] != NONE:
                index[2 * n], index[2 * n + 1] = sets[r, k, n], count + sets[r, k, n]
                n += 1
            if not n or not _has_room(n, freedom[r]):
                logs[r, k] = -np.inf
                continue
            m, last = 2 * n, 3 * n

            # The amplitudes at the peaks' own frequencies.
            for i in range(m):
                for j in range(i + 1):
                    matrix[i, j] = g[index[i], index[j]] + ridge * (i == j)
                matrix[m, i] = g[-1, index[i]]
            matrix[m, m] = g[-1, -1]
            volume = _factorize(matrix, 0, m, m + 1) - n * np.log(ridge)
            chi2 = matrix[m, m]
            for j in range(m):
                matrix[last, j] = matrix[m, j]
                for i in range(j, m):
                    total = 1.0 * (i == j)
                    for q in range(j, i):
                        total -= matrix[i, q] * inverse[q, j]
                    inverse[i, j] = total / matrix[i, i]
            for j in range(m):
                best[j] = 0.0
                for i in range(j, m):
                    best[j] += inverse[i, j] * matrix[last, i]

            # A frequency moves a cos + b sin along t (b cos - a sin).
            matrix[last, last] = chi2
            for p in range(n):
                u, v = 2 * count + index[2 * p], 2 * count + index[2 * p + 1]
                a, b, row = best[2 * p], best[2 * p + 1], matrix[m + p]
                along = b * g[-1, u] - a * g[-1, v]
                for i in range(m):
                    row[i] = 0.0
                    for j in range(i + 1):
                        row[i] += inverse[i, j] * (b * g[u, index[j]] - a * g[v, index[j]])
                    along -= row[i] * matrix[last, i]
                matrix[last, m + p] = along
                for q in range(p + 1):
                    w, x = 2 * count + index[2 * q], 2 * count + index[2 * q + 1]
                    c, d = best[2 * q], best[2 * q + 1]
                    row[m + q] = b * (d * g[u, w] - c * g[u, x]) - a * (d * g[v, w] - c * g[v, x])
                    for i in range(m):
                        row[m + q] -= row[i] * matrix[m + q, i]
            first = min(max(chi2 / (freedom[r] - m), scales[0]), scales[1])
            for p in range(m, last):
                matrix[p, p] += first
            volume += _factorize(matrix, m, last, last + 1)
            for p in range(n - 1, -1, -1):
                total = matrix[last, m + p]
                for q in range(p + 1, n):
                    total -= matrix[m + q, m + p] * offsets[r, k, q]
                offsets[r, k, p] = total / matrix[m + p, m + p]
            chi2 = max(matrix[last, last], 1e-12 * g[-1, -1])
            scale = min(max(chi2 / (freedom[r] - last), scales[0]), scales[1])

            weights[:] = typical[r]
            for p in range(n):
                spread = 0.0
                for i in range(2 * p, m):
                    spread += (
                        inverse[i, 2 * p] ** 2 + (i > 2 * p) * inverse[i, min(2 * p + 1, i)] ** 2
                    )
                precision = 2 / spread
                height = (best[2 * p] ** 2 + best[2 * p + 1] ** 2) * precision / (2 * scale)
                for q in range(levels):
                    shrunk = precision / (precision - ridge + 1 / variances[q])
                    ratios[q] = shrunk / (ridge * variances[q]) * np.exp(height * (shrunk - 1))
                mean = ratios.mean()
                for q in range(levels):
                    weights[q] *= ALIKE * ratios[q] + (1 - ALIKE) * mean
            misfit = chi2 / scale + (freedom[r] - n) * np.log(scale)
            logs[r, k] = np.log(weights.sum()) - volume - misfit / 2
