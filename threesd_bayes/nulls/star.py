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

from threesd_bayes.bridge.likelihood.pieces import Pieces
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.data.selection import require_known
from threesd_bayes.noise import Exponential, Spots
from threesd_bayes.nuisance import Polynomial
from threesd_bayes.nulls import star_indicators
from threesd_bayes.nulls.build import build_model
from threesd_bayes.nulls.star_indicators import Slope, centred, recognised, slopes_on
from threesd_bayes.nulls.star_rotation import rotation_in
from threesd_bayes.parts import Builder, Parameter, Part, log_range
from threesd_bayes.words import stars as words
from threesd_bayes.words.notice import Notice, warn

_PERIOD_WIDTH = 0.08  # differential rotation moves the period of a spot by about this share
_POINTS_PER_TERM = 5
_NIGHT = 0.4  # days


def star_model(
    data: RVData, rotation_period: Parameter = None, indicators: Sequence[str] | None = None
) -> pm.Model:
    """Build the recommended null for a real star: its activity, and no planet.

    The mean has an offset per instrument, a quadratic trend, and slopes on activity indicators.
    The noise has six harmonics of the rotation (`noise.Spots`), a damped random walk, the error
    bars and a jitter per instrument. Where nights hold several points, a second, fast walk stands
    for granulation. Test it with `search`, or with ``test="likelihood-ratio"``.

    Parameters
    ----------
    data : RVData
        The N velocities, in m/s.
    rotation_period : float, Quantity or prior, optional
        In days. A number is the centre of a prior 8% wide; a ``pm.X.dist(...)`` is used as given.
        By default it is taken from the indicators. If they show none, the model has no rotation.
        A warning says which happened.
    indicators : list of str, optional
        Keys of ``data.indicators``; ``[]`` for none. By default, up to four columns that have the
        headings of activity indicators. Each gets a slope for each instrument that measured it,
        with its gaps interpolated in time.

    Returns
    -------
    pymc.Model
        As from `null_model`. ``print(model.str_repr())`` lists the priors.

    Examples
    --------
    >>> model = star_model(data, rotation_period=23, indicators=["fwhm", "bis", "rhk"])
    """
    require_data(data)
    period = None if rotation_period is None else _prior(rotation_period)
    terms = len(data) // _POINTS_PER_TERM - len(data.instruments)
    trend = Polynomial(int(np.clip(terms, 0, 2)))
    if indicators is None:
        names, notices = _chosen(data, terms - trend.degree)
    else:
        names, notices = _given(data, indicators)
    slopes = slopes_on(data, names)
    notices += _mended(data, slopes)

    lasting: list[Notice] = []  # every result of the model repeats these
    if period is None and (found := rotation_in(data, names)):
        period, lasting = _prior(found[0]), [words.RotationFromIndicators(*found)]
    elif period is None:
        lasting = [words.RotationNotCovered(tuple(names))]
    noise = [*([] if period is None else [Spots(period)]), *_red_noise(data)]

    model = build_model(data, reduce(add, slopes, trend), reduce(add, noise), lasting)
    warn([*notices, *lasting])
    return model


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


class _Walk(Exponential):
    """A damped random walk that is thought small beside the scatter, which holds the planets."""

    def build(self, builder: Builder) -> Pieces:
        sigma = pm.LogNormal.dist(np.log(builder.scatter / 4), 1.2)
        return Exponential(sigma, self.timescale, name=self.name).build(builder)


def _red_noise(data: RVData) -> list[Part]:
    """A walk over days to years, and one over hours if enough points share a night."""
    gaps, span = np.diff(data.time), float(np.ptp(data.time))
    if span < 10 * _NIGHT:
        return [_Walk(name="red")]
    parts: list[Part] = [_Walk(timescale=log_range(1, span), name="red")]
    if np.mean(gaps < _NIGHT) > 0.1:
        parts.append(_Walk(timescale=log_range(0.02, 1), name="granulation"))
    return parts
