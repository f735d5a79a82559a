"""Prior and likelihood densities of the draws, and the p-value under a power-scaled prior."""

import numpy as np
import xarray as xr

from threesd_bayes.bridge import pointwise
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.run import ModeResult, Run

POWERS = {"p_value_weaker_prior": 0.8, "p_value_stronger_prior": 1.25}
"""Far enough to show a trend, and near enough to 1 for reweighting (Kallioinen et al. 2024)."""


def power_scaled(run: Run, result: ModeResult) -> dict[str, float | str]:
    """The p-value with the priors raised to each power, by reweighting the draws.

    Only the priors that can move the statistic are scaled: not those of linear terms.
    """
    null, p = run.experiment.source.null, result.tail.p
    if not p.per_draw.any():
        return {}
    draws, linear = result.draws, run.experiment.generator is not None
    total = pointwise.influential_log_prior(null, draws.values, len(draws), linear)
    scaled: dict[str, float | str] = {}
    for name, power in POWERS.items():
        weights = np.exp((power - 1) * total - ((power - 1) * total).max())
        ratio = np.average(p.per_draw, weights=weights) / p.per_draw.mean()
        scaled[name] = float(min(p.value * ratio, 1))
    return scaled


def groups(run: Run, draws: Draws) -> dict[str, xr.Dataset]:
    """``log_likelihood`` and ``log_prior``, as PyMC defines them, with the draws' labels."""
    null, stored = run.experiment.source.null, {}
    model = null.model
    for density in (pointwise.log_likelihood, pointwise.log_prior):
        name, group = (
            density.__name__,
            Draws.of(model, {}, 1).parameters.drop_vars(["chain", "draw"]),
        )
        for variable, array in density(null, draws.values, len(draws)).items():
            dims = [f"{variable}_dim_{axis}" for axis in range(array.ndim - 1)]
            if variable == "rv" and array.shape[1:] == null.data.rv.shape:
                dims = ["observation"]
            elif variable in draws.parameters and draws.values[variable].shape == array.shape:
                dims = [
                    str(d) for d in draws.parameters[variable].dims if d not in ("chain", "draw")
                ]
            group[variable] = (
                ("chain", "draw", *dims),
                array.reshape(*draws.shape, *array.shape[1:]),
            )
        labels = {**draws.parameters.coords, "observation": np.arange(len(null.data))}
        stored[name] = group.assign_coords({d: labels[d] for d in group.dims if d in labels})
    return stored
