"""Read the mean and the covariance out of an observed variable."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.celerite import CeleriteNormal
from threesd_bayes.bridge.graph import evaluate, summands
from threesd_bayes.bridge.latent import centred
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance, Dense, Diagonal, Semiseparable
from threesd_bayes.data import RVData


@dataclass(frozen=True)
class Likelihood:
    """The first two moments of an observed variable, as graphs."""

    mean: Variable
    parameters: list[Variable]
    assemble: Callable[..., Covariance]
    """Makes the covariance from the batched values of ``parameters``."""
    gaussian: bool = True
    """If not, the moments are only a working model for the fit, and PyMC simulates."""
    any_scale: bool = False
    """The covariance is known only up to a factor."""

    @property
    def dense(self) -> bool:
        """Whether the covariance is assembled as a full matrix."""
        return self.assemble in (_dense, _factored)


def _per_point(values: Array, size: int) -> Array:
    return np.broadcast_to(values.reshape(len(values), -1), (len(values), size)).astype(float)


def _diagonal(size: int, variance: Array) -> Diagonal:
    variance = _per_point(variance, size)
    return Diagonal(np.ascontiguousarray(np.where(variance > 0, variance, np.nan)))


def _dense(matrices: Array) -> Dense:
    return Dense.of(matrices.reshape(-1, *matrices.shape[-2:]))


def _factored(time: Array, rate: Array, u: Array, w: Array, variance: Array) -> Dense:
    """The covariance of ``celerite2.pymc``, from the factors that its distribution holds."""
    lag = np.maximum(time[0][:, None] - time[0], 0)
    root = sum(
        u[:, :, None, j] * w[:, None, :, j] * np.exp(-rate[:, j, None, None] * lag)
        for j in range(rate.shape[1])
    )
    variance = np.where(variance > 0, variance, np.nan)
    return Dense(variance, (np.tril(root, -1) + np.eye(len(lag))) * np.sqrt(variance)[:, None])


def _is(variable: Variable, distribution: type) -> bool:
    return isinstance(variable.owner.op, distribution)


def _parameters(variable: Variable) -> list[Variable]:
    return list(variable.owner.op.dist_params(variable.owner))


def _heavy_tail_factor(nu: Variable) -> Variable:
    """The variance of a unit Student-t, kept finite and smooth below 2 degrees of freedom."""
    return 1 + 2 / (pt.softplus(nu - 2.25) + 0.25)


def _moments(variable: Variable, free: list[Variable]) -> tuple[Variable, Variable] | None:
    """The mean and variance of independent points, for the distributions that we know."""
    if _is(variable, pm.Normal):
        mean, sigma = _parameters(variable)
        return mean, pt.sqr(sigma)
    if _is(variable, pm.StudentT):
        nu, mean, sigma = _parameters(variable)
        return mean, pt.sqr(sigma) * _heavy_tail_factor(nu)
    if _is(variable, pm.Laplace):
        mean, scale = _parameters(variable)
        return mean, 2 * pt.sqr(scale)
    if not _is(variable, pm.Mixture):
        return None
    _, weights, *components = variable.owner.inputs
    moments = [moment for part in components if (moment := _moments(part, free))]
    if len(moments) < len(components):
        return None
    if len(moments) == 1:
        means, variances = moments[0]
    else:
        means, variances = (
            pt.stack(pt.broadcast_arrays(*x), -1) for x in zip(*moments, strict=True)
        )
    shared = [summands(mean, free) for mean, _ in moments]
    if len(moments) > 1 and all(terms == shared[0] for terms in shared):
        mean = moments[0][0]
    elif means.type.broadcastable[-1]:
        mean = means[..., 0]
    else:
        mean = (weights * means).sum(axis=-1)
    return mean, (weights * variances).sum(axis=-1)


def _location(variable: Variable, data: RVData, free: list[Variable]) -> Variable:
    """The parameter that shifts a distribution, found by trial at the centre of the priors."""
    node, parameters = variable.owner, _parameters(variable)
    typical = centred(parameters, [v for v in free if v.owner is not None])
    values = dict(zip(parameters, map(evaluate, typical), strict=True))
    offsets = np.linspace(-0.3, 0.4, len(data))

    def density(parameter: Variable, shift: float) -> Array:
        moved = values | {parameter: values[parameter] + shift}
        inputs = [pt.constant(moved[x], dtype=x.dtype) if x in moved else x for x in node.inputs]
        alone = node.clone_with_new_inputs(inputs, strict=False).outputs[variable.index]
        return evaluate(pm.logp(alone, moved[parameter] + offsets))

    for parameter in parameters:
        if values[parameter].shape in ((), (1,), offsets.shape) and "float" in parameter.dtype:
            here, there = density(parameter, 0), density(parameter, 0.25)
            if np.isfinite(here).any() and np.allclose(here, there, rtol=1e-5):
                return parameter
    raise ValueError(
        f"The distribution of {variable.name!r} has no parameter that shifts it, so its nuisance "
        "cannot be fitted. Use a likelihood with a location, such as pm.Normal or pm.StudentT."
    )


def read_likelihood(variable: Variable, data: RVData, free: list[Variable]) -> Likelihood:
    """The moments of the observed velocities."""
    diagonal = partial(_diagonal, len(data))
    if moments := _moments(variable, free):
        return Likelihood(moments[0], [moments[1]], diagonal, _is(variable, pm.Normal))
    if _is(variable, pm.MvNormal):
        mean, matrix = _parameters(variable)
        return Likelihood(mean, [matrix], _dense)
    if _is(variable, pm.MvStudentT):
        nu, mean, matrix = _parameters(variable)
        return Likelihood(mean, [matrix * _heavy_tail_factor(nu)], _dense, gaussian=False)
    if _is(variable, CeleriteNormal):
        mean, time, white, terms = _parameters(variable)
        return Likelihood(mean, [white, terms], partial(Semiseparable.of, evaluate(time)))
    if type(variable.owner.op).__module__.startswith("celerite2."):
        mean, _, *factors = _parameters(variable)
        return Likelihood(mean, factors, _factored)
    variance = pt.as_tensor(1.0 if data.rv_err is None else data.rv_err**2)
    return Likelihood(_location(variable, data, free), [variance], diagonal, False, any_scale=True)
