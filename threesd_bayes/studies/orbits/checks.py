"""Reasons to doubt a sample of orbits."""

import arviz as az
import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.sampler import Chains
from threesd_bayes.planets.posterior import OrbitSpace
from threesd_bayes.results.orbits import aliases_in
from threesd_bayes.studies.orbits.planets import LEFT_OUT, SampledPlanet
from threesd_bayes.words import orbits as words
from threesd_bayes.words.notice import Notice

_HIGHEST_RHAT, _LOWEST_ESS = 1.01, 400
"""For intervals that are quoted (Vehtari et al. 2021, Bayesian Anal. 16, 667)."""
_EDGE, _AT_THE_EDGE = 0.2, 0.01
"""A period is cut off if this share of a peak's width beside an end holds 1% of the draws."""
_PRESSED = 1.45
"""Standard deviations from an end of the user's prior to the median. A posterior that peaks at the
end has at most 1.12, as a half-normal does, and a flat one has 1.73."""
_SETTLED = 0.95
"""With less of the posterior on one alias, a 95% interval would span several."""


def chain_notices(chains: Chains, names: list[str]) -> list[Notice]:
    """Of chains that have not mixed.

    The sampler asks that a share of its draws be effective. Long chains that fall short of that
    may still be long enough.
    """
    if chains.mixed:
        return []
    points = xr.Dataset({"x": (("chain", "draw", "coordinate"), chains.points)})
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved
        rhat = np.nan_to_num(az.rhat(points)["x"].values, nan=np.inf)
        sizes = [az.ess(points, method=method)["x"].values for method in ("bulk", "tail")]
        size = np.nan_to_num(np.min(sizes, axis=0))
        shortfall = np.maximum((rhat - 1) / (_HIGHEST_RHAT - 1), _LOWEST_ESS / size)
    if shortfall[worst := int(shortfall.argmax())] <= 1:
        return []
    return [words.OrbitsNotMixed(names[worst], float(rhat[worst]), float(size[worst]))]


def _edge_notices(planet: SampledPlanet, space: OrbitSpace, frequency: Array) -> list[Notice]:
    """Of draws (M,) that reach an end of their windows, or press against the user's prior."""
    notices, width = list[Notice](), 1 / np.ptp(space.time)
    for end in space.windows.ravel().tolist():
        if (prior := space.period) is not None and not LEFT_OUT < prior.cdf(1 / end) < 1 - LEFT_OUT:
            spread, distance = np.std(1 / frequency), abs(np.median(1 / frequency) - 1 / end)
            if distance < _PRESSED * spread and spread < prior.spread / 2:  # the data have a say
                notices.append(words.PeriodAtPriorEnd(planet.label, 1 / end))
        elif np.mean(np.abs(frequency - end) < _EDGE * min(width, end)) > _AT_THE_EDGE:
            notices.append(words.PeriodNotBounded(planet.label, 1 / end))
    return notices


def planet_notices(planet: SampledPlanet, space: OrbitSpace, periods: Array) -> list[Notice]:
    """Of an ephemeris that the data contradict, and of periods (M,) that are cut or ambiguous."""
    notices: list[Notice] = []
    if planet.off_ephemeris:
        notices.append(words.NoLimitOffEphemeris(planet.label))
    if np.ptp(space.windows) == 0:
        return notices
    aliases = aliases_in(periods, float(np.ptp(space.time)))
    if aliases[0].probability < _SETTLED and not planet.has_limit:
        odds = tuple((alias.period, alias.probability) for alias in aliases)
        notices.append(words.SeveralAliases(planet.label, odds))
    return notices + _edge_notices(planet, space, 1 / periods[aliases[0].draws])
