"""The groups that hold the draws behind a mode's tail."""

import json

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import evaluate
from threesd_bayes.model.graph.priors import is_random
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.pointwise import log_prior
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.results.tails import MOST_ELEMENTS, REWEIGHTED, elements

_PLOTTED = 1000
"""The most draws with equal weights, which are for the eye."""
_FAR = 700.0
"""On a parameter's unconstrained scale: about the logarithm of the largest float."""


def _support(null: Null, name: str, shape: tuple[int, ...]) -> Array:
    """The ends (2, size) of the range that a prior allows; infinite if they are not constants."""
    variable = null.model[name]
    ends = np.full((2, *shape), np.inf).T * [-1, 1]
    transform = null.model.rvs_to_transforms[variable]
    if transform is not None and not variable.owner.op.ndim_supp:
        graphs = [
            transform.backward(np.full(shape, x), *variable.owner.inputs) for x in (-_FAR, _FAR)
        ]
        if not any(is_random(graph, []) for graph in graphs):
            return np.sort([evaluate(graph).ravel() for graph in graphs], axis=0)
    return ends.T.reshape(2, -1)


def of_a_mode(mode: str, outcome: Outcome, with_priors: bool) -> dict[str, xr.Dataset]:
    """``<mode>_tail_weights``, and ``<mode>_tail`` if any replicate reaches the data.

    Only ``with_priors`` can the draws be reweighted later.
    """
    draws, null = outcome.tail_draws, outcome.sample.experiment.generating.null
    # What each replicate draws afresh is not the value that its draw holds.
    kept = [v for v in null.model.free_RVs if v not in null.latent and v.name in draws.values]
    values = {v.name: draws.values[v.name] for v in kept}
    shown = {name: x for name, x in values.items() if x[0].size <= MOST_ELEMENTS}
    if not shown:
        return {}
    count = len(draws.tail)
    columns = elements(Draws.of(null.model, shown, count).parameters)
    shapes = {name: x.shape[1:] for name, x in shown.items()}
    weights = xr.Dataset(
        {
            "value": (("row", "parameter"), np.column_stack(list(columns.values()))),
            "weight": ("row", draws.overall),
            "tail_weight": ("row", draws.tail),
            "family": ("row", draws.family),
        },
        {"row": np.arange(count), "parameter": np.array(list(columns), dtype=object)},
        {"grain": draws.grain, "correlation": draws.correlation, "shapes": json.dumps(shapes)},
    )
    if with_priors and mode in REWEIGHTED:
        logs = log_prior(null, draws.values, count, [null.model[name] for name in shown])
        totals = np.column_stack([x.reshape(count, -1).sum(axis=1) for x in logs.values()])
        lowest, highest = np.hstack([_support(null, *each) for each in shapes.items()])
        weights = weights.assign_coords(variable=np.array(list(shown), dtype=object)).assign(
            log_prior=(("row", "variable"), totals),
            lowest=("parameter", lowest),
            highest=("parameter", highest),
        )
    if not draws.tail.any():
        return {f"{mode}_tail_weights": weights}
    size = outcome.p.exceedances or max(
        np.count_nonzero(draws.tail), draws.overall.all() * _PLOTTED
    )
    index = draws.resampled(min(int(size), _PLOTTED))
    tail = Draws.of(null.model, {name: x[index] for name, x in shown.items()}, len(index))
    return {f"{mode}_tail": tail.parameters, f"{mode}_tail_weights": weights}
