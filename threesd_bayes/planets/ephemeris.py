"""Whether the velocities agree with what is known of a planet's period and phase.

An ephemeris on a wrong offset, or a stale one, puts the planet in the wrong phase. Its fitted K is
then too small, and its real signal is left in the data. So each known planet's evidence is also
found with that knowledge taken away, and the two are compared.
"""

from dataclasses import replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import PHASE
from threesd_bayes.planets.system import Companion, PlanetPriors
from threesd_bayes.planets.user_priors import BayesFactor, within_one_peak
from threesd_bayes.words import signals as words

_ODDS = 100
"""Against an ephemeris, at which it is given up. If it is right, data reach such odds with a chance
of 1 / _ODDS at most (Markov's inequality), whatever the planet's amplitude."""
_RESOLVED = 0.5
"""In cycles over the span: how far a peak reaches on each side."""


def reach_of_peak(frequency: Array | float, span: float) -> Array:
    """How far a signal's peak reaches on each side, in cycles per day: a sixth of it at most."""
    return np.minimum(_RESOLVED / span, frequency / 6)


def freed(given: PlanetPriors, span: float) -> PlanetPriors | None:
    """With any phase, and a known period free on its peak. None if neither was known."""
    period, texts = (
        given.period,
        given.words | {"transit_time": BayesFactor().priors()["transit_time"]},
    )
    if period is not None and within_one_peak(period, span):
        frequency = 1 / period.centre
        edges = 1 / (frequency + reach_of_peak(frequency, span) * np.array([1, -1]))
        period = Tabulated(edges, np.ones(1))
        texts["period"] = f"Uniform({edges[0]:.9g}, {edges[1]:.9g})"
    elif period is None or given.transit_time is None:
        return None
    return replace(given, period=period, transit_time=None, words=texts)


def contradicted(log_evidence: float, log_evidence_freed: float) -> bool:
    """From a planet's log Bayes factors under the priors as given, and under the `freed` ones."""
    return bool(log_evidence_freed - log_evidence > np.log(_ODDS))


def mismatch(stated: PlanetPriors, planet: Companion) -> str:
    """In words: how a planet that was fitted with `freed` priors differs from the ``stated``."""
    assert stated.period is not None
    period = stated.period.centre
    if stated.transit_time is None:
        return words.other_period(period, planet.period)
    turns = kepler.longitude_at_transit(planet.orbit) - planet.orbit[PHASE]
    conjunction = planet.epoch + planet.period * (turns - np.rint(turns))
    late = (conjunction - stated.transit_time.centre) / period
    return words.other_phase(float(late - np.rint(late)), period, planet.prior.circular)
