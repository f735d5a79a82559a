"""Reasons to doubt a sample of orbits."""

import arviz as az
import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.modes import mode_gaps
from threesd_bayes.core.mcmc.sampler import Chains
from threesd_bayes.studies.orbits.coordinates import OrbitCoordinates
from threesd_bayes.words import orbits as words
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.samplers import ModesMayBeMissing

_HIGHEST_RHAT, _LOWEST_ESS = 1.01, 400
"""For intervals that are quoted (Vehtari et al. 2021, Bayesian Anal. 16, 667)."""
_EDGE, _AT_THE_EDGE = 0.1, 0.01
"""A period is cut off if the outer tenth of its range, in the logarithm, holds 1% of the draws."""
_LEFT_OUT = 1e-6
"""A window that leaves out less of a prior than this has not cut it."""


def chain_notices(chains: Chains, names: list[str]) -> list[Notice]:
    """Of chains that have not mixed, and of modes that may be missing.

    The sampler asks that a share of its draws be effective. Long chains that fall short of that
    may still be long enough, unless their fault is in the weights of separate modes.
    """
    notices: list[Notice] = []
    if chains.unconfirmed is not None:
        notices.append(ModesMayBeMissing(names[chains.unconfirmed].strip("'")))
    if chains.mixed:
        return notices
    points = xr.Dataset({"x": (("chain", "draw", "coordinate"), chains.points)})
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved
        rhat = np.nan_to_num(az.rhat(points)["x"].values, nan=np.inf)
        sizes = [az.ess(points, method=method)["x"].values for method in ("bulk", "tail")]
        size = np.nan_to_num(np.min(sizes, axis=0))
        shortfall = np.maximum((rhat - 1) / (_HIGHEST_RHAT - 1), _LOWEST_ESS / size)
    split = mode_gaps(chains.points[..., chains.slowest].reshape(-1, 1))[0] > 1
    worst = chains.slowest if split else int(shortfall.argmax())
    if split or shortfall[worst] > 1:
        notices.append(words.OrbitsNotMixed(names[worst], float(rhat[worst]), float(size[worst])))
    return notices


def period_notices(coordinates: OrbitCoordinates, periods: Array) -> list[Notice]:
    """Of periods (M, J) that reach an end of their window, unless the user's prior ends there."""
    notices: list[Notice] = []
    for planet, (ends, own) in enumerate(zip(1 / coordinates.windows, periods.T, strict=True), 1):
        for end in ends:
            below = 0.5 if coordinates.period is None else coordinates.period.cdf(end)
            near = np.abs(np.log(own / end)) < _EDGE * np.log(ends[0] / ends[1])
            if near.mean() > _AT_THE_EDGE and _LEFT_OUT < below < 1 - _LEFT_OUT:
                notices.append(words.PeriodNotBounded(planet, float(end)))
    return notices
