"""Reasons to doubt that a signal is a planet of its own."""

import re
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real

import numpy as np
import xarray as xr
from astropy import units as u
from astropy.timeseries import LombScargle

from threesd_bayes.bridge.null import Null
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.noise import Periodic, QuasiPeriodic, Rotation
from threesd_bayes.nuisance import Harmonics

_YEAR = 1 / 365.25
_DAILY = (1.0, 1 + _YEAR, 2.0, 2 + 2 * _YEAR)  # solar and sidereal, in cycles per day
_DECISIVE = np.log(100)  # the log odds that settle between two aliases
_ROTATION_SPREAD = 0.1  # spots at other latitudes, and their decay, move a peak by this share
_INDICATOR_FALSE_ALARM = 0.01


def _aliases(frequency: float, span: float) -> Iterator[tuple[str, float]]:
    """Where nights and seasons copy a frequency, if the span can tell the copy from it."""
    for kind, shifts in (("daily", _DAILY), ("yearly", (_YEAR,))):
        for shift in shifts:
            for copy in (abs(frequency - shift), frequency + shift):
                if abs(copy - frequency) > 1.5 / span:
                    yield kind, copy


def _match(frequency: float, source: float, span: float, reach: float) -> str | None:
    """'' if the frequency is the source's, or the words for the alias that it is, or None."""
    if abs(frequency - source) <= reach:
        return ""
    near = (kind for kind, copy in _aliases(source, span) if abs(frequency - copy) <= reach)
    return next((f"{kind} alias of " for kind in near), None)


def alias(
    period: float, snr: float, earlier: Sequence[float], periodogram: xr.Dataset, span: float
) -> str:
    """A copy of an earlier signal or of a slow drift, or a peak whose copy fits about as well."""
    frequency = 1 / period
    if period > span:
        return "longer than the span, so any slow drift would do"
    for other in earlier:
        if words := _match(frequency, 1 / other, span, 0.5 / span):
            return f"{words}the signal at {other:.5g} d"
    if words := _match(frequency, 0.0, span, 1 / span):
        return f"{words}a slow drift"

    grid, power = periodogram["frequency"].values, periodogram["standardized_power"].values
    peak = power[np.abs(grid - frequency) <= 1 / span].max(initial=0)
    rivals = [
        (power[near].max(), kind, grid[near][power[near].argmax()])
        for kind, copy in _aliases(frequency, span)
        if (near := np.abs(grid - copy) <= 0.5 / span).any()
    ]
    if rivals and peak > 0:
        height, kind, copy = max(rivals)
        # The signal inflated the noise of its own periodogram: snr**2 / 2 is its height without.
        if (1 - height / peak) * snr**2 / 2 < _DECISIVE and height > peak / 2:
            return f"its {kind} alias at {1 / copy:.5g} d fits about as well"
    return ""


def orbit_harmonic(period: float, earlier: Sequence[float], span: float) -> str:
    """What a sinusoid leaves of an earlier signal's eccentric orbit, or of its changing shape."""
    for other in earlier:
        if abs(1 / period - 1 / other) <= 1.5 / span:
            return f"not resolved from the signal at {other:.5g} d"
        # An orbit's harmonics weaken with their order, so the high ones come late in a search.
        for order in range(2, len(earlier) + 4):
            words = _match(1 / period, order / other, span, 0.5 / span)
            if words == "" or (words and order <= 4):
                return f"{words}harmonic {order} of the signal at {other:.5g} d"
            if order <= 4 and abs(order / period - 1 / other) <= 0.5 / span:
                return f"the signal at {other:.5g} d is its harmonic {order}"
    return ""


def rotation_harmonic(period: float, rotations: Sequence[float], span: float) -> str:
    """The rotation period, a half, third or quarter of it, or a daily alias of the first two."""
    for rotation in rotations:
        for order in range(1, 5):
            reach = max(_ROTATION_SPREAD / rotation, 1 / span)
            words = _match(1 / period, order / rotation, span, reach)
            if words == "" or (words and order <= 2):
                harmonic = f"harmonic {order} of " if order > 1 else ""
                return f"{words}{harmonic}the rotation at {rotation:.3g} d"
    return ""


def rotation_periods(null: Null, fitted: Mapping[str, Array]) -> list[float]:
    """The periods of a model's rotation terms, in days. Hand-written ones are known by name."""
    blueprint, periods = getattr(null.model, "blueprint", None), []
    names = [v.name for v in null.noise if re.search("period|p_?rot", v.name, re.IGNORECASE)]
    names += [v.name for v in null.nonlinear if re.search("rot|harmonics", v.name, re.IGNORECASE)]
    for part in (*blueprint.nuisance, *blueprint.noise) if blueprint else ():
        for term in getattr(part, "kernel", part):
            if not isinstance(term, Harmonics | Periodic | QuasiPeriodic | Rotation):
                continue
            if isinstance(term.period, Real | u.Quantity):
                periods.append(u.Quantity(term.period, u.day).value)
            elif term.name:
                names.append(f"{term.name}_period")
    for name in dict.fromkeys(names):
        value = np.ravel(fitted.get(name, []))
        periods += list(np.exp(value) if re.search(r"(^|_|:)(log|ln)", name) else value)
    return [float(period) for period in periods if period > 0]


def in_indicator(period: float, data: RVData) -> str:
    """The indicators whose own periodogram is significant, against white noise, at this period."""
    span, names = float(np.ptp(data.time)), []
    nearby = 1 / period + np.linspace(-1, 1, 21) / span
    for name, values in data.indicators.items():
        known = np.isfinite(values)
        time, labels = data.time[known] - data.time.mean(), data.instrument[known]
        # A magnetic cycle would hide the rotation, so a trend goes unless it may be the signal.
        trend = [(time / span) ** n for n in (1, 2) if period < span / 4]
        columns = np.array([*(labels == each for each in data.instruments), *trend], dtype=float).T
        if len(time) < columns.shape[1] + 6:
            continue
        left = values[known] - columns @ np.linalg.lstsq(columns, values[known])[0]
        if left.std() <= 1e-10 * np.abs(values[known]).max():
            continue
        periodogram = LombScargle(time, left)
        power = min(periodogram.power(nearby[nearby > 0.5 / period], method="slow").max(), 1.0)
        chance = periodogram.false_alarm_probability(power, maximum_frequency=max(0.5, 1 / period))
        if chance < _INDICATOR_FALSE_ALARM:
            names.append(name)
    return f"also in {', '.join(names)}" if names else ""
