"""Copies of any PyMC model, with another mean or other observations."""

from collections.abc import Callable

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.batched import building
from threesd_bayes.model.graph.priors import typical_values
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.reading import error_bars, read_variable
from threesd_bayes.model.likelihood.velocities import find_velocities, observed_values
from threesd_bayes.model.likelihood.wrappers import shifted
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.plain import plain

_PROBE_DRAWS = 9
"""A `GraphProbe` compares two sets of four draws, and an odd number has a middle one."""


@building()
def with_term(data: RVData, model: pm.Model, build: Callable[[], Variable]) -> pm.Model:
    """A copy whose velocities have a term (N,) more in their mean, which is built inside it."""
    find_velocities(data, model)
    copy = cloudpickle.loads(cloudpickle.dumps(plain(model)))
    with copy:
        signal = build()

    velocities = find_velocities(data, copy)
    places = velocities.places
    signal = signal if velocities.unit == 1 else signal / velocities.unit
    others = [variable for variable in copy.observed_RVs if variable not in places]
    sample = typical_values(copy, _PROBE_DRAWS)
    sample |= {v.name: np.array([observed_values(copy, v)] * _PROBE_DRAWS) for v in others}
    probe = GraphProbe({name: copy[name] for name in sample}, sample)
    for variable, place in places.items():
        _move(
            variable, signal if len(places) == 1 else signal[place], error_bars(data)[place], probe
        )
    return copy


def observing(null: Null, dataset: Replicates) -> pm.Model:
    """A copy of the model that observes one simulated data set."""
    model = cloudpickle.loads(cloudpickle.dumps(null.model))
    for name, (series,) in (
        dataset.ancillary_series | null.velocities.split(dataset.series)
    ).items():
        variable = model[name]
        if name in null.ancillary:
            variable.set_value(np.array(series))
            continue
        value = pt.constant(np.array(series), name, dtype=variable.dtype)
        del model.values_to_rvs[model.rvs_to_values[variable]]
        model.rvs_to_values[variable], model.values_to_rvs[value] = value, variable
    return model


def _move(variable: Variable, signal: Variable, errors: Array, probe: GraphProbe) -> None:
    """Add the signal to the variable's distribution, and check that the fit will see it there."""

    def mean() -> Array:
        return probe.values(read_variable(variable, errors, probe).mean, 1)

    before, node = mean(), variable.owner
    # The variable keeps its identity, and so its name, data and place in the model. A stand-in
    # takes over its distribution, which the new one may hold.
    old = node.outputs[variable.index] = variable.type()
    old.owner, old.index = node, variable.index
    new = shifted(old, signal, probe.point)
    new.owner.outputs[new.index] = variable
    variable.owner, variable.index = new.owner, new.index
    rounding = 1e-8 + 1e-14 * np.abs(before)
    if not np.allclose(mean() - before, probe.values(signal, 1), atol=rounding):
        raise ValueError(
            f"No signal can be added to {variable.name!r}: no parameter of its distribution "
            f"({node.op}) just shifts its mean. Use one with a location, such as "
            "pm.Normal or pm.StudentT, or add each signal by hand and call `significance`."
        )
