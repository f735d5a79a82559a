"""Finding the separate modes of a density, and telling them apart in a sample of it."""

from collections.abc import Callable, Sequence

import numpy as np

from threesd_bayes.core.arrays import Array

Density = Callable[[Array], Array]
"""From points (M, D) to logarithms (M,), up to a constant."""

_SCANNED_RATIO = 60
"""A coordinate is scanned if its prior spans this many standard errors. Tempering does the rest."""
_RIVAL_DROP = 15.0
"""The fall in log density within which a scanned peak may matter, once the rest has adjusted."""
_MOST_RIVALS = 16
"""Peaks kept from all scans, so that each gets several walkers."""
_LEAST_GAIN = 0.25
"""In log likelihood per point of the smaller side, for a cut. Less comes from skewness alone."""
_CHANCE_GAIN = 12.0
"""In log likelihood: more than the best cut of a normal sample gains by chance."""
_MOST_CLUSTERS = 24
"""Beyond these, the smallest modes share a cluster."""
LEAST_MODE = 0.03
"""The share of a sample below which a group of points is not called a mode."""
_GAP_RATIO = 2.0
"""An empty stretch parts two modes if it is this much longer than a `LEAST_MODE` beside it."""
_LEAST_MODE_GAIN, _MODE_GAIN = 0.3, 1.5
"""Clusters are modes, and not a core and its tails, if they gain the first for every point of the
sample, and the second for every point outside the largest.
"""
_MOST_PARTS = 8
"""Modes that are sampled apart, each at the cost of a whole posterior."""
_LONE_SHARE = 0.05
"""The share of a posterior that may have been found only once: more than a few stuck walkers."""


def scanned_peaks(density: Density, centre: Array, error: Array, prior: Array, most: int) -> Array:
    """The ``centre`` (D,) and its rivals (K, D), from a scan of each coordinate across its prior.

    For a period this is a periodogram, and its rivals are the aliases. The step is the standard
    ``error`` (D,), or longer if the range of the ``prior`` draws (S, D) needs over ``most`` points.
    """
    peaks, heights = [centre[None]], [density(centre[None])]
    low, high = prior.min(axis=0), prior.max(axis=0)
    for j in np.flatnonzero(high - low > _SCANNED_RATIO * error):
        count = int(min((high[j] - low[j]) / error[j], most))
        points = np.repeat(centre[None], count, axis=0)
        points[:, j] = np.linspace(low[j], high[j], count)
        values = density(points)
        top = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        top = top[np.abs(points[top, j] - centre[j]) > 2 * (high[j] - low[j]) / count]
        peaks.append(points[top])
        heights.append(values[top])
    height = np.concatenate(heights)
    best = np.argsort(-height)[:_MOST_RIVALS]
    return np.concatenate(peaks)[best[height[best] >= height.max() - _RIVAL_DROP]]


def _best_cut(points: Array, weights: Array) -> Array | None:
    """Which points (M,) lie below the best cut along one coordinate; None if none is worth it.

    Two normals with shares p and deviations s fit better than one by this much for each point:
    log s + sum over the two sides of p (log p - log s_side).
    """
    count, fewest = len(points), points.shape[1] + 4
    if count < 2 * fewest:
        return None
    order = points.argsort(axis=0)
    x, w = np.take_along_axis(points, order, axis=0), weights[order] / weights.sum()
    x = x - (w * x).sum(axis=0)
    whole = (w * x**2).sum(axis=0) + np.finfo(float).tiny

    def side(x: Array, w: Array) -> tuple[Array, Array]:
        x = x - x[0]
        share, first, second = (np.cumsum(w * x**k, axis=0)[fewest - 1 : -fewest] for k in range(3))
        variance = np.maximum((second / share - (first / share) ** 2) / whole, np.finfo(float).eps)
        return share, share * (np.log(share) - np.log(variance) / 2)

    (share, below), above = side(x, w), side(x[::-1], w[::-1])[1][::-1]
    gain = below + above - _LEAST_GAIN * np.minimum(share, 1 - share)
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    if gain[row, column] * min(weights.sum(), count) < _CHANCE_GAIN:
        return None
    return np.isin(np.arange(count), order[: row + fewest, column])


def clusters(points: Array, weights: Array, most: int = _MOST_CLUSTERS) -> list[Array]:
    """The indices of groups of distinct points (M, D), split for as long as a cut fits better.

    The ``weights`` (M,) sum to the number of independent points that they are worth.
    """
    pending, found = [np.arange(len(points))], list[Array]()
    while pending and len(pending) + len(found) < most:
        pending.sort(key=lambda index: weights[index].sum())
        index = pending.pop()
        if (below := _best_cut(points[index], weights[index])) is None:
            found.append(index)
        else:
            pending += [index[below], index[~below]]
    return found + pending


def _gaps(values: Array) -> Array:
    """The gaps (M - 1,) between sorted values (M,), in a unit above which one parts two modes."""
    side, places = max(int(LEAST_MODE * len(values)), 2), np.arange(len(values) - 1)
    padded = np.pad(values, side, constant_values=(-np.inf, np.inf))
    spans = np.array([values[:-1] - padded[places], padded[places + 1 + 2 * side] - values[1:]])
    return np.diff(values) / np.where(spans > 0, spans, np.inf).min(axis=0) / _GAP_RATIO


def mode_gaps(points: Array) -> Array:
    """For each coordinate of a sample (M, D), its clearest gap: above 1, that parts two modes."""
    side = max(int(LEAST_MODE * len(points)), 1)
    return np.array([_gaps(values)[side:-side].max() for values in np.sort(points, axis=0).T])


def dividing_values(points: Array, effective: float) -> tuple[int, Array]:
    """The coordinate that best parts the modes of a sample (M, D), and the values between them.

    The sample is worth ``effective`` independent points. The best coordinate is the one whose
    `clusters` gain most over one normal. A single mode gives no values.
    """
    best, column, edges = _LEAST_MODE_GAIN, 0, np.empty(0)
    for j, all_values in enumerate(points.T):
        values, counts = np.unique(all_values, return_counts=True)
        groups = clusters(values[:, None], counts * effective / len(points), _MOST_PARTS)
        if len(groups) == 1:
            continue
        shares = np.array([counts[index].sum() for index in groups]) / len(points)
        widths = np.array([np.repeat(values[index], counts[index]).std() for index in groups])
        gain = np.log(all_values.std()) + shares @ np.log(shares / widths)
        if gain > max(best, _MODE_GAIN * (1 - shares.max())):
            cuts = np.sort([index[0] for index in groups])[1:]
            best, column, edges = gain, j, (values[cuts - 1] + values[cuts]) / 2
    return column, edges


def found_only_once(posterior: Array, searches: Sequence[Array]) -> int | None:
    """A coordinate along which a mode of the ``posterior`` (M, D) was found by under two searches.

    Each search is an independent sample (S, D). If every mode was found twice, few can be left
    that none found. If one was found only once, others like it may exist.
    """
    missed = np.zeros((len(searches), *posterior.shape), dtype=bool)
    for j, values in enumerate(np.sort(posterior, axis=0).T):
        cuts = np.flatnonzero(_gaps(values) > 1)
        low, high = values[np.append(0, cuts + 1)], values[np.append(cuts, -1)]
        mode = np.searchsorted(high, posterior[:, j])
        for own, points in zip(missed, searches, strict=True):
            own[:, j] = ~((points[:, j, None] >= low) & (points[:, j, None] <= high)).any(0)[mode]
    lone = (~missed.any(axis=2)).sum(axis=0) < 2
    return int(missed[:, lone].sum(axis=(0, 1)).argmax()) if lone.mean() > _LONE_SHARE else None
