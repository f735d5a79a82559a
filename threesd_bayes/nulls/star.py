"""`star_model`: the null that we recommend for a real star."""

from collections.abc import Sequence
from functools import reduce
from numbers import Real
from operator import add
from typing import Any

import numpy as np
import pymc as pm
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.bridge.graph import priors
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.data.selection import require_known
from threesd_bayes.nuisance import Polynomial
from threesd_bayes.nulls import star_indicators, star_noise
from threesd_bayes.nulls.build import build_model, checked_parts
from threesd_bayes.nulls.recipe import recipe_of
from threesd_bayes.nulls.star_cycle import cycle_in
from threesd_bayes.nulls.star_indicators import Slope, centred, recognised, slopes_on
from threesd_bayes.nulls.star_rotation import LIFETIME, LIFETIME_WIDTH, LIGHT_CURVE, rotation_in
from threesd_bayes.parts import Parameter, Part
from threesd_bayes.words import stars as words
from threesd_bayes.words.notice import Notice, warn

_PERIOD_WIDTH = 0.08
"""Differential rotation moves the period of a spot by about this share."""
_POINTS_PER_TERM = 5
"""With fewer points to a linear term, too little of the series would be left for a planet."""


def star_model(
    data: RVData,
    rotation_period: Parameter = None,
    indicators: Sequence[str] | None = None,
    *,
    light_curve: Any = None,
    nuisance: Part | None = None,
    noise: Part | None = None,
) -> pm.Model:
    """Build the recommended null for a real star: its activity and its instruments, and no planet.

    The mean has an offset per instrument, a quadratic trend, and slopes on activity indicators.
    The noise has six harmonics of the rotation (`noise.Spots`), a damped random walk, yearly and
    daily errors, the error bars and a jitter per instrument. Where nights hold several points, a
    fast walk stands for granulation. Over two years or more, a small slow process stands for
    the magnetic cycle, and the mean gets a slope on any indicator that shows one. The noise's
    priors are scaled by the error bars and never by the
    velocities, so they do not grow with a planet. Test it with `search`, or with
    ``test="bayes-factor"``.

    Parameters
    ----------
    data : RVData
        The N velocities, in m/s.
    rotation_period : float, Quantity or prior, optional
        In days. A number is the centre of a prior 8% wide, which the indicators narrow if they show
        it. A ``pm.X.dist(...)`` is used as given. By default the period is taken from the
        indicators or the light curve. If they show none, the model has no rotation. A warning says
        which happened. The spots' lifetime is learned from them in each case.
    indicators : list of str, optional
        Keys of ``data.indicators``; ``[]`` for none. By default, up to four columns that have the
        headings of activity indicators. Each gets a slope for each instrument that measured it,
        with its gaps interpolated in time.
    light_curve : (time, flux) of shape (M,) each, or an object with those attributes, optional
        Photometry of the star from any dates, with the time in days and the flux in any unit.
    nuisance, noise : parts joined by ``+``, optional
        Further parts, as in `null_model`: a known planet, for example. A `Polynomial`, `Offset` or
        `White` among them takes the place of the model's own.

    Returns
    -------
    pymc.Model
        As from `null_model`. ``print(model.str_repr())`` lists the priors.

    Examples
    --------
    >>> model = star_model(data, rotation_period=23, indicators=["fwhm", "bis", "rhk"])
    >>> model = star_model(data, nuisance=nuisance.Keplerian(4.2308, eccentricity=0))
    """
    require_data(data)
    means, noises = checked_parts(nuisance, "nuisance"), checked_parts(noise, "noise")
    terms = len(data) // _POINTS_PER_TERM - len(data.instruments)
    trend = Polynomial(int(np.clip(terms, 0, 2)))
    if indicators is None:
        names, notices = _chosen(data, terms - trend.degree)
    else:
        names, notices = _given(data, indicators)
    slopes = slopes_on(data, names)
    notices += _mended(data, slopes)

    spots, lasting = _spots(data, rotation_period, names, light_curve)
    means = [*_unless_given(trend, means), *slopes, *means]
    noises = [
        *_unless_given(star_noise.white(data), noises),
        *spots,
        *star_noise.background(data),
        *noises,
    ]
    if cycle := cycle_in(data, names):
        means += [cycle] * (terms > trend.degree + len(slopes))
    if np.ptp(data.time) > 2 * star_noise.YEAR:
        noises += star_noise.cycle(data, cycle.period(data) if cycle else None)

    given = {"rotation_period": rotation_period, "indicators": indicators}
    recipe = recipe_of(
        "star_model", **given, light_curve=light_curve, nuisance=nuisance, noise=noise
    )
    model = build_model(data, reduce(add, means), reduce(add, noises), lasting, recipe)
    warn([*notices, *lasting])
    return model


def _unless_given(own: Part, given: list[Part]) -> list[Part]:
    return [] if any(isinstance(part, type(own)) for part in given) else [own]


def _spots(
    data: RVData, period: Parameter, names: list[str], light_curve: Any
) -> tuple[list[Part], list[Notice]]:
    """The rotation's part, if there is one, and what every result of the model says about it."""
    given, within = None if period is None else _prior(period), None
    if given is not None and not priors.without_sampler([given]):
        low, high = np.quantile(priors.many(given, 1000), [0.005, 0.995])
        within = max(float(low), float(high) / 100), float(high)
    found = rotation_in(data, names, light_curve, within)
    lasting: list[Notice] = []
    if light_curve is not None and (found is None or LIGHT_CURVE not in found.sources):
        lasting.append(words.LightCurveUnused())
    if given is None and found is None:
        return [], [*lasting, words.RotationNotCovered(tuple(names))]
    if found is not None and not isinstance(period, Variable):
        lasting += [words.RotationFromIndicators(found.period[0], found.sources)] * (given is None)
        given = pm.LogNormal.dist(np.log(found.period[0]), found.period[1])
    lifetime, width = (LIFETIME, LIFETIME_WIDTH) if found is None else found.lifetime
    return [star_noise.spots(data, given, pm.LogNormal.dist(np.log(lifetime), width))], lasting


def _prior(period: Parameter) -> Variable:
    if isinstance(period, Variable):
        return period
    days = period.to_value(u.day) if isinstance(period, u.Quantity) else period
    if isinstance(days, bool) or not isinstance(days, Real):
        raise TypeError(
            "rotation_period must be a number of days, or a prior such as "
            f"pm.Normal.dist(23, 2); got {period!r}."
        )
    if not 0 < float(days) < np.inf:
        raise ValueError(f"rotation_period must be positive and finite, in days; got {period}.")
    return pm.LogNormal.dist(np.log(float(days)), _PERIOD_WIDTH)


def _chosen(data: RVData, room: int) -> tuple[list[str], list[Notice]]:
    """The recognised indicators, as far as there is room for their slopes."""
    names = recognised(data)
    while names and len(slopes_on(data, names)) > room:
        names.pop()
    unused = tuple(name for name in data.indicators if name not in names)
    return names, [words.IndicatorsChosen(tuple(names), unused)] if unused else []


def _given(data: RVData, indicators: Sequence[str]) -> tuple[list[str], list[Notice]]:
    several = np.iterable(indicators) and not isinstance(indicators, str)
    names: list[Any] = list(indicators) if several else [indicators]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"indicators must list keys of data.indicators; got {indicators!r}.")
    for name in names:
        require_known("indicator", name, data.indicators)
    usable = {name: bool(slopes_on(data, [name])) for name in names}
    return [name for name in usable if usable[name]], [
        words.IndicatorUnusable(name, star_indicators.FEWEST) for name in usable if not usable[name]
    ]


def _mended(data: RVData, slopes: Sequence[Slope]) -> list[Notice]:
    notices: list[Notice] = []
    for name in dict.fromkeys(slope.name for slope in slopes):
        acts = np.any([slope.points(data) for slope in slopes if slope.name == name], axis=0)
        if filled := int(np.isnan(centred(data, name)[acts]).sum()):
            notices.append(words.IndicatorMended(name, filled, int(acts.sum())))
    return notices
