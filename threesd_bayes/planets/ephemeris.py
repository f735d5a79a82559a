"""Whether the velocities agree with what is known of a planet's period and phase.

An ephemeris on a wrong offset, or a stale one, puts the planet in the wrong phase. Its fitted K is
then too small, and its real signal is left in the data. So each known planet's evidence is also
found with that knowledge taken away, and the two are compared.
"""

from dataclasses import replace

import numpy as np

from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.aliases import DECISIVE, reach_of_peak
from threesd_bayes.planets.kepler import PHASE
from threesd_bayes.planets.system import Companion, PlanetPriors
from threesd_bayes.planets.user_priors import BayesFactor, within_one_peak
from threesd_bayes.words import signals as words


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
    """From a planet's log Bayes factors under the priors as given, and under the `freed` ones.

    If the ephemeris is right, data reach odds of 100 against it with a chance of 1% at most, by
    Markov's inequality.
    """
    return bool(log_evidence_freed - log_evidence > DECISIVE)


def mismatch(planet: Companion) -> str:
    """In words: how a planet that is `freed` differs from what the user stated. Else empty."""
    if (stated := planet.stated) is None or stated.period is None:
        return ""
    period = stated.period.centre
    if stated.transit_time is None:
        return words.other_period(period, planet.period)
    turns = kepler.longitude_at_transit(planet.orbit) - planet.orbit[PHASE]
    conjunction = planet.epoch + planet.period * (turns - np.rint(turns))
    late = (conjunction - stated.transit_time.centre) / period
    return words.other_phase(float(late - np.rint(late)), period, planet.prior.circular)
