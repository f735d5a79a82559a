"""The log density of each element of a model's variables, at draws of its parameters."""

from collections.abc import Sequence

import numpy as np
from pytensor.graph import Variable

from threesd_bayes.bridge.graph import Batched, Values
from threesd_bayes.bridge.null import Null
from threesd_bayes.bridge.priors import lineage, log_density
from threesd_bayes.core.arrays import Array, blocks


def _log_densities(
    null: Null, variables: Sequence[Variable], values: Values, count: int
) -> dict[str, Array]:
    """Of each element of these variables, on the model's own scale: arrays (count, ...)."""
    model, observed = null.model, null.model.observed_RVs
    given = [model.rvs_to_values[v] if v in observed else v for v in variables]
    graphs = [log_density(v, x, model.basic_RVs) for v, x in zip(variables, given, strict=True)]
    function, parts = Batched(graphs, null.inputs), []
    for part in blocks(count, 8 if null.is_dense else 256):
        arrays = function(null.observations | {name: x[part] for name, x in values.items()})
        parts.append([np.broadcast_to(x, (len(part), *x.shape[1:])) for x in arrays])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return {variable.name: array for variable, array in zip(variables, joined, strict=True)}


def log_likelihood(null: Null, values: Values, count: int) -> dict[str, Array]:
    """At ``count`` draws: the velocities' under "rv", and any other observed series' by name."""
    arrays = _log_densities(null, null.model.observed_RVs, values, count)
    return {"rv" if name == null.observed.name else name: x for name, x in arrays.items()}


def log_prior(null: Null, values: Values, count: int) -> dict[str, Array]:
    """Of each free variable at ``count`` draws."""
    return _log_densities(null, null.model.free_RVs, values, count)


def influential_log_prior(null: Null, values: Values, count: int, linear: bool) -> Array:
    """The sum (count,) of the priors that can move the statistic, ``linear`` terms' if they do."""
    moving = [*null.noise, *null.nonlinear, *(null.linear if linear else [])]
    variables = [v for v in lineage(moving, null.model.free_RVs) if v not in null.latent]
    densities = _log_densities(null, variables, values, count).values() if variables else []
    return sum((x.reshape(count, -1).sum(axis=1) for x in densities), np.zeros(count))
