"""A model's posterior as a density that takes batches of points, with nothing to compile."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.bridge.model.null import SAMPLE_SIZE
from threesd_bayes.bridge.posterior.density import in_batches, posterior_coordinates
from threesd_bayes.bridge.posterior.marginal import Marginal, is_integrable
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.metropolis import Density, Proposal
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector

_MOST_PARAMETERS = 30
"""With more, independent proposals are almost never accepted."""


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior density over points (M, D) of unconstrained parameters."""

    density: Density
    values: Callable[[Array, np.random.Generator], dict[str, Array]]
    """The model's parameters by name, at some points."""
    centre: Array
    error: Array
    """With ``centre``, the fit to the data; not finite or 0 where that does not see it."""
    prior: Array
    """(S, D): draws."""

    def proposal(self, spread_over: Callable[[Density], Density] = lambda x: x) -> Proposal:
        """A proposal that starts at the fit. ``spread_over`` may share the work among threads."""
        low, median, high = np.nanquantile(self.prior, [0.16, 0.5, 0.84], axis=0)
        seen, width = np.isfinite(self.error) & (self.error > 0), (high - low) / 2
        guess = Mixture.around(
            np.where(seen, self.centre, median), np.where(seen, self.error, width)
        )
        return Proposal(spread_over(self.density), guess, Mixture.around(median, width))


@lru_cache(maxsize=2)
def marginal_of(detector: Detector) -> Marginal | None:
    """The likelihood with the linear parameters integrated out, if that has a closed form."""
    with RANDOM_STATE_LOCK:
        return Marginal(detector.parameterization) if is_integrable(detector.null) else None


def marginal_target(marginal: Marginal, generating: GeneratingModel) -> Target:
    """The posterior of the non-linear parameters. The linear ones are then drawn exactly."""
    data, parameterization = generating.detector.observed, marginal.parameterization

    def density(points: Array) -> Array:
        prior = parameterization.coordinates.log_density(points)
        return prior + marginal.log_likelihood(points, data)[:, 0]

    def values(points: Array, rng: np.random.Generator) -> dict[str, Array]:
        return marginal.values(points, data.series[0], rng)

    fitted = generating.fitted
    return Target(density, values, fitted.point, fitted.point_error, parameterization.problem.draws)


def joint_target(generating: GeneratingModel) -> Target | None:
    """The posterior of every parameter; None if they are too many, or discrete."""
    detector, fitted = generating.detector, generating.fitted
    null, free = detector.null, detector.null.model.free_RVs
    size = sum(null.sample[variable.name][0].size for variable in free)
    if size > _MOST_PARAMETERS or any("int" in variable.dtype for variable in free):
        return None
    with RANDOM_STATE_LOCK:
        coordinates = posterior_coordinates(null, detector.training)
    prior = coordinates.points(null.sample | null.observations, SAMPLE_SIZE)
    signs = np.array([[0.0], [1.0]])
    near = fitted.point + signs * fitted.point_error, fitted.linear + signs * fitted.linear_error
    typical = {name: x[[0, 0]] for name, x in null.sample.items()}
    centre, shifted = coordinates.points(
        typical | generating.values_at(*near) | null.observations, 2
    )

    def whole(points: Array) -> Array:
        return np.hstack([points, np.repeat(prior[:1, size:], len(points), axis=0)])

    def density(points: Array) -> Array:
        return in_batches(coordinates, whole(points), null.is_dense)

    def values(points: Array, rng: np.random.Generator) -> dict[str, Array]:
        found = coordinates.values(whole(points))
        return {variable.name: found[variable.name] for variable in free}

    return Target(density, values, centre[:size], np.abs(shifted - centre)[:size], prior[:, :size])


def joint_log_density(generating: GeneratingModel, values: Values, count: int) -> Array:
    """The log posterior (count,) at draws of every parameter, as PyMC records it in ``lp``."""
    null = generating.detector.null
    with RANDOM_STATE_LOCK:
        coordinates = posterior_coordinates(null, generating.detector.training)
    points = coordinates.points({**values, **null.observations}, count)
    return in_batches(coordinates, points, null.is_dense)
