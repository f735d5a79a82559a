"""The mean, the variance and the location of a distribution, as graphs of its parameters."""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import evaluate, substitute, summands
from threesd_bayes.model.graph.internals import RandomVariable
from threesd_bayes.model.graph.priors import interpreted, is_random

Point = Mapping[Variable, Variable]
"""A constant for each of a model's variables."""

_TRIAL_OFFSETS = (-0.3, 0.4)
"""Densities are compared over this range about the location: lopsided, so no symmetry helps."""
_SAME_LOG_DENSITY = 1e-7
"""The relative difference allowed, since PyMC keeps some constants in single precision."""
_LEAST_EXCESS_FREEDOM = 0.25
"""The floor on nu - 2 in a Student-t's working variance, which caps it at 9 squared scales."""


def is_a(variable: Variable, distribution: type) -> bool:
    """Whether a random variable has this PyMC distribution."""
    return isinstance(variable.owner.op, distribution)


def parameters_of(variable: Variable) -> list[Variable]:
    """The parameters of a random variable's distribution; none if it does not declare them."""
    op = variable.owner.op
    if isinstance(op, RandomVariable) or getattr(op, "extended_signature", None):
        return list(op.dist_params(variable.owner))
    return []


def _heavy_tail_factor(nu: Variable) -> Variable:
    """A unit Student-t's variance, 1 + 2 / (nu - 2), with a smooth floor under nu - 2."""
    return 1 + 2 / (pt.softplus(nu - (2 + _LEAST_EXCESS_FREEDOM)) + _LEAST_EXCESS_FREEDOM)


def independent_moments(
    variable: Variable, stop: Sequence[Variable]
) -> tuple[Variable, Variable] | None:
    """The mean and variance of a normal, Student-t or Laplace variable, or a mixture of these.

    None for any other distribution. A mixture's variance is taken as sum_k w_k variance_k, without
    the spread of its components' means. ``stop`` holds the model's variables.
    """
    if is_a(variable, pm.Normal):
        mean, sigma = parameters_of(variable)
        return mean, pt.sqr(sigma)
    if is_a(variable, pm.StudentT):
        nu, mean, sigma = parameters_of(variable)
        return mean, pt.sqr(sigma) * _heavy_tail_factor(nu)
    if is_a(variable, pm.Laplace):
        mean, scale = parameters_of(variable)
        return mean, 2 * pt.sqr(scale)
    if not is_a(variable, pm.Mixture):
        return None
    _, weights, *components = variable.owner.inputs
    moments = [moment for part in components if (moment := independent_moments(part, stop))]
    if len(moments) < len(components):
        return None
    if len(moments) == 1:
        means, variances = moments[0]
    else:
        means, variances = (
            pt.stack(pt.broadcast_arrays(*x), -1) for x in zip(*moments, strict=True)
        )
    shared = [summands(mean, stop) for mean, _ in moments]
    if len(moments) > 1 and all(terms == shared[0] for terms in shared):
        mean = moments[0][0]
    elif means.type.broadcastable[-1]:
        mean = means[..., 0]
    else:
        mean = (weights * means).sum(axis=-1)
    return mean, (weights * variances).sum(axis=-1)


def joint_moments(variable: Variable) -> tuple[Variable, Variable] | None:
    """The mean and covariance of a multivariate normal or Student-t."""
    if is_a(variable, pm.MvNormal):
        mean, matrix = parameters_of(variable)
        return mean, matrix
    if is_a(variable, pm.MvStudentT):
        nu, mean, matrix = parameters_of(variable)
        return mean, matrix * _heavy_tail_factor(nu)
    return None


def rebuilt(variable: Variable, parameters: list[Variable]) -> Variable:
    """A random variable with the distribution of ``variable`` and these ``parameters``."""
    node, old = variable.owner, parameters_of(variable)
    if isinstance(node.op, pm.SymbolicRandomVariable):
        if not all(a.type.is_super(b.type) for a, b in zip(old, parameters, strict=True)):
            return node.op.rv_op(*parameters, size=node.op.size_param(node))
        places = node.op.get_input_output_type_idxs(node.op.extended_signature)[0][2]
    else:
        places = range(len(node.inputs) - len(old), len(node.inputs))
    swaps = dict(zip(places, parameters, strict=True))
    inputs = [swaps.get(i, x) for i, x in enumerate(node.inputs)]
    return node.op.make_node(*inputs).outputs[variable.index]


def _log_density(
    variable: Variable, point: Point, parameters: list[Variable], at: Variable
) -> Array:
    """The log density ``at`` some values under other parameters; NaN if their shapes misfit."""
    try:
        graph = pm.logp(rebuilt(variable, parameters), at, warn_rvs=False)
        with np.errstate(all="ignore"):  # a shifted scale may leave its domain
            return interpreted([], substitute([graph], point), seed=0)()[0]
    except (TypeError, ValueError, AssertionError, AttributeError):
        return np.array(np.nan)


def _agree(first: Array, second: Array) -> bool:
    return bool(np.isfinite(first).any() and np.allclose(first, second, rtol=_SAME_LOG_DENSITY))


def location(variable: Variable, point: Point, shift: Array) -> int | None:
    """The index of the distribution's location parameter m, or None if it has none.

    It is the one for which p(x + shift | m + shift) = p(x | m), with the model's variables at
    ``point``.
    """
    parameters = substitute(parameters_of(variable), point)
    offsets = np.linspace(*_TRIAL_OFFSETS, shift.size).reshape(shift.shape)

    shift = shift if np.ptp(shift) else np.array(shift.flat[0])  # then no parameter need grow

    def density(which: int, step: Array) -> Array:
        moved = [x + step if i == which else x for i, x in enumerate(parameters)]
        return _log_density(variable, point, moved, moved[which] + offsets)

    def could_shift(parameter: Variable) -> bool:
        """The parameters of a time series include distributions, and vectors of other lengths."""
        if is_random(parameter, []) or parameter.ndim > offsets.ndim:
            return False
        return evaluate(parameter).size in (1, offsets.size)

    fitting = (i for i, parameter in enumerate(parameters) if could_shift(parameter))
    return next((i for i in fitting if _agree(density(i, 0 * shift), density(i, shift))), None)


def scale(variable: Variable, point: Point, centre: int, size: int) -> int | None:
    """The index of the scale parameter s of ``size`` independent points, or None.

    It is the one for which 2 p(m + 2 x | 2 s) = p(m + x | s), where m is parameter ``centre``.
    """
    parameters, offsets = (
        substitute(parameters_of(variable), point),
        np.linspace(*_TRIAL_OFFSETS, size),
    )

    def density(which: int, factor: float) -> Array:
        moved = [x * factor if i == which else x for i, x in enumerate(parameters)]
        at = parameters[centre] + factor * offsets
        return _log_density(variable, point, moved, at) + np.log(factor)

    others = (i for i in range(len(parameters)) if i != centre)
    return next((i for i in others if _agree(density(i, 1.0), density(i, 2.0))), None)
