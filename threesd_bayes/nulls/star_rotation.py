"""A star's rotation period, from its activity indicators. The velocities have no say in it."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import norm, rankdata

from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.data import RVData
from threesd_bayes.nulls.star_indicators import centred

_SHORTEST, _LONGEST = 2.0, 150.0  # days: clear of daily aliases, and of half a year
_STEP = 0.03  # between trial periods, in their logarithm
_FEWEST_NIGHTS = 20
_CONVINCING = 8.0  # gain in log likelihood: odds of 3000 to 1, against some 30 distinct periods


def as_series(data: RVData, name: str, fewest: int) -> RedSeries | None:
    """An indicator beside its offsets and a slope in time, or None if it has too few values.

    The values become normal scores, or a few bad nights would make a period.
    """
    values = centred(data, name)
    known = np.isfinite(values)
    if known.sum() < fewest:
        return None
    time, values, labels = data.time[known], values[known], data.instrument[known]
    offsets = [labels == instrument for instrument in np.unique(labels)]
    columns = np.array([*offsets, (time - time.mean()) / np.ptp(data.time)])
    for own in offsets:
        values[own] /= values[own].std()
    left = values - np.linalg.lstsq(columns.T, values)[0] @ columns
    if left.std() < 1e-6:
        return None
    return RedSeries(time, norm.ppf((rankdata(left) - 0.5) / len(left)), columns)


def rotation_in(data: RVData, names: Sequence[str]) -> tuple[float, tuple[str, ...]] | None:
    """The period in days and the indicators that show it, or None if none does."""
    periods = np.exp(np.arange(np.log(_SHORTEST), np.log(_LONGEST), _STEP))
    periods = periods[periods < np.ptp(data.time) / 2]
    if not len(periods) or not names:
        return None
    nightly = data.bin_nightly()
    series = {name: as_series(nightly, name, _FEWEST_NIGHTS) for name in names}
    gains = {n: [x.rotation_gain(period) for period in periods] for n, x in series.items() if x}
    table = np.array(list(gains.values()))
    if not gains or not (shown := table.max(axis=0) >= _CONVINCING).any():
        return None
    best = np.where(shown, table.clip(0).sum(axis=0), 0).argmax()
    return float(periods[best]), tuple(n for n in gains if gains[n][best] >= _CONVINCING / 2)
