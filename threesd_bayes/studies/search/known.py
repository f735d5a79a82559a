"""The planets that a search is told of: how they enter its system, and how each is tested."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.power import Whitened, periodogram
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.data import RVData
from threesd_bayes.planets import ephemeris
from threesd_bayes.planets.known import Planet, known_planets, read_planets
from threesd_bayes.planets.model import written_orbits
from threesd_bayes.planets.null import WithPlanets
from threesd_bayes.planets.system import Companion, PlanetPriors, System
from threesd_bayes.planets.system_fit import LinearOrbits, SystemFit
from threesd_bayes.planets.user_priors import frequency_cdf, grid_of, within_one_peak
from threesd_bayes.statistics.detection import observe
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.grid import searched_mask
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.planets import OrbitInTheNull


def _as_planet(arguments: Mapping[str, Any] | None) -> Planet | None:
    """None if no `Planet` can state them: a `Keplerian` may have a negative K, for example."""
    try:
        return None if arguments is None else Planet(**arguments)
    except (TypeError, ValueError):
        return None


def stated_planets(
    data: RVData, model: pm.Model, planets: Any
) -> tuple[dict[str, PlanetPriors], list[Notice]]:
    """The priors of those in ``planets=``, and then of each `Keplerian` in the model, by name."""
    written = {name: _as_planet(x) for name, x in written_orbits(model).items()}
    if planets is not None and not isinstance(planets, Mapping):
        planets = read_planets(planets)
    if twice := [name for name in planets or {} if name in written]:
        raise ValueError(
            f"{twice[0]!r} is both in planets= and a Keplerian of the model. Keep one of the two."
        )
    both = dict(planets or {}) | {name: x for name, x in written.items() if x is not None}
    priors = {name: PlanetPriors.of(x) for name, x in known_planets(both, data).items()}
    return priors, [OrbitInTheNull(name) for name, x in written.items() if x is None]


def _located(data: RVData, fit: SystemFit, given: PlanetPriors) -> Companion:
    """A planet at its most probable period, away from those that the fit has."""
    span, grid = float(np.ptp(data.time)), grid_of(given, data.time)
    frequency = grid[0]
    if len(grid) > 1:
        power = periodogram(Whitened(), fit.linear, TrigTable(data.time, grid), None, False)[0][0]
        mass = np.gradient(frequency_cdf(given)(grid))
        if not within_one_peak(given.period, span):
            mass = mass * searched_mask(grid, fit.system.peaks(span))
        frequency = grid[np.argmax(np.where(mass > 0, power + np.log(mass.clip(1e-300)), -np.inf))]
    return Companion.at(frequency, given.window_about(frequency, span), given, data.time)


def entered(alone: Detector, priors: Mapping[str, PlanetPriors]) -> System:
    """The system of these planets, fitted together.

    Each first enters without its ephemeris, so that a wrong one leaves no signal in the data to
    hide that another is wrong too.
    """
    if not priors:
        return System()
    return checked(alone, _with_known(alone, System(), priors, doubted=priors), len(priors))


def checked(alone: Detector, system: System, count: int) -> System:
    """With each of its first planets on the user's ephemeris, unless the data contradict that.

    A planet that the system lacks can hide a contradiction or mimic one, so this is asked again
    whenever the system grows.
    """
    known, fit = system.planets[:count], alone.system_fit(system)
    doubted = {x.name for j, x in enumerate(known) if _is_contradicted(alone, fit, j)}
    if doubted == {x.name for x in known if x.stated}:
        return system
    rest = replace(system, planets=system.planets[count:])
    return _with_known(alone, rest, {x.name: x.stated or x.given for x in known}, doubted)


def checked_peak(alone: Detector, others: LinearOrbits | None, peak: SystemFit) -> SystemFit:
    """The same check, for the peak of a step whose test has one planet's ephemeris."""
    (planet,) = peak.system.planets
    stated = planet.given
    if planet.fixed_period and stated.period is None:  # it came as period=
        stated = stated.fixing(period=planet.period)
    if (detector := _rival(alone, others, stated, None)) is None:
        return peak
    peak = observe(detector, Seeds(0), with_aliases=False).peak
    planets = (replace(peak.system.planets[0], stated=stated),)
    return replace(peak, system=replace(peak.system, planets=planets))


def _is_contradicted(alone: Detector, fit: SystemFit, index: int) -> bool:
    """Whether the data contradict one planet's ephemeris, given all the other planets."""
    planet, exclude = fit.system.planets[index], _excluded(fit.system, index, alone.span)
    others = fit.linearized(without=index) if len(fit.system.planets) > 1 else None
    return _rival(alone, others, planet.stated or planet.given, exclude) is not None


def _rival(
    alone: Detector, others: LinearOrbits | None, stated: PlanetPriors, exclude: Any
) -> Detector | None:
    """The test of a planet without its ephemeris, if the data decide for that; otherwise None."""
    if (free := ephemeris.freed(stated, alone.span)) is None:
        return None
    null = WithPlanets(alone.parameterization, others) if others else alone.parameterization
    given = Detector(alone.data, null, DetectorOptions(test=stated, exclude=exclude))
    rival = given.with_options(DetectorOptions(test=free, exclude=exclude))
    logs = (x.statistic(given.observed, given.optimum).statistic[0] for x in (given, rival))
    return rival if ephemeris.contradicted(*logs) else None


def _with_known(
    alone: Detector, rest: System, priors: Mapping[str, PlanetPriors], doubted: Collection[str]
) -> System:
    """Known planets, and after them those of a system. The ``doubted`` lose their ephemerides.

    Those whose periods are best known are fitted first, so that no other can take their peaks.
    """
    fit = alone.system_fit(rest)
    for name in sorted(priors, key=lambda name: np.ptp(grid_of(priors[name], alone.data.time))):
        free = ephemeris.freed(priors[name], alone.span) if name in doubted else None
        planet = _located(alone.data, fit, free or priors[name])
        planet = replace(planet, name=name, known=True, stated=free and priors[name])
        fit = fit.with_planet_at(planet, thorough=False)
    by_name = {planet.name: planet for planet in fit.system.planets}
    order = [*priors, *(planet.name for planet in rest.planets)]
    return fit.only(tuple(by_name[name] for name in order)).system


def _excluded(system: System, index: int, span: float) -> list[tuple[float, float]] | None:
    """The others' peaks, if one planet's period is so little known that it could take them."""
    planet, others = system.planets[index], system.peaks(span)
    del others[index]
    return None if within_one_peak((planet.stated or planet.given).period, span) else others


def options_of_its_test(
    options: SignificanceOptions, data: RVData, system: System, index: int
) -> SignificanceOptions:
    """The Bayes factor under one planet's own priors; or, if an option rules that out, the Max test
    at its own periods.
    """
    given = system.planets[index].stated or system.planets[index].given
    exclude = _excluded(system, index, float(np.ptp(data.time)))
    options = replace(options, frequency=None, period=None, exclude=exclude)
    if options.recommended_test != "max":
        return replace(options, test=given)
    if len(grid := grid_of(given, data.time)) == 1:
        return replace(options, test="max", period=1 / grid)
    return replace(options, test="max", frequency=grid)
