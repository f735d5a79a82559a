"""Checks of Markov chains."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.labels import ROOT
from threesd_bayes.montecarlo.sources.labelling import statistics_of
from threesd_bayes.words import samplers
from threesd_bayes.words.notice import Notice

_HIGHEST_RHAT, _LOWEST_ESS = 1.02, 100
"""Past these the user is warned. They are lenient, as a p-value uses only about 100 draws."""
_SHORTEST_CHAIN = 8
"""Draws, below which no autocorrelation can be estimated."""


def effective_size(chains: Array) -> float:
    """The effective number of the values (chain, draw) for their mean, at most their number."""
    if chains.shape[1] < _SHORTEST_CHAIN or np.ptp(chains) == 0:
        return float(chains.size)
    dataset = xr.Dataset({"x": (("chain", "draw"), chains / np.abs(chains).max())})
    return float(
        np.clip(np.nan_to_num(az.ess(dataset, method="mean")["x"], nan=np.inf), 1, chains.size)
    )


def _worst(diagnostic: Any, sign: int) -> tuple[float, str]:
    """A diagnostic's highest (``sign`` 1) or lowest (-1) value, and the variable that has it."""
    values = {str(name): sign * np.asarray(x) for name, x in diagnostic.data_vars.items()}
    value, name = max((float(np.nan_to_num(x, nan=np.inf).max()), n) for n, x in values.items())
    return sign * value, name


def chain_notices(groups: Mapping[str, xr.Dataset], names: set[str]) -> list[Notice]:
    """Doubts about these variables' chains: lost modes, R-hat, effective size and divergences."""
    posterior, sizes = groups["posterior"][sorted(names)], groups["posterior"].sizes
    doubts = {
        "unconfirmed_modes": samplers.ModesMayBeMissing,
        "unweighed_modes": samplers.ModesNotWeighed,
    }
    attrs, given = groups["posterior"].attrs, ROOT in groups  # only idata= has a root
    notices: list[Notice] = [kind(attrs[name]) for name, kind in doubts.items() if name in attrs]
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved
        if names and sizes["chain"] < 2:
            notices.append(samplers.OneChain())
        elif names and (worst := _worst(az.rhat(posterior), 1))[0] > _HIGHEST_RHAT:
            notices.append(samplers.ChainsDisagree(worst[1], worst[0], _HIGHEST_RHAT, given))
        if names and (worst := _worst(az.ess(posterior), -1))[0] < _LOWEST_ESS:
            notices.append(
                samplers.FewEffectiveDraws(worst[1], max(worst[0], 0), _LOWEST_ESS, given)
            )
    if divergences := int(np.sum(statistics_of(groups).get("diverging", 0))):
        notices.append(samplers.Divergences(divergences, sizes["chain"] * sizes["draw"], given))
    return notices
