"""The default sampler on a model: a population of walkers, evaluated in batches on every core."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.bridge.model.agreement import pymc_log_density, same_up_to_a_constant
from threesd_bayes.bridge.posterior.density import (
    density_model,
    deterministics,
    posterior_coordinates,
)
from threesd_bayes.bridge.posterior.marginal import is_integrable
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.cores import cores
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.core.mcmc.sampler import Chains
from threesd_bayes.core.mcmc.weights import evaluated
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.targets import (
    Target,
    joint_log_density,
    joint_target_or_reason,
    marginal_agrees,
    marginal_of,
    marginal_target,
)
from threesd_bayes.words import samplers as words

_VALUES_PER_TASK = 2**14
"""Points times velocities that a thread takes at once: enough to hide the cost of the graph."""
_SEARCH_VALUES, _MOST_WALKERS = 24_000, 400
"""Walkers times velocities in a search, so that a short series gets a more thorough one."""
_CHECKED_DRAWS = 4
"""Draws at which PyMC evaluates its own density, one at a time, to check ours."""


def search_walkers(generating: GeneratingModel) -> int:
    """How many walkers search for the posterior's modes."""
    detector = generating.detector
    affordable = 0 if detector.optimizer.is_dense else _SEARCH_VALUES // len(detector.data)
    return int(np.clip(affordable, sampler.WALKERS, _MOST_WALKERS))


def _chains(
    target: Target, generating: GeneratingModel, shape: tuple[int, int], rng: np.random.Generator
) -> Chains | str:
    """Chains that have mixed, or else why there are none."""
    if not target.names:  # every parameter is linear, and is drawn exactly
        return Chains(np.empty((*shape, 0)), np.ones(shape), True, 0, None)
    one = partial(evaluated, target.posterior.density)
    size = max(_VALUES_PER_TASK // len(generating.detector.data), sampler.WALKERS // 2)
    with ThreadPoolExecutor(cores()) as pool:

        def density(points: Array) -> Array:
            parts = [points[i] for i in blocks(len(points), size)]
            return np.concatenate(list(pool.map(one, parts))) if len(parts) > 1 else one(points)

        try:
            posterior = replace(target.posterior, density=density)
            chains = sampler.sample(posterior, shape, rng, search_walkers(generating))
        except sampler.NoStart:
            return words.NO_START
    return chains if chains.mixed else words.not_mixed(target.names[chains.slowest])


def _agrees_with_pymc(generating: GeneratingModel, values: dict[str, Array], lp: Array) -> bool:
    """Whether ``lp`` is finite at every draw, and is PyMC's own log density at a few."""
    null, training = generating.null, generating.detector.training
    if not (finite := bool(np.isfinite(lp).all())) or not null.hand_written:
        return finite
    some = np.linspace(0, len(lp) - 1, _CHECKED_DRAWS).astype(int)
    given = {name: x[some] for name, x in values.items()} | null.observations
    with RANDOM_STATE_LOCK:
        coordinates = posterior_coordinates(null, training)
        points = coordinates.points(given, len(some))
        theirs = pymc_log_density(density_model(null, training), coordinates, points)
    return same_up_to_a_constant(lp[some], theirs)


def _groups(
    target: Target, generating: GeneratingModel, chains: Chains, rng: np.random.Generator
) -> dict[str, xr.Dataset] | None:
    """``posterior`` and ``sample_stats``; None if PyMC gives the draws another density."""
    null, shape = generating.null, chains.acceptance.shape
    count = chains.acceptance.size
    values = target.values(chains.points.reshape(count, len(target.names)), rng)
    lp = joint_log_density(generating, values, count)
    if not _agrees_with_pymc(generating, values, lp):
        return None
    values |= deterministics(null, values, count)
    posterior = Draws.of(null.model, values, count, shape[0]).parameters
    # Nothing is integrated along a path, so nothing can diverge.
    stats = {"acceptance_rate": chains.acceptance, "diverging": np.zeros(shape, dtype=bool)}
    stats["lp"] = lp.reshape(shape)
    sample_stats = posterior[["chain", "draw"]].assign(
        {n: (("chain", "draw"), x) for n, x in stats.items()}
    )
    if chains.unconfirmed is not None:
        posterior.attrs = {"unconfirmed_modes": target.names[chains.unconfirmed]}
    return {"posterior": posterior, "sample_stats": sample_stats}


def sample_in_batches(
    generating: GeneratingModel, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[dict[str, xr.Dataset] | None, str]:
    """Groups over (chains, draws) and how they were sampled, or None and why NUTS must run.

    The linear terms are integrated out if that agrees with PyMC's density, at draws of the prior
    and of the posterior. If not, that density itself is sampled.
    """
    detector, marginal = generating.detector, marginal_of(generating.detector)
    disagrees = marginal is None and is_integrable(detector.null)
    if marginal is not None and marginal.gives_every_parameter:
        target = marginal_target(marginal, generating)
        if isinstance(chains := _chains(target, generating, shape, rng), str):
            return None, chains
        some = chains.points[0, :: max(shape[1] // _CHECKED_DRAWS**2, 1)]
        if marginal_agrees(marginal, detector, some) and (
            groups := _groups(target, generating, chains, rng)
        ):
            return groups, words.MARGINAL
        disagrees = True

    if isinstance(joint := joint_target_or_reason(generating), str):
        return None, joint
    if isinstance(chains := _chains(joint, generating, shape, rng), str):
        return None, chains
    if (groups := _groups(joint, generating, chains, rng)) is None:
        return None, words.BATCHES_DISAGREE
    return groups, words.MARGINAL_DISAGREES if disagrees else words.JOINT
