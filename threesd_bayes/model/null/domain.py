"""The draws at which PyMC allows the parameters of the observed variables.

A prior may reach outside them, as a normal prior on a scale does. PyMC gives such values no
density, so the model's prior is the one that is written, cut there.
"""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import Batched, Values
from threesd_bayes.model.graph.internals import CheckParameterValue, toposort
from threesd_bayes.model.graph.priors import is_random, log_density
from threesd_bayes.model.null.null import Null


class Domain:
    """Tells which of R draws of a model's free variables lie inside."""

    def __init__(self, null: Null) -> None:
        model, self._known = null.model, null.known
        # The parts check their own priors, and a full matrix is not factorized for this.
        series = [*null.velocities.variables, *null.companions] if null.hand_written else []
        densities = [
            log_density(variable, model.rvs_to_values[variable], model.basic_RVs)
            for variable in series
            if not variable.owner.op.ndim_supp
        ]
        conditions = [
            condition
            for node in toposort(densities, blockers=model.basic_RVs)
            if isinstance(node.op, CheckParameterValue)
            for condition in node.inputs[1:]
            if not is_random(condition, model.basic_RVs)
        ]
        self._conditions = Batched(conditions, null.inputs)

    def __call__(self, values: Values, count: int) -> Array:
        inside = np.ones(count, dtype=bool)
        for condition in self._conditions({**self._known, **values}):
            inside &= condition.reshape(len(condition), -1).all(axis=1)
        return inside
