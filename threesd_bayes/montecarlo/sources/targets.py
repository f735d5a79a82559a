"""A model's posterior as a density that takes batches of points, with nothing to compile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import misfit
from threesd_bayes.core.mcmc.importance import Proposal, evaluated
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.modes import scanned_peaks
from threesd_bayes.core.mcmc.sampler import PosteriorDensity
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK, without_sampler
from threesd_bayes.model.null.checks import same_up_to_a_constant
from threesd_bayes.model.null.null import SAMPLE_SIZE
from threesd_bayes.model.posterior.density import NonCentred, in_batches, posterior_coordinates
from threesd_bayes.model.posterior.marginal import Marginal, is_integrable
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words import samplers as words

_MOST_PARAMETERS = 40
"""Of a joint density. With more, NUTS gains more from its gradients than it costs to compile."""
_FEWEST_PRIOR_DRAWS = 30
"""Valid draws of the prior, below which they do not show its extent."""
_FLAT_WIDTH = 10
"""Standard errors about the fit, which stand for the extent of a flat prior."""
_SCAN_POINTS = 5000
"""The most in one scan for rival peaks: about the cost of importance sampling itself."""
_CHECKED_DRAWS = 64
"""Prior draws at which the marginal is checked. The posterior's own draws are checked later."""


@dataclass(frozen=True, eq=False)
class Target:
    """A posterior over points (M, D) of unconstrained parameters."""

    posterior: PosteriorDensity
    values: Callable[[Array, np.random.Generator], dict[str, Array]]
    """The model's parameters by name, at some points."""
    names: list[str]
    """The variable to which each of the D coordinates belongs."""

    def has_rival_peaks(self) -> bool:
        """Whether a scan of each coordinate finds a second peak beside that of the fit."""
        density = partial(evaluated, self.posterior.density)
        return (
            len(scanned_peaks(density, *self.posterior.guess, self.posterior.prior, _SCAN_POINTS))
            > 1
        )

    def proposal(self) -> Proposal:
        """For importance sampling. It starts at the fit, and covers one turn of each angle."""
        posterior = self.posterior

        def density(points: Array) -> Array:
            turns = np.abs(points - posterior.guess[0])[:, posterior.is_angle]
            return np.where((turns <= np.pi).all(axis=1), posterior.density(points), -np.inf)

        return Proposal(density, Mixture.around(*posterior.guess), Mixture.around(*posterior.broad))


def _joint_density(detector: Detector, values: Values, count: int) -> Array:
    with RANDOM_STATE_LOCK:
        coordinates = posterior_coordinates(detector.null, detector.training)
    points = coordinates.points({**values, **detector.null.observations}, count)
    return in_batches(coordinates, points, detector.null.is_dense)


def joint_log_density(generating: GeneratingModel, values: Values, count: int) -> Array:
    """The log posterior (count,) at draws of every parameter, as PyMC records it in ``lp``."""
    return _joint_density(generating.detector, values, count)


def _marginal_density(marginal: Marginal, detector: Detector, points: Array) -> Array:
    prior = marginal.parameterization.coordinates.log_density(points)
    return prior + marginal.log_likelihood(points, detector.observed)[:, 0]


def marginal_agrees(marginal: Marginal, detector: Detector, points: Array) -> bool:
    """Whether p(points | data) p(linear terms | points, data) is the density of PyMC's graph."""
    ours = _marginal_density(marginal, detector, points)
    if not (usable := np.isfinite(ours)).any():
        return True
    values, conditional = marginal.completed(
        points[usable], detector.data.rv, np.random.default_rng(0)
    )
    # A variable on which the velocities do not depend is held fixed.
    unused = {name: x[:1] for name, x in detector.null.sample.items()}
    theirs = _joint_density(detector, unused | values, len(conditional))
    if marginal.gives_every_parameter:
        return same_up_to_a_constant(ours[usable] + conditional, theirs)
    return bool(np.isfinite(theirs).all())


@lru_cache(maxsize=2)
def marginal_of(detector: Detector) -> Marginal | None:
    """The likelihood with the linear terms integrated out, if that is PyMC's in closed form."""
    with RANDOM_STATE_LOCK:
        if not is_integrable(detector.null):
            return None
        marginal = Marginal(detector.parameterization)
    points = detector.parameterization.problem.draws[:_CHECKED_DRAWS]
    return marginal if marginal_agrees(marginal, detector, points) else None


def _about_the_fit(
    generating: GeneratingModel, density: Callable[[Array], Array], values: Callable
) -> Target:
    """A target over the points of the fit."""
    fitted, parameterization = generating.fitted, generating.detector.parameterization
    size, coordinates = len(fitted.point), parameterization.coordinates
    prior, angles = parameterization.problem.draws, coordinates.angles[:size]
    posterior = PosteriorDensity(density, fitted.point, fitted.point_error, prior, angles)
    return Target(posterior, values, coordinates.owners[:size])


def marginal_target(marginal: Marginal, generating: GeneratingModel) -> Target:
    """The posterior of the non-linear parameters. The linear ones are then drawn exactly."""
    detector = generating.detector
    return _about_the_fit(
        generating,
        lambda points: _marginal_density(marginal, detector, points),
        lambda points, rng: marginal.values(points, detector.data.rv, rng),
    )


def working_target(generating: GeneratingModel) -> Target | None:
    """The posterior of the parameters that the fit searches, under its working model.

    It shows the modes of any model, however large or far from Gaussian. None if the fit searches
    no parameter.
    """
    parameterization, series = generating.detector.parameterization, generating.detector.data.rv
    optimizer, problem = parameterization.optimizer, parameterization.problem
    free = np.union1d(problem.mean_index, problem.noise_index).astype(int)
    if not len(free) or len(problem.draws) < _FEWEST_PRIOR_DRAWS:
        return None

    def whole(points: Array) -> Array:
        result = np.repeat(generating.fitted.point[None], len(points), axis=0)
        result[:, free] = points
        return result

    def fits(points: Array) -> list:
        return [
            optimizer.solve(np.tile(series, (len(i), 1, 1)), points[i], None)
            for i in blocks(len(points), optimizer.batch)
        ]

    def density(points: Array) -> Array:
        points = whole(points)
        return problem.log_prior(points) - np.concatenate([misfit(x) for x in fits(points)])

    def values(points: Array, rng: np.random.Generator) -> dict[str, Array]:
        coefficients = np.concatenate([x.coefficients[:, 0] for x in fits(whole(points))])
        return parameterization.values(whole(points), parameterization.linear_values(coefficients))

    target = _about_the_fit(generating, density, values)
    own = _with_flat_priors(generating, target.posterior, target.names)
    own = PosteriorDensity(
        density, own.centre[free], own.error[free], own.prior[:, free], own.is_angle[free]
    )
    return Target(own, values, [target.names[i] for i in free])


def _with_flat_priors(
    generating: GeneratingModel, posterior: PosteriorDensity, names: list[str]
) -> PosteriorDensity:
    """With draws about the fit for each prior that has none of its own, such as a flat one."""
    flat = [v.name for v in without_sampler(generating.null.model.free_RVs)]
    index = np.flatnonzero(
        np.isin(names, flat) & np.isfinite(posterior.error) & (posterior.error > 0)
    )
    prior = posterior.prior.copy()
    unit = np.random.default_rng(0).standard_normal((len(prior), len(index)))
    prior[:, index] = posterior.centre[index] + _FLAT_WIDTH * posterior.error[index] * unit
    return replace(posterior, prior=prior)


def joint_target_or_reason(generating: GeneratingModel) -> Target | str:
    """The posterior of every parameter, or else why it cannot be sampled in batches."""
    detector, fitted = generating.detector, generating.fitted
    null, free = detector.null, detector.null.model.free_RVs
    if discrete := [variable.name for variable in free if "int" in variable.dtype]:
        return words.discrete(discrete[0])
    with RANDOM_STATE_LOCK:
        coordinates = posterior_coordinates(null, detector.training)
        non_centred = NonCentred(null, coordinates)
    if (size := len(coordinates.index(coordinates.names))) > _MOST_PARAMETERS:
        return words.too_many(size, _MOST_PARAMETERS)

    signs = np.array([[0.0], [1.0]])
    near = fitted.point + signs * fitted.point_error, fitted.linear + signs * fitted.linear_error
    typical = {name: x[[0, 0]] for name, x in null.sample.items()}
    with np.errstate(all="ignore"):  # a draw or the fit may break a constraint
        prior, (centre, shifted) = (
            non_centred.standardized(coordinates.points(x | null.observations, count))
            for x, count in ((null.sample, SAMPLE_SIZE), (typical | generating.values_at(*near), 2))
        )
        error = np.abs(shifted - centre)
    error[coordinates.index([variable.name for variable in null.latent])] = 0
    if len(prior := prior[np.isfinite(prior).all(axis=1)]) < _FEWEST_PRIOR_DRAWS:
        return words.NO_START

    def whole(points: Array) -> tuple[Array, Array]:
        series = np.repeat(prior[:1, size:], len(points), axis=0)
        return non_centred.centred(np.hstack([points, series]))

    def density(points: Array) -> Array:
        points, log_jacobian = whole(points)
        return in_batches(coordinates, points, null.is_dense) + log_jacobian

    def values(points: Array, rng: np.random.Generator) -> dict[str, Array]:
        found = coordinates.values(whole(points)[0])
        return {variable.name: found[variable.name] for variable in free}

    names, angles = coordinates.owners[:size], coordinates.angles[:size]
    posterior = PosteriorDensity(density, centre[:size], error[:size], prior[:, :size], angles)
    return Target(_with_flat_priors(generating, posterior, names), values, names)


def joint_target(generating: GeneratingModel) -> Target | None:
    """The posterior of every parameter, if it can be sampled in batches."""
    target = joint_target_or_reason(generating)
    return target if isinstance(target, Target) else None
