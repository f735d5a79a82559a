"""A star's rotation and the lifetime of its spots, from its indicators or its light curve.

The velocities have no say in either, so a planet cannot pull the spots onto its own period.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import softmax
from scipy.stats import norm, rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.data import RVData
from threesd_bayes.data.activity import centred
from threesd_bayes.data.arrays import as_days
from threesd_bayes.data.nights import count_nights

LIGHT_CURVE = "the light curve"
LIFETIME, LIFETIME_WIDTH = 3.0, 0.7
"""In rotations: the median of the spots' lifetime before any data, and the standard deviation of
its logarithm. That holds the Sun's one rotation and a young star's dozen."""

_SHORTEST, _LONGEST = 2.0, 150.0
"""Days: the periods that are tried on indicators keep clear of daily aliases and of half a year."""
_STEP = 0.03
"""Between trial periods, in their logarithm: a fraction of the width of a peak of three turns."""
_STRIDE = 3
"""One trial period in so many is tried first. That is about the full width of such a peak, so the
nearest has more than half of its gain."""
_LIFETIMES = np.geomspace(0.75, 48, 7)
_LEAST_WIDTHS = 0.03, 0.35
"""Of the logarithms of the period and the lifetime. The velocities see other latitudes and other
features than an indicator does, so they may differ from it by this much."""
_FEWEST_NIGHTS = 20
_CONVINCING, _CONFIRMING = 8.0, 5.0
"""Gains in log likelihood over red noise. The first is odds of 3,000 to 1, against some 30 distinct
periods. The second is enough near a period that the user gave."""
_MOST_BINS, _BINS_PER_TURN = 1500, 6
"""A light curve is averaged into so many bins at most, and a rotation must span several."""


class MeasuredRotation(NamedTuple):
    """Each estimate is a median, and the standard deviation of the logarithm."""

    period: tuple[float, float]
    """In days."""
    lifetime: tuple[float, float]
    """In rotations."""
    sources: tuple[str, ...]
    """The series that show it."""


def _scored(time: Array, values: Array, offsets: Sequence[Array], span: float) -> RedSeries | None:
    """The values become normal scores, or a few bad nights or flares would make a period."""
    columns = np.array([*offsets, (time - time.mean()) / span])
    left = values - np.linalg.lstsq(columns.T, values)[0] @ columns
    if left.std() < 1e-6:
        return None
    return RedSeries(time, norm.ppf((rankdata(left) - 0.5) / len(left)), columns)


def as_series(data: RVData, name: str, fewest: int) -> RedSeries | None:
    """An indicator beside its offsets and a slope in time, or None if it has too few values."""
    values = centred(data, name)
    known = np.isfinite(values)
    if known.sum() < fewest:
        return None
    time, values, labels = data.time[known], values[known], data.instrument[known]
    offsets = [labels == instrument for instrument in np.unique(labels)]
    for own in offsets:
        values[own] /= values[own].std()
    return _scored(time, values, offsets, float(np.ptp(data.time)))


def nightly_series(data: RVData, names: Sequence[str]) -> dict[str, RedSeries]:
    """Those of some indicators that have enough nights to show a period."""
    if not names or count_nights(data.time) < _FEWEST_NIGHTS:
        return {}
    nightly = data.bin_nightly()
    return {name: x for name in names if (x := as_series(nightly, name, _FEWEST_NIGHTS))}


def _binned(light_curve: Any) -> tuple[RedSeries, float]:
    """A light curve's medians in bins, and the shortest period in days that they can show."""
    try:
        named = hasattr(light_curve, "time") and hasattr(light_curve, "flux")
        times, fluxes = (light_curve.time, light_curve.flux) if named else light_curve
        time = as_days(times)
        flux: Array = np.ma.filled(
            np.ma.asarray(getattr(fluxes, "value", fluxes), dtype=float), np.nan
        )
        known = np.isfinite(time + flux) if time.shape == flux.shape == (len(time),) else None
    except (TypeError, ValueError):
        known = None
    if known is None:
        raise TypeError(
            "light_curve must be a pair (time, flux) of arrays of one length, with the time in "
            "days, or an object with the attributes time and flux."
        )
    order = np.argsort(time[known])
    time, flux, width = time[known][order], flux[known][order], 0.04  # days: about an hour
    while len(starts := np.unique(time // width, return_index=True)[1]) > _MOST_BINS:
        width *= 1.5
    series = None
    if len(starts) >= _FEWEST_NIGHTS and np.ptp(flux):
        time, flux = (np.array([*map(np.median, np.split(x, starts[1:]))]) for x in (time, flux))
        series = _scored(time, flux / flux.std(), [np.ones(len(time))], float(np.ptp(time)))
    if series is None:
        raise ValueError(
            f"The light curve needs {_FEWEST_NIGHTS} finite fluxes that vary, an hour or more "
            "apart. Check that its time is in days, or leave light_curve out."
        )
    return series, min(_BINS_PER_TURN * float(np.median(np.diff(time))), _SHORTEST)


def _moments(logs: Array, weights: Array, least: float) -> tuple[float, float]:
    mean = weights @ logs
    return float(np.exp(mean)), float(max(np.sqrt(weights @ (logs - mean) ** 2), least))


def _measured(series: RedSeries, period: float, sources: tuple[str, ...]) -> MeasuredRotation:
    """The posterior of the period near this one, and of the lifetime, given one series."""
    periods = period * np.exp(_STEP / 2 * np.arange(-6, 7))
    gains = np.array([series.rotation_gains(periods, lifetime) for lifetime in _LIFETIMES])
    weights = softmax(gains - (np.log(_LIFETIMES / LIFETIME)[:, None] / LIFETIME_WIDTH) ** 2 / 2)
    return MeasuredRotation(
        _moments(np.log(periods), weights.sum(axis=0), _LEAST_WIDTHS[0]),
        _moments(np.log(_LIFETIMES), weights.sum(axis=1), _LEAST_WIDTHS[1]),
        sources,
    )


def _gains(series: Mapping[str, RedSeries], periods: Array, tried: Array) -> Array:
    """Of each of S series at K periods: (S, K). 0 unless it is ``tried`` (K,), and fits twice."""
    gains = np.zeros((len(series), len(periods)))
    for own, one in zip(gains, series.values(), strict=True):
        turns = tried & (periods < np.ptp(one.time) / 2)
        own[turns] = one.rotation_gains(periods[turns], LIFETIME)
    return gains


def _best(
    series: Mapping[str, RedSeries], periods: Array, enough: float
) -> MeasuredRotation | None:
    """The period that the series show best together, measured on the one that shows it best."""
    table = _gains(series, periods, first := np.arange(len(periods)) % _STRIDE == 0)
    near = binary_dilation((table >= enough / 2).any(axis=0), iterations=_STRIDE - 1)
    table += _gains(series, periods, near & ~first)
    gains = dict(zip(series, table, strict=True))
    if not (shown := (table >= enough).any(axis=0)).any():
        return None
    best = np.where(shown, table.clip(0).sum(axis=0), 0).argmax()
    sources = tuple(name for name in gains if gains[name][best] >= enough / 2)
    return _measured(
        series[max(sources, key=lambda name: gains[name][best])], periods[best], sources
    )


def rotation_in(
    indicators: Mapping[str, RedSeries], light_curve: Any, within: tuple[float, float] | None
) -> MeasuredRotation | None:
    """What some indicators or a light curve show, if any does; ``within`` two periods, if given."""
    series, shortest = dict(indicators), _SHORTEST
    if light_curve is not None:
        series[LIGHT_CURVE], shortest = _binned(light_curve)
    low, high = np.log(within or (shortest, _LONGEST))
    periods = np.exp(np.linspace(low, high, int((high - low) / _STEP) + 2))
    return _best(series, periods, _CONFIRMING if within else _CONVINCING)
