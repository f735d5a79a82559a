"""Forward draws and log densities of a model's priors."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import Mode
from pytensor.graph import Apply, Variable, graph_replace

from threesd_bayes.bridge.graph.batched import parents, substitute
from threesd_bayes.bridge.internals import (
    MeasurableOp,
    RandomVariable,
    ancestors,
    change_dist_size,
    str_for_dist,
)
from threesd_bayes.core.arrays import Array

RANDOM_STATE_LOCK = threading.Lock()
"""PyMC's random states belong to a model, not to a call: one thread may seed and use them."""


def interpreted(inputs: Sequence[Variable], outputs: Sequence[Variable], seed: int) -> Any:
    """A PyMC function with random outputs that runs in Python, so that nothing is compiled."""
    with pytensor.config.change_flags(cxx=""):
        return pm.compile(
            list(inputs),
            list(outputs),
            random_seed=seed,
            mode=Mode("py", "None"),
            on_unused_input="ignore",
        )


def _repeat(function: Callable[[], list], count: int) -> list[Array]:
    return [np.array(column) for column in zip(*(function() for _ in range(count)), strict=True)]


def draw(variables: Sequence[Variable], count: int, seed: int) -> dict[str, Array]:
    """Joint prior draws (count, ...) of named variables."""
    arrays = _repeat(interpreted([], variables, seed), count)
    return {variable.name: array for variable, array in zip(variables, arrays, strict=True)}


def many(distribution: Variable, count: int) -> Array:
    """A fixed sample (count, ...) of a distribution that depends on no other."""
    return interpreted([], [change_dist_size(distribution, (count,), expand=True)], seed=0)()[0]


def is_distribution(variable: Variable) -> bool:
    """Whether a graph is a random variable itself, and not a function of one."""
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def is_random(graph: Variable, among: Sequence[Variable]) -> bool:
    """Whether a graph holds a random variable other than those of ``among``."""
    return any(is_distribution(x) and x not in among for x in ancestors([graph], blockers=among))


def describe(distribution: Variable) -> str:
    """A distribution as PyMC prints it."""
    return str(str_for_dist(distribution))


def register(prior: Variable, name: str, shape: tuple[int, ...]) -> Variable:
    """A new free variable of the model in context. A scalar prior serves each of its elements."""
    copy = change_dist_size(prior, () if prior.ndim else shape, expand=True)
    return pm.modelcontext(None).register_rv(copy, name)


def without_sampler(variables: Sequence[Variable]) -> list[Variable]:
    """The variables that PyMC cannot draw from: flat priors, and densities with no sampler."""

    def lacks(node: Apply) -> bool:
        if not isinstance(node.op, RandomVariable):
            return False
        ones = [np.ones((1,) * x.ndim, x.dtype) for x in node.op.dist_params(node)]
        try:
            with np.errstate(all="ignore"):
                node.op.rng_fn(np.random.default_rng(0), *ones, None)
        except Exception as error:  # a sampler that exists may well reject these parameters
            return isinstance(error, NotImplementedError)
        return False

    return [variable for variable in variables if lacks(variable.owner)]


def typical_values(model: pm.Model, count: int) -> dict[str, Array]:
    """A fixed sample (count, ...) of each free variable's prior.

    A prior with no sampler is replaced by a unit normal about its initial value.
    """
    swaps = {}
    if improper := without_sampler(model.free_RVs):
        start = model.initial_point(random_seed=0)
        for variable in improper:
            near = pm.Normal.dist(start[model.rvs_to_values[variable].name], 1)
            if (transform := model.rvs_to_transforms[variable]) is not None:
                near = transform.backward(near, *variable.owner.inputs)
            swaps[variable] = near.astype(variable.dtype)
    free = sorted(model.free_RVs, key=lambda v: v.name)  # a copy may list them in another order
    arrays = _repeat(interpreted([], substitute(free, swaps), seed=0), count)
    return {variable.name: array for variable, array in zip(free, arrays, strict=True)}


def lineage(variables: Sequence[Variable], among: Sequence[Variable]) -> list[Variable]:
    """The variables of ``among`` that are these variables or their ancestors."""
    found = set(ancestors(list(variables)))
    return [variable for variable in among if variable in found]


def detached(
    variable: Variable, among: Sequence[Variable]
) -> tuple[Variable, dict[Variable, Variable]]:
    """A copy of a distribution whose parents in ``among`` are placeholders.

    Also gives the mapping from each placeholder back to the parent that it stands for.
    """
    holders = {other: other.type() for other in among if other is not variable}
    inputs = substitute(variable.owner.inputs, holders)
    alone = variable.owner.clone_with_new_inputs(inputs, strict=False).outputs[variable.index]
    return alone, {holder: other for other, holder in holders.items()}


def log_density(variable: Variable, value: Variable, among: Sequence[Variable]) -> Variable:
    """``pm.logp(variable, value)`` as a graph of the variables in ``among``.

    ``pm.logp`` itself may copy those variables, and the copies would no longer be recognised.
    """
    (alone, back), stand_in = detached(variable, among), pt.as_tensor(value).type()
    back[stand_in] = pt.as_tensor(value)
    return graph_replace(pm.logp(alone, stand_in), back, strict=False)


def require_drawable_prior(model: pm.Model) -> None:
    """Refuse a model whose prior cannot be simulated, naming the cause."""
    remedy = "or leave 'prior' out of modes: 'posterior' and 'empirical' do not draw from it."
    if improper := without_sampler(model.free_RVs):
        names = ", ".join(repr(variable.name) for variable in improper)
        raise ValueError(
            f"Prior mode cannot draw {names}: the prior is flat or has no sampler. Give a proper "
            f"prior, such as pm.Normal, {remedy}"
        )
    if model.potentials:
        names = ", ".join(repr(potential.name) for potential in model.potentials)
        raise ValueError(
            f"Prior mode would ignore the pm.Potential {names}, as forward sampling does. Express "
            f"it as a prior, with pm.Truncated for example, {remedy}"
        )


def prior_values(variables: list[Variable], count: int, seed: int) -> dict[str, Array]:
    """Prior draws (count, ...); all at once, unless one variable's prior depends on another."""
    if not variables or any(parents(v.owner.inputs, variables) for v in variables):
        return draw(variables, count, seed) if variables else {}
    resized = [change_dist_size(variable, (count,), expand=True) for variable in variables]
    arrays = interpreted([], resized, seed)()
    return {variable.name: array for variable, array in zip(variables, arrays, strict=True)}
