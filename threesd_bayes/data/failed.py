"""Failed exposures: velocities so far from all the others that no orbit could join them.

An orbit passes through every velocity between its extremes, and so does noise. A failed reduction,
or the wrong star, leaves a wide gap instead. Finding that gap needs no fit, which such points would
ruin. Lesser outliers are for the Bayes factor, which weighs them against an eccentric orbit.
"""

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data.arrays import FloatArray, Points
from threesd_bayes.data.nights import night_numbers
from threesd_bayes.words.notice import Kind, Notice

_SOUND = 2 / 3
"""The share of the nights, nearest to their instrument's median, that is taken to be sound."""
_FEWEST_NIGHTS = 10
"""The sound points cover so many nights, or all. Fewer could agree by chance on a giant's orbit."""
_GAP = 10.0
"""A point has failed if it lies this many times further out than every sound one. The periastron of
a giant with e = 0.95 rarely leaves such a gap, and then to one point, which could not show it."""
_FURTHEST = 1000.0
"""Times the reach of the first sound points: no orbit with e below 0.98 goes further, whatever lies
between."""


def _median(values: FloatArray, weights: FloatArray) -> float:
    """One of the values, so that it never lies midway between a sound point and a failed one."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def failed_exposures(points: Points) -> NDArray[np.bool_]:
    """(N,): True for each. Every night has the same say, however many exposures it holds."""
    time, night = points.time, night_numbers(points.time)
    weights = 1 / np.bincount(night)[night]
    distance, scatter = np.empty((2, len(time)))
    for own in (points.instrument == name for name in points.instruments):
        distance[own] = np.abs(points.rv[own] - _median(points.rv[own], weights[own]))
        scatter[own] = _median(distance[own], weights[own])
        if points.rv_err is not None:
            scatter[own] = np.maximum(scatter[own], np.median(points.rv_err[own]))

    reach = np.quantile(distance, _SOUND, weights=weights, method="inverted_cdf")
    nearest = np.sort(np.minimum.reduceat(distance, np.flatnonzero(np.diff(night, prepend=-1))))
    reach = max(reach, nearest[:_FEWEST_NIGHTS][-1], scatter.min())
    sound = distance <= reach
    if not reach or sound.sum() < _FEWEST_NIGHTS or not np.ptp(time[sound]):
        return np.zeros(len(time), dtype=bool)

    # A drift goes on beyond the span of the sound points, and a coarse instrument scatters more.
    first, last = time[sound][[0, -1]]
    allowance = np.maximum(np.abs(2 * time - first - last) / (last - first), 1)
    distance /= allowance * np.maximum(scatter / reach, 1)
    ladder = np.append(reach, np.sort(distance[~sound & (distance > reach)]))
    beyond = ladder[1:][ladder[1:] > np.minimum(_GAP * ladder[:-1], _FURTHEST * reach)]
    return distance >= beyond.min(initial=np.inf)


def named(kind: Kind, points: Points, chosen: NDArray[np.bool_]) -> list[Notice]:
    """A notice of the indices and times of the ``chosen`` (N,) points, if there are any."""
    fields = np.flatnonzero(chosen), points.time[chosen]
    return [kind(*(tuple(x.tolist()) for x in fields))] if chosen.any() else []
