"""Checks of a model, and of our shortcuts against PyMC, made before any long work.

We evaluate, simulate and sample a model with our own code. These checks cost a fraction of a
second, and where one fails the caller takes PyMC's slower path.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable
from scipy import stats

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.model.graph.batched import Batched, substitute
from threesd_bayes.model.graph.coordinates import Coordinates
from threesd_bayes.model.graph.internals import ancestors
from threesd_bayes.model.graph.priors import interpreted
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.graph.rewrites import evaluable
from threesd_bayes.model.likelihood.moments import joint_moments
from threesd_bayes.model.likelihood.pieces import DENSE_POINTS, require_dense_within_limits
from threesd_bayes.model.likelihood.reading import is_celerite2
from threesd_bayes.model.likelihood.velocities import Velocities

_TOLERANCE = 1e-6
"""Relative. PyTensor keeps some constants in single precision, so closer agreement is luck."""


def require_small_matrices(model: pm.Model, velocities: Velocities, size: int) -> None:
    """Refuse a full covariance past the limit, before anything has evaluated one."""
    if size <= DENSE_POINTS:
        return
    for variable in velocities.variables:
        if is_celerite2(variable) or joint_moments(variable):
            require_dense_within_limits(size, repr(variable.name))
    behind = list(ancestors(velocities.variables))
    cholesky = pt.linalg.cholesky(pt.matrix()).owner.op
    factors = any(x.owner and x.owner.op == cholesky for x in behind)
    suspects = [v for v in model.free_RVs if v in behind and (factors or joint_moments(v))]
    shapes = model.eval_rv_shapes() if suspects else {}
    for variable in suspects:
        if np.prod(shapes[variable.name]) > DENSE_POINTS:
            require_dense_within_limits(size, repr(variable.name))


def require_faithful_batches(outputs: Sequence[Variable], probe: GraphProbe) -> None:
    """Check the batched evaluation of some graphs against PyTensor's own, at one draw."""
    inputs, sample = probe.inputs, probe.sample
    holders = {variable: variable.type() for variable in inputs.values()}
    own = interpreted(list(holders.values()), evaluable(substitute(outputs, holders)), seed=0)
    with np.errstate(all="ignore"):  # a prior draw may overflow
        expected = own(*(sample[name][1] for name in inputs))
    found = Batched(outputs, inputs)({name: sample[name][:2] for name in inputs})
    for a, b in zip(expected, found, strict=True):
        size = np.abs(a[np.isfinite(a)]).max(initial=0)
        if a.shape != b[-1].shape or not np.allclose(
            a, b[-1], _TOLERANCE, _TOLERANCE * size, equal_nan=True
        ):
            raise ValueError(
                "The model's mean or covariance comes out differently on a batch of draws than on "
                "one, so its p-value could not be trusted. Look for a custom or random operator "
                "in it, and write that part with plain PyTensor functions."
            )


_SAME_LOG_DENSITY, _ROUNDING = 1e-2, 1e-6
"""Log densities agree within the first, which changes no weight by over 1%, plus the second times
their size, since PyMC keeps some constants in single precision.
"""
_POINTS, _FEWEST_SERIES = 4000, 2
"""How many velocities PyMC draws for a comparison. They show an error of a sixth in a variance."""
_CHANCE = 1e-9
"""The probability with which right draws fail each of the tests."""


def same_up_to_a_constant(first: Array, second: Array) -> bool:
    """Whether two log densities (M,) differ by a constant, and are -inf at the same points."""
    finite = np.isfinite(first)
    if not np.array_equal(finite, np.isfinite(second)) or not finite.any():
        return np.array_equal(finite, np.isfinite(second))
    first, second = first[finite], second[finite]
    error, best = first - second, first.argmax()
    allowed = _SAME_LOG_DENSITY + _ROUNDING * (np.abs(first) + abs(first[best]))
    return bool((np.abs(error - error[best]) <= allowed).all())


def pymc_log_density(model: pm.Model, coordinates: Coordinates, points: Array) -> Array:
    """``model.logp()`` (M,) at points (M, D), by PyTensor itself and one point at a time."""
    inputs = [model.rvs_to_values[model[name]] for name in coordinates.names]
    function = interpreted(inputs, evaluable([model.logp()]), seed=0)
    free = coordinates.split(points)
    with np.errstate(all="ignore"):  # a point may lie outside the model's domain
        values = [
            function(*(free[name][i] for name in coordinates.names))[0] for i in range(len(points))
        ]
    return np.where(np.isnan(values), -np.inf, values)


def draws_agree(
    velocities: Velocities, given: Mapping[Variable, Variable], mean: Array, covariance: Covariance
) -> bool:
    """Whether PyMC's draws of the velocities have the mean and covariance that we read.

    ``given`` holds a constant for each variable that is fixed. Whitened, PyMC's series must be
    independent standard normals, which is tested by the sums of squares of their points, of
    their neighbours' sums and differences, of their means and of the mean series.
    """
    function, size = interpreted([], substitute(velocities.variables, given), seed=0), len(mean)
    try:
        draws = [function() for _ in range(max(_POINTS // size, _FEWEST_SERIES))]
    except ValueError:  # PyMC cannot draw here, as with a negative scale: nothing to compare
        return True
    columns = zip(velocities.variables, zip(*draws, strict=True), strict=True)
    series = velocities.join({variable.name: np.array(x) for variable, x in columns})
    z = covariance.whiten((series - mean)[None])[0]
    even, odd = z[:, : size - 1 : 2], z[:, 1::2]
    views = [z, (even + odd) / np.sqrt(2), (even - odd) / np.sqrt(2)]
    views += [z.sum(axis=axis) / np.sqrt(z.shape[axis]) for axis in (0, 1)]
    levels = np.array([stats.chi2.cdf((x**2).sum(), x.size) for x in views])
    return not (np.minimum(levels, 1 - levels) < _CHANCE).any()
