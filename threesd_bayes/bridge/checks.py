"""Checks that a model is one of these data, made before any long work."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.bridge.graph import Batched, Values, evaluate, substitute
from threesd_bayes.bridge.marks import Built, marked
from threesd_bayes.bridge.priors import interpreted
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData


def observed_values(model: pm.Model, variable: Variable) -> Array:
    """What an observed variable was given."""
    return evaluate(model.rvs_to_values[variable])


def velocity_variable(data: RVData, model: Any) -> Variable:
    """The observed variable that holds ``data.rv``."""
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"model must be a pm.Model, not {type(model).__name__}. Build one with "
            "null_model(data, ...)."
        )
    if not model.observed_RVs:
        raise ValueError("The model has no observed variable. Give one observed=data.rv.")
    for _, built in marked(model.observed_RVs, Built):
        _require_same_sampling(data, built.data)

    seen = {variable: observed_values(model, variable) for variable in model.observed_RVs}
    fitting = {rv: values for rv, values in seen.items() if values.shape == data.rv.shape}
    matches = [rv for rv, x in fitting.items() if np.allclose(x, data.rv, rtol=1e-12, atol=0)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise ValueError(
            f"The model observes the velocities twice, in {[rv.name for rv in matches]}. Keep one."
        )
    if any(np.array_equal(np.sort(x), np.sort(data.rv)) for x in fitting.values()):
        raise ValueError(
            "The model was built on the velocities in another order: RVData sorts by time. Build "
            "it from data.rv, data.time and data.rv_err, not from the original arrays."
        )
    held = ", ".join(f"{rv.name!r} with {values.size} values" for rv, values in seen.items())
    raise ValueError(
        f"The model was built on other data: it observes {held}, and none is these {len(data)} "
        "velocities in m/s. Rebuild it with one variable that has observed=data.rv."
    )


def require_faithful_batches(
    outputs: Sequence[Variable], inputs: Mapping[str, Variable], sample: Values
) -> None:
    """Check the batched evaluation of some graphs against PyTensor's own, at one draw."""
    holders = {variable: variable.type() for variable in inputs.values()}
    own = interpreted(list(holders.values()), substitute(outputs, holders), seed=0)
    with np.errstate(all="ignore"):  # a prior draw may overflow
        expected = own(*(sample[name][1] for name in inputs))
    found = Batched(outputs, inputs)({name: sample[name][:2] for name in inputs})
    for a, b in zip(expected, found, strict=True):
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        if a.shape != b[-1].shape or not np.allclose(a, b[-1], 1e-6, 1e-6 * size, equal_nan=True):
            raise ValueError(
                "The model's mean or covariance comes out differently on a batch of draws than on "
                "one, so its p-value could not be trusted. Look for a custom or random operator "
                "in it, and write that part with plain PyTensor functions."
            )


def _require_same_sampling(data: RVData, built: RVData) -> None:
    shared = set(data.indicators) & set(built.indicators)
    pairs = {name: (getattr(data, name), getattr(built, name)) for name in ("time", "rv_err")}
    pairs |= {name: (data.indicators[name], built.indicators[name]) for name in shared}
    differing = [name for name, (a, b) in pairs.items() if not _same(a, b)]
    if not np.array_equal(data.instrument, built.instrument):
        differing.append("instrument")
    if differing:
        raise ValueError(
            f"The model was built on other data: {differing[0]!r} differs. Call null_model again "
            "with these data."
        )


def _same(a: Array | None, b: Array | None) -> bool:
    return a is b if a is None or b is None else np.array_equal(a, b, equal_nan=True)
