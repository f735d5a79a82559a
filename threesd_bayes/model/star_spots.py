"""The spots of `star_model`: at a rotation period that is given or measured, or else unknown.

Indicators that show no rotation do not rule spots out: they may be noisy, or see other features.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.data import RVData
from threesd_bayes.model import star_noise
from threesd_bayes.model.graph import priors
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.noise.periodic import harmonic_terms
from threesd_bayes.model.parts import Builder, Parameter, Part
from threesd_bayes.model.star_activity import kind_of
from threesd_bayes.model.star_rotation import (
    LIFETIME,
    LIFETIME_WIDTH,
    LIGHT_CURVE,
    MeasuredRotation,
    nightly_series,
    rotation_in,
)
from threesd_bayes.model.star_steady import steady_periods_in
from threesd_bayes.words import stars as words
from threesd_bayes.words.notice import Notice

_PERIOD_WIDTH = 0.08
"""Differential rotation moves the period of a spot by about this share."""
_ANY_PERIOD = 15.0, 0.7
"""The median in days, and the standard deviation of the logarithm, of a period that nothing shows.
It holds 95% between 4 and 60 days, where most Sun-like stars turn."""
_ANY_LIFETIME = LIFETIME, 0.5
"""The same, in rotations. Narrower than `LIFETIME_WIDTH`: spots that could both have any period and
last for dozens of rotations would pass for any planet."""
_UNSEEN_PERIOD, _UNSEEN_LIFETIME = (1.5, 21.0), (2.0, 0.4)
"""For spots that indicators could have shown, and do not: the shape and the scale in days of a
Weibull prior, and a lifetime as above. Lasting spots are the easiest to see, and so less likely.
The period's prior falls steeply beyond 60 days, where its tail would hide weak planets."""
_HARMONIC_SIZES = np.array([1.0, 1.0, 0.6, 0.35, 0.2])
"""The amplitudes of the harmonics, over that of the first. A spot pulls one way and then the other
within half a turn, so the second is as strong. Were each free, one alone could mimic a planet."""
_UNSEEN_SIZES = np.array([1.0, 1.0, 0.7, 0.5])
"""The same variance in one term fewer, which is faster. In spots so brief the last two overlap."""
_STEADY_HARMONICS = 3
"""A spot that lasts puts nearly all of its velocity into so many."""
_STEADY_WIDTH, _STEADY_LIFETIME = 0.25, 10.0
"""The error of a steady frequency in cycles over the span, which holds the indicator's noise and
the grid's step; and in spans, how long its phase lasts."""


@dataclass(frozen=True, eq=False, repr=False)
class UnknownSpots(Noise):
    """Decaying harmonics of any period, whose sizes are in fixed proportions.

    What tells it from a planet is that it loses its phase within a few rotations. On a quiet star
    the fitted period means nothing, so it is not declared as the rotation to flags and figures.
    """

    period: Variable
    """The prior, in days."""
    lifetime: Variable
    """The prior, in rotations."""
    sizes: Array

    def build(self, builder: Builder) -> Pieces:
        name, size = builder.unique("spots"), star_noise.typical_amplitude(builder.data)
        period = builder.period(f"{name}_period", self.period)
        sigma = builder.amplitude(f"{name}_sigma", size)
        lifetime = builder.timescale(f"{name}_lifetime", self.lifetime)
        return Pieces(terms=[harmonic_terms(sigma * self.sizes, period, lifetime, len(self.sizes))])


def _unknown_spots(unseen: bool) -> UnknownSpots:
    """``unseen``: whether there are indicators that could have shown them."""
    if unseen:
        period = pm.Weibull.dist(*_UNSEEN_PERIOD)
        return UnknownSpots(period, _log_normal(*_UNSEEN_LIFETIME), _UNSEEN_SIZES)
    return UnknownSpots(_log_normal(*_ANY_PERIOD), _log_normal(*_ANY_LIFETIME), _HARMONIC_SIZES)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyActivity(Noise):
    """Harmonics of a period that keeps its phase in an indicator, each of any size and phase.

    It may be that of a spot that lasts for years, or of the calendar, so it is not declared as the
    rotation. Its peaks are as narrow as a planet's, and hide none that the data resolve from them.
    """

    period: float
    """In days."""

    def build(self, builder: Builder) -> Pieces:
        name, turns = builder.unique("steady"), np.ptp(builder.data.time) / self.period
        period = builder.period(f"{name}_period", _log_normal(self.period, _STEADY_WIDTH / turns))
        sigma = pt.stack(
            [
                builder.amplitude(
                    f"{name}_sigma_{k + 1}", star_noise.typical_amplitude(builder.data)
                )
                for k in range(_STEADY_HARMONICS)
            ]
        )
        lifetime = _STEADY_LIFETIME * turns
        return Pieces(terms=[harmonic_terms(sigma, period, lifetime, _STEADY_HARMONICS)])


def spots(
    data: RVData, period: Parameter, names: list[str], light_curve: Any
) -> tuple[list[Part], list[Notice]]:
    """The parts for the periodic activity, and what every result of the model says about them.

    The indicators with these ``names``, and the light curve, may show the rotation or narrow it.
    """
    series = nightly_series(data, names)
    parts, found, lasting = known_spots(data, period, series, light_curve)
    # In a short run, spots change no faster than the random walk does.
    if not parts and np.ptp(data.time) >= star_noise.SHORT_RUN:
        parts = [_unknown_spots(any(map(kind_of, series)))]
    for steady in steady_periods_in(series, found):
        parts.append(SteadyActivity(steady.period))
        lasting.append(words.SteadyInIndicator(*steady))
    return parts, lasting


def known_spots(
    data: RVData, period: Parameter, series: dict[str, RedSeries], light_curve: Any
) -> tuple[list[Part], MeasuredRotation | None, list[Notice]]:
    """As `spots`, for a rotation that is given or shown, if any; and what the series show of it."""
    given, within = None if period is None else _prior(period), None
    if given is not None and not priors.without_sampler([given]):
        low, high = np.quantile(priors.many(given, 1000), [0.005, 0.995])
        within = max(float(low), float(high) / 100), float(high)
    found = rotation_in(series, light_curve, within)
    lasting: list[Notice] = []
    if light_curve is not None and (found is None or LIGHT_CURVE not in found.sources):
        lasting.append(words.LightCurveUnused())
    if found is not None and not isinstance(period, Variable):
        lasting += [words.RotationFromIndicators(found.period[0], found.sources)] * (given is None)
        given = _log_normal(*found.period)
    if given is None:
        return [], None, lasting
    lifetime = (LIFETIME, LIFETIME_WIDTH) if found is None else found.lifetime
    return [star_noise.spots(data, given, _log_normal(*lifetime))], found, lasting


def _log_normal(median: float, width: float) -> Variable:
    return pm.LogNormal.dist(np.log(median), width)


def _prior(period: Parameter) -> Variable:
    if isinstance(period, Variable):
        return period
    days = period.to_value(u.day) if isinstance(period, u.Quantity) else period
    if isinstance(days, bool) or not isinstance(days, Real):
        raise TypeError(
            "rotation_period must be a number of days, a prior such as pm.Normal.dist(23, 2), or "
            f"False for a star without spots; got {period!r}."
        )
    if not 0 < float(days) < np.inf:
        raise ValueError(f"rotation_period must be positive and finite, in days; got {period}.")
    return _log_normal(float(days), _PERIOD_WIDTH)
