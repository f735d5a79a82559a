"""A star's rotation period, from its activity indicators. The velocities have no say in it."""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.stats import norm, rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Semiseparable
from threesd_bayes.core.linear import LeastSquares, misfit
from threesd_bayes.data import RVData
from threesd_bayes.nulls.star_indicators import centred

_SHORTEST, _LONGEST = 2.0, 150.0  # days: clear of daily aliases, and of half a year
_STEP = 0.03  # between trial periods, in their logarithm
_LIFETIME = 3.0  # rotations
_FEWEST_NIGHTS = 20
_CONVINCING = 8.0  # gain in log likelihood; red noise reaches it in under 1% of stars

# Trial covariances: variances relative to the white noise, and decay times in days.
_RED = list(product((0.01, 0.3, 1, 3, 10, 30, 100), (1.0, 3.0, 10.0, 30.0, 100.0, 500.0)))
_SHAPES = ((1, 0.05, 0.01), (1, 0.4, 0.1), (0.4, 1, 0.3))  # line asymmetry peaks at half the period
_SPOTS = [variance * np.array(shape) for variance in (0.1, 0.5, 2.5, 12) for shape in _SHAPES]


def _gains(time: Array, values: Array, columns: Array, periods: Array) -> Array:
    """How much more likely (len(periods),) rotation makes a series than red noise alone does."""

    def loss(terms: Array) -> Array:
        covariance = Semiseparable.of(time, np.ones((1, len(time))), terms)
        return misfit(LeastSquares(covariance, columns[None])(values[None, None], (0, np.inf)))

    red = np.array([[(variance, 0, 1 / decay, 0)] for variance, decay in _RED])
    plain = loss(red)
    # Rotation takes over the fast part of the red noise, and leaves the magnetic cycle.
    beside = [red[plain.argmin(), 0], *((x, 0, 1 / 300, 0) for x in (0.1, 1, 10))]
    gains = []
    for period in periods:
        damping, square = 1 / (_LIFETIME * period), (2 * np.pi / period) ** 2
        terms = [
            [slow, *((x, 0, damping, k**2 * square) for k, x in enumerate(variances, 1))]
            for slow, variances in product(beside, _SPOTS)
        ]
        gains.append(plain.min() - loss(np.array(terms)).min())
    return np.array(gains)


def rotation_in(data: RVData, names: Sequence[str]) -> tuple[float, tuple[str, ...]] | None:
    """The period in days and the indicators that show it, or None if none does."""
    nightly, gains = data.bin_nightly(), {}
    periods = np.exp(np.arange(np.log(_SHORTEST), np.log(_LONGEST), _STEP))
    periods = periods[periods < np.ptp(data.time) / 2]
    for name in names if len(periods) else ():
        values = centred(nightly, name)
        known = np.isfinite(values)
        if known.sum() < _FEWEST_NIGHTS:
            continue
        time, values, labels = nightly.time[known], values[known], nightly.instrument[known]
        offsets = [labels == instrument for instrument in np.unique(labels)]
        for own in offsets:  # normal scores, or a few bad nights would make a period
            values[own] = norm.ppf((rankdata(values[own]) - 0.5) / own.sum())
        columns = np.array([*offsets, time - time.mean()])
        gains[name] = _gains(time, values, columns, periods)

    table = np.array(list(gains.values()))
    if not gains or not (shown := table.max(axis=0) >= _CONVINCING).any():
        return None
    best = np.where(shown, table.clip(0).sum(axis=0), 0).argmax()
    return float(periods[best]), tuple(n for n in gains if gains[n][best] >= _CONVINCING / 2)
