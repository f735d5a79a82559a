"""The planets of a posterior: their priors, their elements and their masses."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from astropy import constants
from astropy import units as u

from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.model.graph.standalone import described, is_graph, tabulated
from threesd_bayes.model.graph.units import in_unit
from threesd_bayes.planets.kepler import FREQUENCY
from threesd_bayes.planets.priors import OrbitPrior
from threesd_bayes.planets.system import Companion, PlanetPriors
from threesd_bayes.planets.user_priors import (
    HIGHEST_FREQUENCY,
    BayesFactor,
    cut_to_range,
    within_one_peak,
)
from threesd_bayes.results.search import tested
from threesd_bayes.studies.limits_curve import minimum_mass, solar_masses
from threesd_bayes.studies.search import Search
from threesd_bayes.words import orbits as words
from threesd_bayes.words import signals


def stellar_prior(given: Any) -> tuple[Tabulated, str]:
    """The star's mass in Suns, as a table and in words, from a number, a Quantity or a prior."""
    if not is_graph(given):
        return Tabulated.at(mass := solar_masses(given)), f"fixed at {mass:.12g}"
    given = in_unit("stellar_mass", given, u.M_sun)
    table = tabulated("stellar_mass", given)
    positive = cut_to_range("stellar_mass", table, 0.0, np.inf, "positive")
    solar_masses(table.centre)
    return positive, described(given, table)


def masses_and_axes(elements: dict[str, Array], star: Array) -> dict[str, Array]:
    """For edge-on orbits with elements (M, J), about stars (M, 1) in Suns: Earth masses and au.

    Each planet orbits the star and the planets inside it together (Jacobi coordinates; Lee & Peale
    2003, ApJ 592, 1201). With M their mass and m its own,
    ``m^3 / (M + m)^2 = P K^3 (1 - e^2)^1.5 / (2 pi G)`` and ``a^3 = G (M + m) (P / 2 pi)^2``.
    """
    period, roundness = elements["period"], np.sqrt(1 - elements["eccentricity"] ** 2)
    draws, inside = np.arange(len(period)), star[:, 0]
    pull, (mass, total) = elements["amplitude"] * roundness, np.empty((2, *period.shape))
    for planet in np.argsort(period, axis=1).T:
        own = draws, planet
        mass[own] = minimum_mass(period[own], pull[own], inside)
        total[own] = inside = inside + mass[own] * u.M_earth.to(u.M_sun)
    cube = constants.G * total * u.M_sun * (period * u.day / (2 * np.pi)) ** 2
    return {"minimum_mass": mass, "semi_major_axis": np.cbrt(cube.to_value(u.au**3))}


_LARGEST = 1e5
"""In m/s: the end of the uniform prior on K, which is the pull of a close stellar companion."""
LEFT_OUT = 1e-6
"""A window that leaves out less of a prior than this has not cut it."""
_OUTSIDE = 1e-9
"""The share of a period's prior that is left out at each end."""


@dataclass(frozen=True, eq=False)
class SampledPlanet:
    """A planet of a search, with the priors of its posterior."""

    companion: Companion
    row: pd.Series
    """Of the search's table."""
    peak: Array
    """(2,): the range of frequency around the search's fit."""
    reach: Array
    """(2,): the range of frequency that the posterior may cover."""
    searched: Array | None
    """(F,): the frequencies among which it may have aliases; None if all its reach is sampled."""

    @property
    def label(self) -> str:
        """As a sentence names it."""
        return words.label(self.companion.name, self.companion.known)

    @property
    def prior(self) -> OrbitPrior:
        """Of its elements."""
        return self.companion.prior

    @property
    def period(self) -> Tabulated | None:
        """The user's prior on the period, in days; None for a log-uniform one."""
        return self.companion.given.period

    @property
    def off_ephemeris(self) -> bool:
        """Whether the data hold a strong signal at its period, but in another phase."""
        return bool(self.row.get("off_ephemeris", False))

    @property
    def flags(self) -> str:
        """The search's doubts, less its rough list of aliases, which the posterior replaces."""
        rough = signals.aliases(self.companion.aliases)
        return self.row["flags"].removeprefix(rough).removeprefix("; ")

    @property
    def has_limit(self) -> bool:
        """Whether it gets an upper limit: it is not known to pull, and its phase is trusted."""
        untested = self.row["given"] and self.companion.fixed_period
        undetected = untested or not self.row["accepted"]
        return bool(undetected and not self.off_ephemeris and not self.prior.amplitude.fixed)

    def priors_in_words(self, windows: Array) -> dict[str, str]:
        """By element, once the period's prior is cut to some ``windows`` (W, 2) of frequency."""
        said = self.companion.given.priors()
        own, kept = None, 0.0
        if self.period is not None:
            own, kept = said["period"], np.ptp(self.period.cdf(1 / windows), axis=1).sum()
        cut = words.period_prior(own, (1 / windows[::-1, ::-1]).tolist())
        return {
            "period": said["period"] if kept > 1 - LEFT_OUT else cut,
            "amplitude": said["amplitude"],
            "eccentricity": said["eccentricity"],
            "omega": words.NO_OMEGA if self.prior.circular else words.ANY_OMEGA,
            "transit_time": said["transit_time"],
        }


def _with_priors_of_a_posterior(planet: Companion, eccentricity: Any) -> Companion:
    """With a uniform K, unless the user knows this planet's; and any ``eccentricity`` given."""
    given, said = planet.given, planet.given.priors()
    if not planet.known or given.amplitude is None:
        given = replace(given, amplitude=Tabulated(np.array([0, _LARGEST]), np.ones(1)))
        said["amplitude"] = words.amplitude_prior(_LARGEST)
    if eccentricity is not None:
        own = PlanetPriors.of(BayesFactor(eccentricity=eccentricity))
        given = replace(given, eccentricity=own.eccentricity)
        said["eccentricity"] = own.priors()["eccentricity"]
    return replace(planet, given=replace(given, words=said), restraint=0.0)


def _searched(found: Search, row: int) -> Array:
    """The frequencies (F,) that a row's step searched; none if it was put in by hand."""
    if (step := tested(found).get(row)) is None:
        return np.empty(0)
    grid = groups_of(step)["periodogram"]
    return grid["frequency"].values[grid["searched"].values == 1]


def _ranges(
    planet: Companion, others: Array, searched: Array, span: float
) -> tuple[Array, Array, Array | None]:
    """`SampledPlanet.peak`, ``reach`` and ``searched``, beside the frequencies of ``others``.

    A peak is one cycle over the span on each side, and ends midway to a neighbour. A longer orbit
    than the span is at most doubled: beyond, the uniform prior on K alone would set the result.
    """
    if planet.fixed_period or not len(searched):
        return planet.window, planet.window, None
    own, period = planet.coordinates[FREQUENCY], planet.given.period
    allowed = np.array([min(own / 2, 1 / span), max(own + 1 / span, searched.max())])
    if period is not None:
        ends = 1 / period.quantile(np.array([1 - _OUTSIDE, _OUTSIDE])).clip(1e-9)
        whole = planet.known or within_one_peak(period, span)
        allowed = ends.clip(max=max(HIGHEST_FREQUENCY, 2 * own)) if whole else allowed.clip(*ends)
    borders = (others + own) / 2
    low = borders[others < own].max(initial=max(own - 1 / span, own / 2))
    high = borders[others > own].min(initial=own + 1 / span)
    return np.clip([low, high], *allowed), allowed, None if period and whole else searched


def sampled_planets(found: Search, eccentricity: Any) -> list[SampledPlanet]:
    """Every known and every accepted planet; or else the one whose period alone was searched."""
    system, span = found.system, float(np.ptp(found.data.time))
    planets = system.planets
    if not planets:
        last = system.rejected
        if last is None or not (last.fixed_period or within_one_peak(last.given.period, span)):
            raise ValueError(words.NO_PLANET)
        planets = (last,)
    frequency, sampled = np.array([planet.coordinates[FREQUENCY] for planet in planets]), []
    for row, planet in enumerate(planets, 1):
        ranges = _ranges(planet, np.delete(frequency, row - 1), _searched(found, row), span)
        own = _with_priors_of_a_posterior(planet, eccentricity)
        sampled.append(SampledPlanet(own, found.signals.loc[row], *ranges))
    return sampled
