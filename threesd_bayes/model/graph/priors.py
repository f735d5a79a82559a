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

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import (
    Batched,
    Values,
    building,
    evaluate,
    parents,
    substitute,
)
from threesd_bayes.model.graph.internals import (
    CustomDistRV,
    CustomSymbolicDistRV,
    MeasurableOp,
    RandomVariable,
    ancestors,
    change_dist_size,
)

SAMPLE_SIZE = 256
"""Draws in the fixed sample of a prior: they place its median to a tenth of its width."""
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


def _drawn_directly(variables: Sequence[Variable], count: int, seed: int) -> list[Array] | None:
    """Draws (count, ...) by NumPy alone, if each is a plain distribution with fixed parameters.

    They are those that an `interpreted` function gives, which takes far longer to set up.
    """
    nodes = [variable.owner for variable in variables]
    if not all(isinstance(x.op, RandomVariable) and not x.op.ndim_supp for x in nodes):
        return None
    parameters = [node.op.dist_params(node) for node in nodes]
    if any(None in v.type.shape for v in variables) or not can_be_resized(variables):
        return None
    if any(is_random(x, []) for own in parameters for x in own):
        return None
    rngs = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(len(nodes))[::-1])
    return [
        np.asarray(v.owner.op.rng_fn(rng, *map(evaluate, own), (count, *v.type.shape)), v.dtype)
        for v, own, rng in zip(variables, parameters, rngs, strict=True)
    ]


def draw(variables: Sequence[Variable], count: int, seed: int) -> dict[str, Array]:
    """Joint prior draws (count, ...) of named variables."""
    arrays = _repeat(interpreted([], variables, seed), count)
    return {variable.name: array for variable, array in zip(variables, arrays, strict=True)}


def many(distribution: Variable, count: int) -> Array:
    """A fixed sample (count, ...) of a distribution that depends on no other."""
    if arrays := _drawn_directly([distribution], count, 0):
        return arrays[0]
    if not can_be_resized([distribution]):
        return _repeat(interpreted([], [distribution], seed=0), count)[0]
    return interpreted([], [change_dist_size(distribution, (count,), expand=True)], seed=0)()[0]


def can_be_resized(graphs: Sequence[Variable]) -> bool:
    """Whether a batch of draws may be asked for at once, by a new first axis.

    PyMC's own distributions allow it. A user's sampler may loop or sum over its first axis, since
    PyMC calls it with the variable's own shape, and would then tie the members of a batch together.
    """
    for op in {x.owner.op for x in ancestors(list(graphs)) if x.owner}:
        if isinstance(op, CustomDistRV | CustomSymbolicDistRV):
            return False
        home = type(op).__module__.partition(".")[0]
        if isinstance(op, MeasurableOp) and home not in ("pymc", "pytensor", "threesd_bayes"):
            return False
        if not can_be_resized(getattr(op, "inner_outputs", [])):
            return False
    return True


@building()
def constrained(model: pm.Model, sample: Values, variables: Sequence[Variable]) -> list[str]:
    """The names of the ``variables`` whose transform excludes some of their prior's ``sample``.

    Such a transform, an ordering say, constrains the model's density but not its forward draws.
    """
    names = []
    inputs = {name: model[name] for name in sample}
    for variable in variables:
        transform, arguments = model.rvs_to_transforms[variable], variable.owner.inputs
        if transform is None or without_sampler([variable]):
            continue
        again = transform.backward(transform.forward(variable, *arguments), *arguments)
        x = sample[variable.name]
        same = np.isclose(Batched([again], inputs)(sample)[0], x).reshape(len(x), -1).all(axis=1)
        # A draw that has underflowed to zero is on the edge of its support, and not outside it.
        if not (same | (x == 0).reshape(len(x), -1).any(axis=1)).all():
            names.append(variable.name)
    return names


def is_distribution(variable: Variable) -> bool:
    """Whether a graph is a random variable itself, and not a function of one."""
    return variable.owner is not None and isinstance(variable.owner.op, MeasurableOp)


def is_random(graph: Variable, among: Sequence[Variable]) -> bool:
    """Whether a graph holds a random variable other than those of ``among``."""
    return any(is_distribution(x) and x not in among for x in ancestors([graph], blockers=among))


def register(prior: Variable, name: str, shape: tuple[int, ...], sorted_as: str) -> Variable:
    """A new free variable of the model in context. A scalar prior serves each of its elements.

    ``sorted_as`` takes the place of its name when `typical_values` puts the variables in order.
    """
    copy = change_dist_size(prior, () if prior.ndim else shape, expand=True)
    variable = pm.modelcontext(None).register_rv(copy, name)
    variable.tag.sorted_as = sorted_as
    return variable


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
    # The seeds go by this order, which a copy of the model and a renamed instrument both keep.
    free = sorted(model.free_RVs, key=lambda v: getattr(v.tag, "sorted_as", v.name))
    graphs = substitute(free, swaps)
    arrays = _drawn_directly(graphs, count, 0) or _repeat(interpreted([], graphs, seed=0), count)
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


def require_drawable_prior(model: pm.Model, sample: Values | None = None) -> None:
    """Refuse a model whose prior cannot be simulated, naming the cause.

    ``sample`` holds its `typical_values`, if the caller has them.
    """
    remedy = "or leave 'prior' out of modes: 'posterior' and 'empirical' do not draw from it."
    if improper := without_sampler(model.free_RVs):
        names = ", ".join(repr(variable.name) for variable in improper)
        raise ValueError(
            f"Prior mode cannot draw {names}: the prior is flat or has no sampler. Give a proper "
            f"prior, such as pm.Normal, {remedy}"
        )
    if bound := constrained(model, sample or typical_values(model, SAMPLE_SIZE), model.free_RVs):
        raise ValueError(
            f"Prior mode would ignore the constraint that transform= puts on {bound[0]!r}, as "
            "forward sampling does. Express it as a prior, with pm.Truncated or a sum of positive "
            f"steps for example, {remedy}"
        )
    if model.potentials:
        names = ", ".join(repr(potential.name) for potential in model.potentials)
        raise ValueError(
            f"Prior mode would ignore the pm.Potential {names}, as forward sampling does. Express "
            f"it as a prior, with pm.Truncated for example, {remedy}"
        )


@building()
def prior_values(variables: list[Variable], count: int, seed: int) -> dict[str, Array]:
    """Prior draws (count, ...); all at once, if the priors are independent and allow it."""
    linked = any(parents(v.owner.inputs, variables) for v in variables)
    if not variables or linked or not can_be_resized(variables):
        return draw(variables, count, seed) if variables else {}
    if (arrays := _drawn_directly(variables, count, seed)) is None:
        resized = [change_dist_size(variable, (count,), expand=True) for variable in variables]
        arrays = interpreted([], resized, seed)()
    return {variable.name: array for variable, array in zip(variables, arrays, strict=True)}
