"""Comparisons of our shortcuts with PyMC's own density and draws, made on the user's model.

We evaluate, simulate and sample a model with our own code. These checks cost a fraction of a
second, and where one fails the caller takes PyMC's slower path.
"""

from collections.abc import Mapping

import numpy as np
import pymc as pm
from pytensor.graph import Variable
from scipy import stats

from threesd_bayes.bridge.graph.batched import substitute
from threesd_bayes.bridge.graph.coordinates import Coordinates
from threesd_bayes.bridge.graph.priors import interpreted
from threesd_bayes.bridge.graph.rewrites import evaluable
from threesd_bayes.bridge.likelihood.velocities import Velocities
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance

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
