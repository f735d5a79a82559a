"""Sampling a posterior: by a population of walkers in batches, or by PyMC."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.cores import cores
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.core.mcmc.importance import evaluated
from threesd_bayes.core.mcmc.modes import LEAST_MODE, mode_gaps
from threesd_bayes.core.mcmc.sampler import Chains, NoStart, explore
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.labels import storable
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.model.null.checks import pymc_log_density, same_up_to_a_constant
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.density import (
    conditioned_model,
    density_model,
    deterministics,
    posterior_coordinates,
)
from threesd_bayes.model.posterior.marginal import is_integrable
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.montecarlo.sources.chains import chain_notices
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.targets import (
    Target,
    joint_log_density,
    joint_target_or_reason,
    marginal_agrees,
    marginal_of,
    marginal_target,
    working_target,
)
from threesd_bayes.progress import in_notebook, progress
from threesd_bayes.words import samplers as words
from threesd_bayes.words.notice import OptionError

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


_CHAINS, _LENGTH = 4, 500
"""The default chains, and their least length: enough for R-hat and 400 effective draws."""
_INSIDE = (0.01, 0.99)
"""Quantiles of a bounded prior between which a chain starts, clear of the bounds."""
_TARGET_ACCEPT = 0.9
"""Above PyMC's 0.8, since the posteriors of noise amplitudes narrow towards zero."""
_CAREFUL_ACCEPT, _LONGER = 0.99, 4
"""For one more run: shorter steps after divergences, and enough draws to halve the errors."""


def require_usable(options: Mapping[str, Any], model: pm.Model) -> None:
    """Refuse the options of ``pm.sample`` that would not give this model's posterior."""
    if "model" in options or not options.get("return_inferencedata", True):
        raise OptionError(
            "sample_kwargs cannot set model or return_inferencedata: the null model is sampled, "
            "and its chains are stored. Remove them.",
            "sample_kwargs",
        )
    free = [variable.name for variable in model.free_RVs]
    if missing := [name for name in free if name not in (options.get("var_names") or free)]:
        raise OptionError(
            f"The replicates need {missing}. Add them to var_names in sample_kwargs.",
            "sample_kwargs",
        )


def _near_the_fit(generating: GeneratingModel, chains: int, rng: np.random.Generator) -> Values:
    """Values (chains, ...) scattered within a standard error of the fit."""
    fitted = generating.fitted
    points, linear = (
        centre + error * rng.uniform(-1, 1, (chains, len(centre)))
        for centre, error in (
            (fitted.point, fitted.point_error),
            (fitted.linear, fitted.linear_error),
        )
    )
    return generating.detector.parameterization.values(points, linear)


def _across_the_modes(
    generating: GeneratingModel, chains: int, rng: np.random.Generator
) -> tuple[Values, dict[str, str]]:
    """Starting values (chains, ...), and attributes that name any variable with doubtful modes.

    A period's posterior is too spiky for NUTS to find from afar, and chains that all start at the
    fit would agree on one mode. So they start at draws of the working model's posterior, spread
    along the coordinate in which that has its clearest gap. R-hat then shows any other modes.
    """
    if (target := working_target(generating)) is None:
        return _near_the_fit(generating, chains, rng), {}
    try:
        points, unconfirmed = explore(target.posterior, rng, search_walkers(generating))
    except NoStart:
        return _near_the_fit(generating, chains, rng), {}
    gaps = mode_gaps(points)
    ranks = np.linspace(LEAST_MODE, 1 - LEAST_MODE, chains) if chains > 1 else np.array([0.5])
    chosen = points[:, gaps.argmax()].argsort()[(ranks * len(points)).astype(int)]
    unweighed = int(gaps.argmax()) if gaps.max() > 1 else None
    doubts = {"unweighed_modes": unweighed, "unconfirmed_modes": unconfirmed}
    attrs = {name: target.names[j] for name, j in doubts.items() if j is not None}
    return target.values(points[chosen], rng), attrs


def _initial_values(null: Null, values: Values, chains: int) -> list[dict[str, Array]]:
    """One for each chain.

    The fit ignores the priors of linear terms, so may leave their support.
    """
    values, model = dict(values), null.model
    for variable in null.linear:
        name = variable.name
        if variable in null.parameters_of(model.potentials) or name in null.constrained:
            del values[name]  # the model's own initial value obeys the constraint
        elif model.rvs_to_transforms[variable] is not None:
            values[name] = np.clip(values[name], *np.quantile(null.sample[name], _INSIDE, axis=0))
    return [{name: x[chain] for name, x in values.items()} for chain in range(chains)]


def described(groups: Mapping[str, xr.Dataset], sampler: str, reason: str) -> dict[str, xr.Dataset]:
    """The groups, with ``posterior`` and ``sample_stats`` saying which sampler ran and why."""
    attrs, own = {"sampler": sampler, "sampler_reason": reason}, ("posterior", "sample_stats")
    return {name: x.assign_attrs(attrs) if name in own else x for name, x in groups.items()}


def _run(model: pm.Model, settings: Mapping[str, Any], progressbar: bool) -> dict[str, xr.Dataset]:
    with progress("sampling the posterior", shown=progressbar and in_notebook()):
        groups = groups_of(pm.sample(model=model, **settings))
    sizes = groups["posterior"].sizes
    if sizes["chain"] * sizes["draw"] < settings["chains"] * settings["draws"]:
        raise KeyboardInterrupt  # pm.sample takes the interrupt itself, and returns what it has
    return {name: storable(group) for name, group in groups.items()}


def _more_care(groups: Mapping[str, xr.Dataset], names: set[str]) -> dict[str, Any]:
    """The options of a second run, if chains with our own settings would be warned of."""
    notices, more = chain_notices(groups, names), dict[str, Any]()
    if any(x.kind == words.Divergences.name for x in notices):
        more |= {"target_accept": _CAREFUL_ACCEPT, "tune": 2 * _LENGTH}
    if any(x.kind in (words.ChainsDisagree.name, words.FewEffectiveDraws.name) for x in notices):
        more |= {"draws": _LONGER * groups["posterior"].sizes["draw"], "tune": 2 * _LENGTH}
    return more


def sample_posterior(
    generating: GeneratingModel,
    count: int,
    options: Mapping[str, Any],
    seeds: Seeds,
    progressbar: bool,
) -> dict[str, xr.Dataset]:
    """At least ``count`` draws: by ``pm.sample`` if it is given options or is needed."""
    detector, chains = generating.detector, options.get("chains", _CHAINS)
    length, reason = max(_LENGTH, -(-count // chains)), words.ASKED
    model = conditioned_model(detector.null, detector.training)
    if not options:
        with progress("sampling the posterior", shown=progressbar):
            found, reason = sample_in_batches(generating, (chains, length), seeds.rng("batches"))
        if found is not None:
            return described(found, words.POPULATION, reason)
    starts, doubts = _across_the_modes(generating, chains, seeds.rng("starts"))
    settings: dict[str, Any] = {
        "draws": length,
        "tune": _LENGTH,
        "chains": chains,
        "cores": min(chains, cores()),
        "random_seed": seeds.integer(),
        "progressbar": progressbar and not in_notebook(),  # PyMC's bar needs ipywidgets there
        "quiet": not progressbar,
        "compute_convergence_checks": False,
        "initvals": _initial_values(detector.null, starts, chains),
    }
    if not {"step", "nuts", "nuts_sampler"} & set(options):
        settings |= {"nuts_sampler": "pymc", "init": "adapt_diag", "target_accept": _TARGET_ACCEPT}
    groups = _run(model, settings | dict(options), progressbar)
    if not options and not doubts and (more := _more_care(groups, generating.needs)):
        groups = _run(model, settings | more, progressbar)
    groups["posterior"] = groups["posterior"].assign_attrs(doubts)
    return described(groups, words.OWN_STEPS if "step" in options else words.NUTS, reason)
