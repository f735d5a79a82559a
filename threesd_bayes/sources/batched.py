"""The default sampler: independent proposals, evaluated in batches on every core."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import xarray as xr

from threesd_bayes.bridge.posterior.density import deterministics
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.cores import cores
from threesd_bayes.core.mcmc import metropolis
from threesd_bayes.core.mcmc.metropolis import Chains, Density, Proposal
from threesd_bayes.core.mcmc.weights import Weighted
from threesd_bayes.sources.chains import have_mixed
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.targets import (
    Target,
    joint_log_density,
    joint_target,
    marginal_of,
    marginal_target,
)

_ROUNDS = 12
"""Of learning the proposal. One that is still poor after these seldom improves."""
_MOST_STEPS = 48
"""Proposals for each draw, past which NUTS is about as cheap."""
_BLOCK = 300
"""Points that a thread takes at once: enough to hide the cost of walking the graph."""


def _target(generating: GeneratingModel) -> Target | None:
    """The density to sample: with the linear terms integrated out if they can be, else joint."""
    detector = generating.detector
    free = {variable.name for variable in detector.null.model.free_RVs}
    marginal, parameterization = marginal_of(detector), detector.parameterization
    given = {*parameterization.coordinates.names, *parameterization.linear_shapes}
    if marginal is None or free - given or not parameterization.coordinates.names:
        return joint_target(generating)
    return marginal_target(marginal, generating)


def _efficiency(found: Weighted) -> float:
    return found.effective_draws / len(found.points)


def _mixed_chains(
    proposal: Proposal, shape: tuple[int, int], rng: np.random.Generator
) -> Chains | None:
    """Chains that pass stricter checks than those that warn a user, or None."""
    enough = 1 / (1.5 + proposal.size / 2)  # more would cost more to learn than it saves
    found = proposal.learn(lambda x: x.reliable and _efficiency(x) > enough, _ROUNDS, rng)
    steps = int(np.ceil(1 / max(_efficiency(found), 1e-3)))
    if steps > _MOST_STEPS:
        return None
    while not have_mixed((chains := metropolis.chains(proposal, shape, steps, rng)).points):
        if (steps := 2 * steps) > _MOST_STEPS:
            return None
        proposal.adapt(rng)
    return chains


def sample_in_batches(
    generating: GeneratingModel, shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, xr.Dataset] | None:
    """``posterior`` and ``sample_stats`` over (chains, draws); None if NUTS must take over."""
    if (target := _target(generating)) is None:
        return None
    with ThreadPoolExecutor(cores()) as pool:
        chains = _mixed_chains(target.proposal(_on(pool.map)), shape, rng)
    if chains is None:
        return None

    null, count = generating.detector.null, shape[0] * shape[1]
    values = target.values(chains.points.reshape(count, -1), rng)
    log_density = joint_log_density(generating, values, count).reshape(shape)
    values |= deterministics(null, values, count)
    posterior = Draws.of(null.model, values, count, shape[0]).parameters
    # Nothing is integrated along a path, so nothing can diverge.
    stats = {"acceptance_rate": chains.acceptance, "diverging": np.zeros(shape, dtype=bool)}
    stats["lp"] = log_density
    sample_stats = posterior[["chain", "draw"]].assign(
        {n: (("chain", "draw"), x) for n, x in stats.items()}
    )
    groups = {"posterior": posterior, "sample_stats": sample_stats}
    return {name: x.assign_attrs(sampler="independence Metropolis") for name, x in groups.items()}


def _on(each: Callable) -> Callable[[Density], Density]:
    def shared(density: Density) -> Density:
        def part(points: Array) -> Array:
            with np.errstate(all="ignore"):  # the setting belongs to a thread
                return density(points)

        return lambda x: np.concatenate(list(each(part, (x[i] for i in blocks(len(x), _BLOCK)))))

    return shared
