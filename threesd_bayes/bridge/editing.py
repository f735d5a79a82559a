"""Copies of any PyMC model, with another mean or other observations."""

from collections.abc import Callable

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.graph import Variable

from threesd_bayes.bridge.checks import velocity_variable
from threesd_bayes.bridge.graph import substitute
from threesd_bayes.bridge.likelihood import read_likelihood
from threesd_bayes.bridge.null import Null
from threesd_bayes.bridge.priors import interpreted, typical_values
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data import RVData


def with_term(data: RVData, model: pm.Model, build: Callable[[], Variable]) -> pm.Model:
    """A copy whose velocities have a term (N,) more in their mean, which is built inside it."""
    observed = velocity_variable(data, model).name
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    with copy:
        signal = build()

    point = {copy[n]: pt.as_tensor(x[0]) for n, x in typical_values(copy, 1).items()}
    point |= {v: copy.rvs_to_values[v] for v in copy.observed_RVs if v.name != observed}
    _move(data, copy[observed], signal, point)
    return copy


def observing(null: Null, dataset: Replicates) -> pm.Model:
    """A copy of the model that observes one simulated data set."""
    model = cloudpickle.loads(cloudpickle.dumps(null.model))
    for name, (series,) in (dataset.carried | {null.observed.name: dataset.series}).items():
        variable = model[name]
        if name in null.ancillary:
            variable.set_value(np.array(series))
            continue
        value = pt.constant(np.array(series), name, dtype=variable.dtype)
        del model.values_to_rvs[model.rvs_to_values[variable]]
        model.rvs_to_values[variable], model.values_to_rvs[value] = value, variable
    return model


def _move(data: RVData, variable: Variable, signal: Variable, point: dict) -> None:
    """Add the signal to the variable's location, and check that the fit will see it there."""

    def mean() -> np.ndarray:
        return _at(point, read_likelihood(variable, data, list(point)).mean)

    before = mean()
    if not _shift(variable, signal, point) or not np.allclose(mean() - before, _at(point, signal)):
        raise ValueError(
            f"No signal can be added to {variable.name!r}: no parameter of its distribution "
            f"({variable.owner.op}) just shifts its mean. Use one with a location, such as "
            "pm.Normal or pm.StudentT, or add each signal by hand and call `significance`."
        )


def _at(point: dict, graph: Variable) -> np.ndarray:
    with np.errstate(all="ignore"):  # a shifted scale may leave its domain
        return interpreted([], substitute([graph], point), seed=0)()[0]


def _shift(variable: Variable, signal: Variable, point: dict) -> bool:
    """Move a distribution by the signal, in place, if one of its parameters does just that."""
    node = variable.owner
    if isinstance(node.op, pm.Mixture):
        components = node.inputs[2:]
        along = signal if len(components) > 1 else pt.expand_dims(signal, -1)
        return all(_shift(component, along, point) for component in components)

    parameters, moved = list(node.op.dist_params(node)), _at(point, signal)
    value = moved[::-1].copy()
    density = _at(point, pm.logp(variable, value, warn_rvs=False))
    for i, parameter in enumerate(parameters):
        if parameter.ndim > signal.ndim or not parameter.dtype.startswith(("float", "int")):
            continue
        try:
            new = _rebuilt(variable, [*parameters[:i], parameter + signal, *parameters[i + 1 :]])
            shifted = _at(point, pm.logp(new, value + moved, warn_rvs=False))
        except (TypeError, ValueError, AssertionError):  # this parameter cannot have that shape
            continue
        if np.isfinite(density).any() and np.allclose(shifted, density, rtol=1e-7):
            # The variable keeps its identity, and so its name, data and place in the model.
            new.owner.outputs[new.index] = variable
            variable.owner, variable.index = new.owner, new.index
            return True
    return False


def _rebuilt(variable: Variable, parameters: list[Variable]) -> Variable:
    """The same distribution with other parameters."""
    node = variable.owner
    old = list(node.op.dist_params(node))
    if isinstance(node.op, SymbolicRandomVariable):
        if not all(a.type.is_super(b.type) for a, b in zip(old, parameters, strict=True)):
            return node.op.rv_op(*parameters, size=node.op.size_param(node))
        places = node.op.get_input_output_type_idxs(node.op.extended_signature)[0][2]
    else:
        places = range(len(node.inputs) - len(old), len(node.inputs))
    swaps = dict(zip(places, parameters, strict=True))
    inputs = [swaps.get(i, x) for i, x in enumerate(node.inputs)]
    return node.op.make_node(*inputs).outputs[variable.index]
