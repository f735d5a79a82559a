"""A variable's prior as an affine function of standard normals, exactly or by its two moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError, grad
from pytensor.graph import Variable, vectorize_graph

from threesd_bayes.model.graph.batched import Batched, parents, substitute
from threesd_bayes.model.graph.internals import RandomType, ancestors
from threesd_bayes.model.graph.priors import (
    SAMPLE_SIZE,
    detached,
    interpreted,
    is_distribution,
    is_random,
    log_density,
    without_sampler,
)
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.graph.rewrites import inlined
from threesd_bayes.model.likelihood.moments import (
    independent_moments,
    is_a,
    joint_moments,
    parameters_of,
)

_LEVELS = (np.arange(64) + 0.5) / 64
"""Probabilities for the midpoint rule. These 64 give a normal's variance to 2%."""
_RIDGE = 1e-9
"""Of the mean precision. It gives a finite variance to directions that a penalty leaves free."""
_ENTRIES, _FEWEST_DRAWS = 2**20, 4
"""A density is tested for walls at as many draws as have this many entries in their matrices."""
_SAME_LOG_DENSITY = 1e-2
"""A step in a log density below this changes no probability by more than 1%."""


@dataclass(frozen=True, eq=False)
class Standard:
    """``graph`` is affine in ``unit``, and has the variable's moments if that is N(0, 1)."""

    graph: Variable
    unit: Variable
    gaussian: bool
    """Whether the variable is Gaussian, so that ``graph`` has its distribution exactly."""
    follows_parents: bool = True
    """Whether the moments depend on the variable's parents. If not, they average over them."""


def _unit(variable: Variable, shape: tuple[int, ...]) -> Variable:
    return pt.tensor(f"{variable.name} (standard)", dtype="float64", shape=shape)


def standard_form(
    model: pm.Model, variable: Variable, potentials: Sequence[Variable], probe: GraphProbe
) -> Standard | None:
    """A variable as mean + root @ (standard normals), with the moments of its prior.

    None if the prior is flat, or if the ``potentials`` on it make it other than Gaussian.
    """
    sample = probe.sample[variable.name]
    unit, stop = _unit(variable, sample.shape[1:]), probe.variables
    if potentials:
        return _from_density(model, variable, potentials, probe)
    if is_a(variable, pm.Normal):
        mean, sigma = parameters_of(variable)
        return Standard(mean + sigma * unit, unit, True)
    if moments := joint_moments(variable):
        graph = moments[0] + (pt.linalg.cholesky(moments[1]) @ unit[..., None])[..., 0]
        return Standard(graph, unit, is_a(variable, pm.MvNormal))
    moments = independent_moments(variable, stop)
    if not moments and (gaussian := _from_density(model, variable, [], probe)):
        return gaussian
    if without_sampler([variable]):
        return None
    if moments := moments or _from_quantiles(variable, stop):
        return Standard(moments[0] + pt.sqrt(moments[1]) * unit, unit, False)
    if compound := _from_parts(variable, probe):
        return compound
    flat = sample.reshape(len(sample), -1)
    if variable.owner.op.ndim_supp == 0:
        spread = flat.std(axis=0) * unit.ravel()
    else:
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(flat.T)))
        spread = pt.dot(axes * np.sqrt(variances.clip(0)), unit.ravel())
    return Standard(sample.mean(axis=0) + spread.reshape(unit.type.shape), unit, False, False)


def _from_quantiles(
    variable: Variable, stop: Sequence[Variable]
) -> tuple[Variable, Variable] | None:
    """The mean and variance by the midpoint rule on quantiles: finite even for a heavy tail."""
    alone, back = detached(variable, stop)
    try:
        quantiles = pm.icdf(alone, _LEVELS.reshape(-1, *[1] * variable.ndim))
    except NotImplementedError:
        return None
    (quantiles,) = substitute([quantiles], back)
    return quantiles.mean(axis=0), quantiles.var(axis=0)


def _from_parts(variable: Variable, probe: GraphProbe) -> Standard | None:
    """The moments of a prior that is affine in others, as a random walk is in its steps."""
    node, stop = variable.owner, probe.variables
    if not isinstance(node.op, pm.SymbolicRandomVariable):
        return None
    graph = inlined(node.op, node.inputs)[variable.index]
    drawn = [x for x in ancestors([graph], blockers=stop) if is_distribution(x) and x not in stop]
    nearest = parents([graph], [*drawn, *stop])
    parts = [x for x in nearest if x in drawn and not isinstance(x.type, RandomType)]
    moments = [m for x in parts if (m := independent_moments(x, stop) or _from_quantiles(x, stop))]
    if not parts or len(moments) < len(parts):
        return None
    examples = interpreted([], substitute(parts, probe.point), seed=0)()
    ends = np.cumsum([x.size for x in examples])
    unit = _unit(variable, (int(ends[-1]),))
    swaps = {
        part: mean + pt.sqrt(variance) * unit[end - x.size : end].reshape(x.shape)
        for part, (mean, variance), x, end in zip(parts, moments, examples, ends, strict=True)
    }
    (graph,) = probe.swapped([graph], swaps)
    if is_random(graph, stop) or not probe.with_units([unit]).is_affine([graph], [unit]):
        return None
    return Standard(graph, unit, False)


def _from_density(
    model: pm.Model, variable: Variable, potentials: Sequence[Variable], probe: GraphProbe
) -> Standard | None:
    """The standard form of any Gaussian prior, such as a random walk or a quadratic penalty.

    A density is Gaussian if the gradient of its logarithm is affine, g(x) = g(0) - Q x. With the
    precision Q = L L^T, x = L^-T (L^-1 g(0) + z) for standard normals z. None for any other prior.
    """
    transform, inputs = model.rvs_to_transforms[variable], variable.owner.inputs
    free = variable if transform is None else transform.forward(variable, *inputs)
    shape = probe.values(free, 1).shape[1:]
    unit = _unit(variable, (size := int(np.prod(shape)),))
    value = unit.reshape(shape)
    value = value if transform is None else transform.backward(value, *inputs)
    probe = probe.with_units([unit])
    if not probe.is_affine([value], [unit]):
        return None

    # Stand-ins keep the gradient out of the priors of the parents.
    holders = {other: other.type() for other in probe.variables if other is not unit}
    factors = [log_density(variable, variable, model.basic_RVs), *potentials]
    holders[variable] = substitute([value], holders)[0]
    density = pt.add(*(factor.sum() for factor in substitute(factors, holders)))
    try:
        slope = grad(density, unit, disconnected_inputs="ignore")
    except (NullTypeGradError, NotImplementedError):
        return None
    del holders[variable]
    slopes = vectorize_graph(slope, {unit: pt.constant(np.eye(size + 1)[:, 1:])})
    slope, slopes = substitute([slope, slopes], {x: other for other, x in holders.items()})
    if is_random(slope, probe.variables) or not probe.is_affine([slope], [unit]):
        return None
    precision = probe.pruned(slopes[0] - slopes[1:], like=slopes)
    if not np.diagonal(probe.values(precision, 1)[0]).max() > 0:
        return None
    ridge = _RIDGE * pt.diagonal(precision).mean() * np.eye(size) if potentials else 0
    root = pt.linalg.solve_triangular(
        pt.linalg.cholesky(precision + ridge), np.eye(size), lower=True, check_finite=False
    )
    (at_zero,) = probe.swapped([slope], {unit: pt.constant(np.zeros(size))})
    draw, opposite = (pt.dot(root.T, pt.dot(root, at_zero) + z) for z in (unit, -unit / 2))
    (density,) = substitute([density], {x: other for other, x in holders.items()})
    if not _is_quadratic(density, slope, unit, (draw, opposite), probe):
        return None
    return Standard(probe.swapped([value], {unit: draw})[0], unit, True)


def _is_quadratic(
    density: Variable,
    slope: Variable,
    x: Variable,
    ends: tuple[Variable, Variable],
    probe: GraphProbe,
) -> bool:
    """Whether f(a) - f(b) = (g(a) + g(b)) (a - b) / 2 between draws a and b of the Gaussian.

    A wall or a step in the log density f, as a hard constraint makes, is unseen by its gradient g.
    """
    (f_a, g_a), (f_b, g_b) = (probe.swapped([density, slope], {x: end}) for end in ends)
    graphs = [f_a - f_b, pt.dot(g_a + g_b, ends[0] - ends[1]) / 2]
    count = int(np.clip(_ENTRIES // x.type.shape[0] ** 2, _FEWEST_DRAWS, SAMPLE_SIZE))
    found, expected = np.broadcast_arrays(*Batched(graphs, probe.inputs)(probe.first(count)))
    usable = np.isfinite(expected)  # a draw of the parents may leave the domain
    return np.allclose(found[usable], expected[usable], _SAME_LOG_DENSITY, _SAME_LOG_DENSITY)
