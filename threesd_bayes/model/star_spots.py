"""The spots of `star_model`: at a rotation period that is given or measured, or else unknown."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.data import RVData
from threesd_bayes.model import star_noise
from threesd_bayes.model.graph import priors
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.parts import Builder, Parameter, Part
from threesd_bayes.model.star_rotation import (
    LIFETIME,
    LIFETIME_WIDTH,
    LIGHT_CURVE,
    could_show_rotation,
    rotation_in,
)
from threesd_bayes.words import stars as words
from threesd_bayes.words.notice import Notice

_PERIOD_WIDTH = 0.08
"""Differential rotation moves the period of a spot by about this share."""
_ANY_PERIOD = 15.0, 0.7
"""The median in days, and the standard deviation of the logarithm, of a period that nothing shows.
It holds 95% between 4 and 60 days, where most Sun-like stars turn."""
_ANY_LIFETIME_WIDTH = 0.5
"""Narrower than `LIFETIME_WIDTH`: spots that could both have any period and last for dozens of
rotations would pass for any planet."""
_HARMONIC_SIZES = np.array([1.0, 1.0, 0.6, 0.35, 0.2])
"""The amplitudes of the harmonics, over that of the first. A spot pulls one way and then the other
within half a turn, so the second is as strong. Were each free, one alone could mimic a planet."""


@dataclass(frozen=True, eq=False, repr=False)
class UnknownSpots(Noise):
    """``sigma**2 exp(-lag / (lifetime period))`` times the sum of ``a[k]**2 cos(2 pi k lag /
    period)``, with fixed sizes ``a``.

    What tells it from a planet is that it loses its phase within a few rotations. On a quiet star
    the fitted period means nothing, so it is not declared as the rotation to flags and figures.
    """

    def build(self, builder: Builder) -> Pieces:
        name, order = builder.unique("spots"), np.arange(1.0, len(_HARMONIC_SIZES) + 1)
        size = star_noise.typical_amplitude(builder.data)
        period = builder.period(f"{name}_period", _log_normal(*_ANY_PERIOD))
        sigma = builder.amplitude(f"{name}_sigma", size)
        lifetime = builder.timescale(f"{name}_lifetime", _log_normal(LIFETIME, _ANY_LIFETIME_WIDTH))
        damping = np.ones(len(order)) / (lifetime * period)
        variance, frequency = pt.sqr(sigma * _HARMONIC_SIZES), 2 * np.pi * order / period
        return Pieces(terms=[pt.stack([variance, 0 * order, damping, pt.sqr(frequency)], axis=1)])


def spots(
    data: RVData, period: Parameter, names: list[str], light_curve: Any
) -> tuple[list[Part], list[Notice]]:
    """The rotation's part, if there is one, and what every result of the model says about it.

    The indicators with these ``names``, and the light curve, may show the period or narrow it.
    """
    given, within = None if period is None else _prior(period), None
    if given is not None and not priors.without_sampler([given]):
        low, high = np.quantile(priors.many(given, 1000), [0.005, 0.995])
        within = max(float(low), float(high) / 100), float(high)
    found = rotation_in(data, names, light_curve, within)
    lasting: list[Notice] = []
    if light_curve is not None and (found is None or LIGHT_CURVE not in found.sources):
        lasting.append(words.LightCurveUnused())
    if found is not None and not isinstance(period, Variable):
        lasting += [words.RotationFromIndicators(found.period[0], found.sources)] * (given is None)
        given = _log_normal(*found.period)
    if given is None:
        # Spots of any period hide weak planets, so they are left out where there is evidence.
        if silent := tuple(name for name in names if could_show_rotation(data, name)):
            return [], [*lasting, words.RotationNotCovered(silent)]
        # In a short run they change no faster than the random walk does.
        return [UnknownSpots()] if np.ptp(data.time) >= star_noise.SHORT_RUN else [], lasting
    lifetime = (LIFETIME, LIFETIME_WIDTH) if found is None else found.lifetime
    return [star_noise.spots(data, given, _log_normal(*lifetime))], lasting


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
