"""`BayesFactor`: the priors of the planet that is tested against none."""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from astropy import units as u
from astropy.time import Time
from scipy import stats

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.periodogram.grid import (
    OVERSAMPLING,
    default_frequency,
    lattice_step,
    require_grid_within_limits,
)
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.data.arrays import as_days
from threesd_bayes.model.graph.standalone import described, is_graph, tabulated
from threesd_bayes.model.graph.units import in_unit
from threesd_bayes.model.nuisance.keplerian import KIPPING
from threesd_bayes.planets.aliases import DECISIVE, LOWEST, PEAK
from threesd_bayes.planets.kepler import MOST_ECCENTRIC
from threesd_bayes.planets.priors import OrbitPrior

_COMMON, _BEYOND = 200.0, 0.2
"""The default prior on the period is log-uniform, and an octave beyond so many days has this
weight. Red noise makes its false peaks at those periods, where a planet within reach is a giant
and needs no help from the prior."""
_DAILY, _NEAR_DAILY = 0.05, 0.05
"""Within so many cycles per day of a whole frequency, the prior has this weight. Nightly sampling
copies every variation slower than 20 d there, and no null has the star's own exactly. So such a
peak is seldom a planet, and must fit clearly better than its slow alias."""
_GRID_TOP, GRID_NODES = 4.0, 3
"""The default grid reaches so many cycles per day, as ultra-short planets do, even if no night has
two points: the hours of the nights tell them from their aliases. Each peak is fitted between the
nodes, so this many to a peak's width are enough."""
_KNEE, _LARGEST = 0.5, 5e5
"""The default prior on K is ``1 / (K + knee)`` up to the largest, both in standard errors of K. It
favours no size. In m/s, the share of it that is too small to see would grow with the noise, and a
noisy star would have a high Bayes factor for that alone (compare Zellner's g-prior)."""
_COMPACT = 0.05
"""The scale of a Rayleigh distribution of eccentricities in systems of small planets (Van Eylen &
Albrecht 2015, ApJ 808, 126). The default prior is half this, and half `KIPPING`."""
_STRAY = 1e-3
"""The share of a prior that may lie outside its parameter's range, and is cut off."""
_UNSEARCHED = 1e-5
"""The share of a period's prior that the grid may leave out at each end."""
HIGHEST_FREQUENCY, _TOO_SHORT = 6.0, 0.05
"""In cycles per day: four hours is the shortest period of any planet. A prior's tail beyond it is
cut off, if it holds no more than this share."""
_FEWEST_NODES = 33
"""Across a narrow prior on the period, which is taken as constant around each node."""
_RANGES = {
    "period": (u.day, 0.0, np.inf, "positive, in days"),
    "amplitude": (u.m / u.s, 0.0, np.inf, "positive, in m/s"),
    "eccentricity": (u.one, 0.0, 1.0, "from 0 to below 1"),
    "transit_time": (u.day, -np.inf, np.inf, "a finite time in days"),
}
_DEFAULTS = {
    "period": f"log-uniform, {_BEYOND:g} times as dense beyond {_COMMON:g} d, and {_NEAR_DAILY:g} "
    f"times within {_DAILY:g} per day of a whole frequency",
    "amplitude": "proportional to 1 / (K + half its standard error), over six decades",
    "eccentricity": "half Beta(0.867, 3.03), half Rayleigh(0.05); times 1 - (P / 1 d)^(-2/3)",
    "transit_time": "any phase",
}


def cut_to_range(name: str, table: Tabulated, low: float, high: float, meaning: str) -> Tabulated:
    """A prior without its stray tails. One with more outside its range is refused."""
    if (stray := 1 - float(np.diff(table.cdf(np.array([low, high])))[0])) > _STRAY:
        raise ValueError(
            f"{name} must be {meaning}, but {stray:.1%} of its prior is not. Bound the prior, "
            "with pm.TruncatedNormal.dist for example."
        )
    inside = (table.edges[:-1] >= low) & (table.edges[1:] <= high)
    return Tabulated.of(table.edges, table.mass * inside)


def prior_table(name: str, given: Any) -> Tabulated:
    """The number or the prior that a user gave for one of a planet's parameters, checked."""
    unit, low, high, meaning = _RANGES[name]
    if is_graph(given):
        return cut_to_range(name, tabulated(name, in_unit(name, given, unit)), low, high, meaning)
    value = as_days(given).item() if isinstance(given, Time) else given
    value = value.to_value(unit) if isinstance(value, u.Quantity) else value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(
            f"{name} must be one number, a prior such as pm.LogNormal.dist(1, 2), or None for the "
            f"default; got {given!r}."
        )
    if not (low < float(value) < high or (name == "eccentricity" and value == 0)):
        raise ValueError(f"{name} must be {meaning}; got {given}.")
    return Tabulated.at(min(float(value), MOST_ECCENTRIC if name == "eccentricity" else np.inf))


def _default_cdf(frequency: Array) -> Array:
    """Of the frequency, up to a factor and a constant."""
    plain = _BEYOND * np.log(frequency) + (1 - _BEYOND) * np.log(frequency.clip(1 / _COMMON))
    whole = np.arange(1, HIGHEST_FREQUENCY + 1)
    daily = np.log(np.clip(frequency[..., None], whole - _DAILY, whole + _DAILY)).sum(axis=-1)
    return plain - (1 - _NEAR_DAILY) * daily


@dataclass(frozen=True, eq=False, repr=False)
class BayesFactor:
    """The test of one Keplerian planet against none. Pass it as ``test=``.

    The statistic is the natural logarithm of the Bayes factor, with the noise refitted under each
    hypothesis and outliers set aside. Every replicate goes through it too, so its p-value holds
    even where the integral is approximate. ``test="bayes-factor"`` stands for ``BayesFactor()``,
    and ``print(BayesFactor())`` lists the default priors.

    Each parameter is a number, which fixes it; a ``pm.X.dist(...)``; or an expression of one for
    which ``pm.logp`` works.

    Parameters
    ----------
    period : float, Quantity or prior, optional
        In days. The grid of frequencies then covers this prior, down to four hours. If
        ``frequency=`` or ``exclude=`` leaves part of it out, the rest is normalized again.
    amplitude : float, Quantity or prior, optional
        The semi-amplitude K in m/s, which is positive.
    eccentricity : float or prior, optional
        From 0 to below 1. The argument of periastron is uniform.
    transit_time : float, Time or prior, optional
        The time of one transit in days, on the scale of ``data.time``. It fixes the phase, so only
        a pull in the right direction counts.

    Examples
    --------
    >>> test = BayesFactor(period=0.3693038, transit_time=2457582.9360, eccentricity=0)
    >>> idata = significance(data, model, test=test)
    """

    NAME: ClassVar[str] = "bayes-factor"

    period: Any = None
    amplitude: Any = None
    eccentricity: Any = None
    transit_time: Any = None
    _tables: dict[str, Tabulated] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in _RANGES}
        self._tables.update(
            {name: prior_table(name, x) for name, x in given.items() if x is not None}
        )

    def priors(self) -> dict[str, str]:
        """Each parameter's prior, in words."""

        def text(name: str) -> str:
            if (table := self._tables.get(name)) is None:
                return _DEFAULTS[name]
            if table.fixed:
                return f"fixed at {table.centre:.15g}"
            return described(in_unit(name, getattr(self, name), _RANGES[name][0]), table)

        return {name: text(name) for name in _RANGES}

    def __repr__(self) -> str:
        return "\n".join(["BayesFactor", *(f"  {n}: {x}" for n, x in self.priors().items())])


@dataclass(frozen=True, eq=False, repr=False)
class AnyPlanets(BayesFactor):
    """The test of any more planets against none, with the default priors."""

    NAME: ClassVar[str] = "any-planets"

    earlier: tuple[tuple[float, float], ...] = ()
    """The frequency (cycles per day) and the semi-amplitude (m/s) of each planet in the null."""


def grid_of(test: BayesFactor, time: Array) -> Array:
    """The frequencies (F,) to search, unless the user lists them."""
    span = float(np.ptp(time))
    if (period := test._tables.get("period")) is None:
        highest = default_frequency(time, require_grid_within_limits)[-1]
        if lattice_step(time) is None:  # beyond a lattice's Nyquist frequency are only copies
            highest = max(highest, _GRID_TOP)
        count = int((highest * span - LOWEST) * GRID_NODES) + 1
        require_grid_within_limits(count)
        return (LOWEST + np.arange(count) / GRID_NODES) / span
    if period.fixed:
        return 1 / period.edges
    high, low = 1 / period.quantile(np.array([_UNSEARCHED, 1 - _UNSEARCHED]))
    high = min(high, max(HIGHEST_FREQUENCY, 2 / period.centre))
    if (left_out := float(period.cdf(np.array(1 / high)))) > _TOO_SHORT:
        raise ValueError(
            f"{left_out:.0%} of the prior of the period lies below {1 / high:.2g} d, where no "
            "planet orbits. Give it a lower bound, as in pm.Truncated.dist(prior, lower=0.5)."
        )
    count = max(int((high - low) * span * OVERSAMPLING) + 2, _FEWEST_NODES)
    require_grid_within_limits(count)
    return np.linspace(low, high, count)


def frequency_cdf(test: BayesFactor) -> Callable[[Array], Array]:
    """The prior's distribution of the frequency, up to a factor and a constant."""
    if (period := test._tables.get("period")) is None:
        return _default_cdf
    return lambda frequency: -period.cdf(1 / frequency)


def cdf_of_aliases(test: BayesFactor, time: Array, top: float) -> Callable[[Array], Array]:
    """`frequency_cdf`, for the aliases of a peak on a grid that ends at the frequency ``top``.

    A user who cuts the default grid short doubts the periods beyond it, so those must win by
    `DECISIVE` odds.
    """
    cdf, default = frequency_cdf(test), test.period is None
    if not default or top >= default_frequency(time)[-1] - PEAK / np.ptp(time):
        return cdf
    return lambda x: cdf(x) - (1 - np.exp(-DECISIVE)) * cdf(x.clip(top))


def orbit_prior(test: BayesFactor, frequency: Tabulated | None, time: Array) -> OrbitPrior:
    """All the priors, with times counted from the middle of these epochs."""
    sizes = np.geomspace(_KNEE, _LARGEST + _KNEE, 400)
    amplitude = Tabulated.of(sizes - _KNEE, np.diff(np.log(sizes)))
    edges = np.linspace(0, 1, 200) ** 2
    both = stats.beta.cdf(edges, *KIPPING) + stats.rayleigh.cdf(edges, scale=_COMPACT)
    eccentricity = Tabulated.of(edges, np.diff(both))
    middle = reference_epoch(time)
    if (transit := test._tables.get("transit_time")) is not None:
        transit = Tabulated(transit.edges - middle, transit.mass)
    given = test._tables.get("amplitude", amplitude), test._tables.get("eccentricity", eccentricity)
    return OrbitPrior(frequency, *given, transit, test.eccentricity is None, test.amplitude is None)


def within_one_peak(period: Tabulated | None, span: float) -> bool:
    """Whether a prior on the period is that of one planet, known from other data."""
    if period is None:
        return False
    return bool(np.ptp(1 / period.quantile(np.array([0.01, 0.99]))) * span < 1)


def names_one_planet(test: BayesFactor, span: float) -> bool:
    """Whether the priors are one planet's: a transit's time, or a period within one peak."""
    return test.transit_time is not None or within_one_peak(test._tables.get("period"), span)


def is_listed(test: BayesFactor) -> bool:
    """Whether the period is one number."""
    return "period" in test._tables and test._tables["period"].fixed
