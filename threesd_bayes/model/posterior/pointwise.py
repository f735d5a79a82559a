"""The log density of each element of a model's variables, at draws of its parameters."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable
from scipy import stats

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Covariance, Diagonal
from threesd_bayes.model.graph.batched import Batched, Values, block_size
from threesd_bayes.model.graph.priors import log_density
from threesd_bayes.model.likelihood.moments import is_a, parameters_of
from threesd_bayes.model.likelihood.reading import error_bars, read_variable
from threesd_bayes.model.null.null import Null

_UNIT_VECTORS, _POINTS = 128, 2**14
"""Unit vectors and points (draws times N) whitened at once. Together they take 17 MB."""


def _log_densities(
    null: Null, variables: Sequence[Variable], values: Values, count: int
) -> dict[str, Array]:
    """The log density (count, ...) of each element of these variables, without Jacobians."""
    model, observed = null.model, null.model.observed_RVs
    given = [model.rvs_to_values[v] if v in observed else v for v in variables]
    graphs = [log_density(v, x, model.basic_RVs) for v, x in zip(variables, given, strict=True)]
    function, parts = Batched(graphs, null.inputs), []
    for part in blocks(count, block_size(null.is_dense)):
        arrays = function(null.observations | {name: x[part] for name, x in values.items()})
        parts.append([np.broadcast_to(x, (len(part), *x.shape[1:])) for x in arrays])
    joined = map(np.concatenate, zip(*parts, strict=True))
    return {variable.name: array for variable, array in zip(variables, joined, strict=True)}


def _left_out(covariance: Covariance, residuals: Array, nu: Array | None = None) -> Array:
    """The log density (R, n) of each point given all the others.

    With the precision Q = C^-1, point i misses its prediction by (Q r)_i / Q_ii, with variance
    1 / Q_ii. With ``nu`` (R, 1), C is the scale matrix of a Student-t, and so is the prediction
    (Bürkner, Gabry & Vehtari 2021, Comput. Stat. 36, 1243).
    """
    size = residuals.shape[1]
    if isinstance(covariance, Diagonal):
        precision = 1 / covariance.variance
    else:
        units = (
            np.equal.outer(part, np.arange(size))[None] * 1.0
            for part in blocks(size, _UNIT_VECTORS)
        )
        precision = np.hstack([(covariance.whiten(unit) ** 2).sum(axis=2) for unit in units])
    whitened = covariance.whiten(residuals[:, None])
    error = covariance.whiten(whitened, transpose=True)[:, 0] / precision
    if nu is None:
        return stats.norm.logpdf(error, scale=precision**-0.5)
    others = (whitened**2).sum(axis=2) - error**2 * precision
    return stats.t.logpdf(
        error, nu + size - 1, scale=np.sqrt((nu + others) / (nu + size - 1) / precision)
    )


def _correlated(null: Null, variable: Variable) -> Callable[[Values], Array] | None:
    """`_left_out` for one observed variable, unless its points are independent."""
    place = null.velocities.places[variable]
    part = read_variable(variable, error_bars(null.data)[place], null.probe)
    if part.white:
        return None
    heavy = is_a(variable, pm.MvStudentT)
    graphs = parameters_of(variable) if heavy else [pt.as_tensor(0), part.mean, *part.parameters]
    function = Batched(graphs, null.inputs)

    def density(values: Values) -> Array:
        nu, mean, *spread = function(values)
        residuals = null.observations[variable.name] - mean.reshape(len(mean), -1)
        return _left_out(
            part.assemble(*spread), residuals, nu.reshape(-1, 1).astype(float) if heavy else None
        )

    return density


def log_likelihood(null: Null, values: Values, count: int) -> dict[str, Array]:
    """At ``count`` draws: the velocities' (count, N) under "rv", and other observed series'.

    Each velocity's is given all the others, as leave-one-out cross-validation needs. In a Gaussian
    model the latent terms are integrated out, so that it does not matter how they were written.
    """

    def in_blocks(density: Callable[[Values], Array]) -> Array:
        parts = []
        step = block_size(True) if null.is_dense else max(_POINTS // len(null.data), 1)
        for part in blocks(count, step):
            array = density(null.known | {name: x[part] for name, x in values.items()})
            parts.append(np.broadcast_to(array, (len(part), array.shape[1])))
        return np.concatenate(parts)

    velocities = null.velocities.variables
    others = [variable for variable in null.model.observed_RVs if variable not in velocities]
    arrays = _log_densities(null, others, values, count)
    if null.gaussian:
        rv = in_blocks(lambda x: _left_out(null.covariance(x), null.data.rv - null.mean(x)))
        return arrays | {"rv": rv}
    shares = {v.name: in_blocks(density) for v in velocities if (density := _correlated(null, v))}
    shares |= _log_densities(null, [v for v in velocities if v.name not in shares], values, count)
    for variable, place in null.velocities.places.items():
        if shares[variable.name].shape != (count, len(place)):
            raise ValueError(
                f"{variable.name!r} has one log density for all its points, so it has no pointwise "
                "log likelihood. Use pm.MvNormal or pm.MvStudentT, or pass log_densities=False."
            )
    return arrays | {"rv": null.velocities.in_order(shares) - np.log(null.velocities.unit)}


def dependence(null: Null, values: Values, pointwise: Array) -> Array:
    """(count,): the model's log likelihood of the velocities, less the sum of their (count, N).

    It is zero if the velocities are independent. If they are not, the density of each given all
    the others does not sum to that of all, which power scaling needs.
    """
    joint = _log_densities(null, null.velocities.variables, values, len(pointwise)).values()
    in_own_unit = pointwise + np.log(null.velocities.unit)
    return sum(x.reshape(len(x), -1).sum(axis=1) for x in joint) - in_own_unit.sum(axis=1)


def log_prior(
    null: Null, values: Values, count: int, variables: Sequence[Variable] | None = None
) -> dict[str, Array]:
    """The log prior density by name, at ``count`` draws, of these free variables or of all."""
    chosen = null.model.free_RVs if variables is None else variables
    return _log_densities(null, chosen, values, count)
