"""`star_model`: the null that we recommend for a real star."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pymc as pm

from threesd_bayes.data.activity import FEWEST, centred
from threesd_bayes.data.nights import count_nights
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.data.selection import require_known
from threesd_bayes.model import star_noise
from threesd_bayes.model.build import build_model, checked_parts, recipe_of
from threesd_bayes.model.noise import (
    Periodic,
    QuasiPeriodic,
    Rotation,
    SharedActivity,
    Spots,
    White,
)
from threesd_bayes.model.nuisance import GaussianProcess, Indicator
from threesd_bayes.model.parts import Parameter, Part, Sum
from threesd_bayes.model.star_activity import Slope, cycle_in, recognised, slopes_on
from threesd_bayes.model.star_drift import drift_unless_given
from threesd_bayes.model.star_shared import with_sharing
from threesd_bayes.model.star_spots import spots
from threesd_bayes.words import stars as words
from threesd_bayes.words.notice import Notice, warn

ROTATING = (Rotation, Spots, SharedActivity, QuasiPeriodic, Periodic)
"""The noises whose ``period`` is the star's rotation."""

RECIPE = "star_model (format 4)"
"""The name under which a search stores the call. A release that builds another model from the same
arguments needs a new one."""

_UNBINNED = 0.9
"""With fewer nights than this share of the points, enough share a night to show granulation."""
_POINTS_PER_TERM = 5
"""With fewer points to a linear term, too little of the series would be left for a planet."""


def star_model(
    data: RVData,
    rotation_period: Parameter = None,
    indicators: Sequence[str] | None = None,
    *,
    activity: str = "auto",
    light_curve: Any = None,
    nuisance: Part | None = None,
    noise: Part | None = None,
) -> pm.Model:
    """Build the recommended null for a real star: its activity and its instruments, and no planet.

    The mean has an offset per instrument, a drift of any size or none, and slopes on activity
    indicators. The noise has decaying harmonics of the rotation, a damped random walk, yearly and
    daily errors, the error bars and a jitter per instrument. Where nights hold several points, a
    fast walk stands for granulation. Over two years or more, a small slow process stands for
    the magnetic cycle, and the mean gets a slope on any indicator that shows one. The noise's
    priors are scaled by the error bars and never by the velocities, so they do not grow with a
    planet.

    Parameters
    ----------
    data : RVData
        The N velocities, in m/s.
    rotation_period : float, Quantity, prior or False, optional
        In days. A number is the centre of a prior 8% wide, which the indicators narrow if they show
        it. A ``pm.X.dist(...)`` is used as given. By default the period is taken from the
        indicators or the light curve. If those show none, the spots may have any period, most
        probably 4 to 60 days. A period that keeps its phase in an indicator gets harmonics of its
        own. With False, the model has neither.
    indicators : list of str, optional
        Keys of ``data.indicators``; ``[]`` for none. By default, up to four columns that have the
        headings of activity indicators. Each gets a slope for each instrument that measured it,
        with its gaps interpolated in time.
    activity : {"auto", "shared", "separate"}, default "auto"
        Whether the spots are a `noise.SharedActivity`, which the indicators see too. By default
        they are if the period is known and the indicators pin that process down at the epochs. The
        velocities have no say in the choice.
    light_curve : (time, flux) of shape (M,) each, or an object with those attributes, optional
        Photometry of the star from any dates, with the time in days and the flux in any unit.
    nuisance, noise : parts joined by ``+``, optional
        Further parts, as in `null_model`: a known planet, for example. No term is counted twice:
        an `Offset`, `White` or `Indicator` takes the place of the model's own, a `Polynomial` that
        of its drift, and a rotating noise that of its spots. If that noise has no period, it gets
        the star's.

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
    room = room_for_slopes(data)
    names, notices = _chosen(data) if indicators is None else _given(data, indicators)
    slopes = slopes_on(data, names)
    cycle = cycle_in(data, names)
    slow = [cycle] if cycle and room > len(slopes) else []

    rotation: list[Part] = []
    lasting: list[Notice] = []
    if rotation_period is not False:
        rotation, lasting = spots(data, rotation_period, names, light_curve)
    elif light_curve is not None:
        raise ValueError("light_curve is for the spots, which rotation_period=False leaves out.")

    if rotation_period is not False and (theirs := _rotating([*means, *noises])):
        period = next((part.period for part in rotation if isinstance(part, Spots)), None)
        means, noises = ([_turning(x, period) for x in parts] for parts in (means, noises))
        if period is not None and any(part.period is None for part in theirs):
            rotation = []
        elif rotation_period is None:  # if the user gave two periods, both were asked for
            rotation, lasting = [], [words.LightCurveUnused()] * (light_curve is not None)
    taken = {part.name for part in means if isinstance(part, Indicator)}
    slopes = [slope for slope in slopes if slope.name not in taken]
    notices += _mended(data, slopes)
    left = room - len(slopes) - len(slow)
    rotation = with_sharing(data, activity, rotation, _rotating([*means, *noises]), names, left)

    means = [*drift_unless_given(means), *slopes, *means, *slow]
    white = unless_given(star_noise.white(data), White, noises)
    unbinned = count_nights(data.time) < _UNBINNED * len(data)
    noises = [*white, *rotation, *star_noise.background(data, unbinned), *noises]
    if np.ptp(data.time) > 2 * star_noise.YEAR:
        noises += star_noise.cycle(data, cycle.period(data) if cycle else None)

    given = {"rotation_period": rotation_period, "indicators": indicators, "activity": activity}
    recipe = recipe_of(RECIPE, **given, light_curve=light_curve, nuisance=nuisance, noise=noise)
    model = build_model(data, Sum(tuple(means)), reduce(add, noises), lasting, recipe)
    warn([*notices, *lasting])
    return model


def unless_given(own: Part, kind: type[Part], given: list[Part]) -> list[Part]:
    """The model's own part, unless the user gave one of its kind."""
    return [] if any(isinstance(part, kind) for part in given) else [own]


def _rotating(parts: Sequence[Part]) -> list[Any]:
    """The rotating noises among some parts, and among the kernels of those that are processes."""
    each = (part.kernel if isinstance(part, GaussianProcess) else part for part in parts)
    return [term for part in each for term in part if isinstance(term, ROTATING)]


def _turning(part: Part, period: Parameter) -> Part:
    """The part, with this period if it is a rotating noise that has none."""
    if isinstance(part, GaussianProcess):
        return GaussianProcess(Sum(tuple(_turning(term, period) for term in part.kernel)))
    lacks = isinstance(part, ROTATING) and part.period is None
    return replace(part, period=period) if lacks else part  # type: ignore[call-arg]


def room_for_slopes(data: RVData) -> int:
    """How many linear terms the points allow beside the offsets and the two of a drift."""
    return max(len(data) // _POINTS_PER_TERM - len(data.instruments) - 2, 0)


def default_indicators(data: RVData) -> list[str]:
    """The recognised indicators, as far as there is room for their slopes."""
    names, room = recognised(data), room_for_slopes(data)
    while names and len(slopes_on(data, names)) > room:
        names.pop()
    return names


def _chosen(data: RVData) -> tuple[list[str], list[Notice]]:
    names = default_indicators(data)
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
        words.IndicatorUnusable(name, FEWEST) for name in usable if not usable[name]
    ]


def _mended(data: RVData, slopes: Sequence[Slope]) -> list[Notice]:
    notices: list[Notice] = []
    for name in dict.fromkeys(slope.name for slope in slopes):
        acts = np.any([slope.points(data) for slope in slopes if slope.name == name], axis=0)
        if filled := int(np.isnan(centred(data, name)[acts]).sum()):
            notices.append(words.IndicatorMended(name, filled, int(acts.sum())))
    return notices
