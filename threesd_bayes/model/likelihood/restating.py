"""A model with the same density as a user's, in which a stationary covariance is cheap and exact.

Only our own batched code evaluates it. PyMC's samplers get the model as it was written.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Apply, Op, Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.model.graph.batched import substitute


class StationaryMatrix(Op):
    """The covariance (N, N) at times (N,), of white variances (N,) and terms (K, 8)."""

    __props__ = ()
    gufunc_signature = "(n),(n),(k,m)->(n,n)"

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x) for x in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=tensors[0].type.shape * 2)])

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list) -> None:
        time, white, terms = inputs
        outputs[0][0] = Stationary(time, white[None], terms[None]).matrix()[0]


def restated(model: pm.Model, equivalents: Mapping[Variable, Variable]) -> pm.Model:
    """A copy of a model, with an equivalent distribution in place of some observed variables.

    It shares all other variables with the model, and none of them may depend on those.
    """
    if not equivalents:
        return model

    def swap(x: Any) -> Any:
        return equivalents.get(x, x) if isinstance(x, Variable) else x

    other = object.__new__(type(model))  # PyMC's own copy would clone every variable
    vars(other).update(vars(model))
    for name, table in vars(model).items():
        if isinstance(table, dict):
            setattr(other, name, {swap(key): swap(x) for key, x in table.items()})
    other.observed_RVs = list(map(swap, model.observed_RVs))
    if model.potentials:
        kept = {variable: swap(variable) for variable in model.basic_RVs}
        other.potentials = substitute(model.potentials, kept, checked=True)
    return other
