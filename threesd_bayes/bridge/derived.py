"""The deterministic variables of a model, at draws of its free ones."""

import numpy as np

from threesd_bayes.bridge.graph import Batched, Values
from threesd_bayes.bridge.null import Null
from threesd_bayes.core.arrays import Array, blocks


def deterministics(null: Null, values: Values, count: int) -> dict[str, Array]:
    """Arrays (count, ...) by name, with the observed variables at their data."""
    model, parts = null.model, []
    if not model.deterministics:
        return {}
    inputs = null.inputs | {variable.name: variable for variable in model.observed_RVs}
    function = Batched(model.deterministics, inputs)
    for part in blocks(count, 8 if null.is_dense else 256):
        arrays = function(null.observations | {name: x[part] for name, x in values.items()})
        parts.append([np.broadcast_to(x, (len(part), *x.shape[1:])) for x in arrays])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return {variable.name: x for variable, x in zip(model.deterministics, joined, strict=True)}
