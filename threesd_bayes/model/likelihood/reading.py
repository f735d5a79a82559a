"""Read the mean and the covariance out of an observed variable."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance, Dense, Diagonal, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.batched import evaluate, parents, summands
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.celerite import CeleriteNormal
from threesd_bayes.model.likelihood.kernels import read_kernel
from threesd_bayes.model.likelihood.moments import (
    independent_moments,
    is_a,
    joint_moments,
    location,
    parameters_of,
    scale,
)
from threesd_bayes.model.likelihood.restating import StationaryMatrix
from threesd_bayes.model.likelihood.velocities import Velocities
from threesd_bayes.model.likelihood.wrappers import inside

_TRIAL_SHIFT = 0.25
"""In m/s, to find a location parameter. Any value serves that stays inside the usual supports."""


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
    white: bool = True
    """Whether the points are independent."""
    dense: bool = False
    """Whether the model's graphs hold a full matrix, so that few draws fit in memory at once."""
    equivalents: dict[Variable, Variable] = field(default_factory=dict)
    """For an observed variable, one of the same distribution whose density costs less."""


def _per_point(values: Array, size: int) -> Array:
    return np.broadcast_to(values.reshape(len(values), -1), (len(values), size)).astype(float)


def _diagonal(size: int, variance: Array) -> Diagonal:
    variance = _per_point(variance, size)
    return Diagonal(np.ascontiguousarray(np.where(variance > 0, variance, np.nan)))


def _dense(matrices: Array) -> Dense:
    return Dense.of(matrices.reshape(-1, *matrices.shape[-2:]))


def _factored(time: Array, rate: Array, u: Array, w: Array, variance: Array) -> Dense:
    """The covariance L diag(variance) L^T, from the factors that ``celerite2.pymc`` holds.

    L has a unit diagonal, and L_nm = sum_j u_nj w_mj exp(-rate_j (t_n - t_m)) below it.
    """
    lag = np.maximum(time[0][:, None] - time[0], 0)
    root = sum(
        u[:, :, None, j] * w[:, None, :, j] * np.exp(-rate[:, j, None, None] * lag)
        for j in range(rate.shape[1])
    )
    variance = np.where(variance > 0, variance, np.nan)
    return Dense((np.tril(root, -1) + np.eye(len(lag))) * np.sqrt(variance)[:, None])


def _blocks(places: list[Array], parts: list[Likelihood], *values: Array) -> Covariance:
    """The covariance of independent groups of points."""
    given = iter(values)
    blocks = [part.assemble(*islice(given, len(part.parameters))) for part in parts]
    batch, size = max(map(len, blocks)), sum(map(len, places))
    white = all(isinstance(block, Diagonal) for block in blocks)
    whole = np.zeros((batch, size) if white else (batch, size, size))
    for place, block in zip(places, blocks, strict=True):
        if white:
            whole[:, place] = block.variance
        else:
            whole[:, place[:, None], place] = block.matrix()
    return Diagonal(whole) if white else Dense.of(whole)


def read_variable(variable: Variable, errors: Array, probe: GraphProbe) -> Likelihood:
    """The moments of one observed variable, whose points have these error bars (n,)."""
    if wrapped := inside(variable, probe):
        part = read_variable(wrapped.distribution, errors, probe)
        return replace(part, mean=pt.add(part.mean, *wrapped.shifts), gaussian=False)
    diagonal = partial(_diagonal, len(errors))
    if moments := independent_moments(variable, probe.variables):
        return Likelihood(moments[0], [moments[1]], diagonal, is_a(variable, pm.Normal))
    if moments := joint_moments(variable):
        gaussian = is_a(variable, pm.MvNormal)
        return Likelihood(moments[0], [moments[1]], _dense, gaussian, white=False, dense=True)
    if is_a(variable, CeleriteNormal):
        mean, time, white, terms = parameters_of(variable)
        assemble = partial(Semiseparable.of, evaluate(time))
        return Likelihood(mean, [white, terms], assemble, white=False)
    if is_celerite2(variable):
        mean, _, *factors = parameters_of(variable)
        return Likelihood(mean, factors, _factored, white=False, dense=True)
    if (which := location(variable, probe.point, np.full(len(errors), _TRIAL_SHIFT))) is None:
        raise ValueError(
            f"The distribution of {variable.name!r} has no parameter that shifts it, so its "
            "nuisance cannot be fitted. Use a likelihood with a location, such as pm.Normal or "
            "pm.StudentT."
        )
    parameters, width = parameters_of(variable), scale(variable, probe.point, which, len(errors))
    variance = pt.sqr(errors if width is None else parameters[width])
    return Likelihood(parameters[which], [variance], diagonal, False, any_scale=True)


def _read_stationary(variable: Variable, time: Array, probe: GraphProbe) -> Likelihood | None:
    """The moments of a multivariate normal at these times (n,), if its covariance is white noise
    plus stationary terms.
    """
    if not is_a(variable, pm.MvNormal):
        return None
    mean, matrix = parameters_of(variable)
    if (noise := read_kernel(matrix, time, probe)) is None:
        return None
    if isinstance(getattr(mean.owner and mean.owner.op, "scalar_op", None), ps.Second):
        mean = mean.owner.inputs[1]  # PyMC broadcasts the mean against the whole matrix
    white, terms = noise.white, noise.terms
    whole = pt.add(np.zeros(len(time)), *summands(mean, probe.variables))
    # Batches are sized by this covariance, so it stays full beside another full matrix.
    others = [other for other in probe.variables if other.owner]
    crowded = any(joint_moments(x) and 2 * probe.size(x) > len(time) for x in others)
    needed = bool(parents(others, [variable]))
    if noise.celerite and not crowded and not needed:
        same = CeleriteNormal.dist(whole, time, white, terms[:, :4])
        moments = Likelihood(
            mean, [white, terms[:, :4]], partial(Semiseparable.of, time), dense=True
        )
    else:
        same = pm.MvNormal.dist(whole, cov=StationaryMatrix()(time, white, terms))
        moments = Likelihood(mean, [white, terms], partial(Stationary, time), dense=True)
    same.name = variable.name
    return replace(moments, white=False, equivalents={} if needed else {variable: same})


def is_celerite2(variable: Variable) -> bool:
    """Whether a variable is from ``celerite2.pymc``, which cannot be imported without JAX."""
    return type(variable.owner.op).__module__.startswith("celerite2.")


def error_bars(data: RVData) -> Array:
    """The error bars (N,), or the velocities' scatter if the data have none."""
    return np.full(len(data), data.rv.std()) if data.rv_err is None else data.rv_err


def read_likelihood(velocities: Velocities, data: RVData, probe: GraphProbe) -> Likelihood:
    """The moments of all N velocities."""
    places = list(velocities.places.values())
    parts = [
        _read_stationary(v, data.time[i], probe) or read_variable(v, error_bars(data)[i], probe)
        for v, i in velocities.places.items()
    ]
    if len(parts) == 1:
        return parts[0]
    terms = []
    for place, part in zip(places, parts, strict=True):
        element, holds = np.zeros(len(data), dtype=int), np.zeros(len(data))
        element[place], holds[place] = np.arange(len(place)), 1
        each = summands(part.mean, probe.variables)
        terms += [(term + np.zeros(len(place)))[element] * holds for term in each]
    white = all(part.white for part in parts)
    return Likelihood(
        pt.add(*terms),
        [parameter for part in parts for parameter in part.parameters],
        partial(_blocks, places, parts),
        gaussian=all(part.gaussian for part in parts),
        any_scale=any(part.any_scale for part in parts),
        white=white,
        dense=not white,
        equivalents={v: same for part in parts for v, same in part.equivalents.items()},
    )
