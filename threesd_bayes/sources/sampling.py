"""MCMC on a null model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.bridge.posterior.density import conditioned_model
from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.cores import cores
from threesd_bayes.core.mcmc.modes import LEAST_MODE, mode_gaps
from threesd_bayes.core.mcmc.sampler import NoStart, explore
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.labels import storable
from threesd_bayes.progress import in_notebook, progress
from threesd_bayes.sources.batched import sample_in_batches, search_walkers
from threesd_bayes.sources.chains import chain_notices
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.targets import working_target
from threesd_bayes.words import samplers as words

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
        raise ValueError(
            "sample_kwargs cannot set model or return_inferencedata: the null model is sampled, "
            "and its chains are stored. Remove them."
        )
    free = [variable.name for variable in model.free_RVs]
    if missing := [name for name in free if name not in (options.get("var_names") or free)]:
        raise ValueError(f"The replicates need {missing}. Add them to var_names in sample_kwargs.")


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
    if any(isinstance(x, words.Divergences) for x in notices):
        more |= {"target_accept": _CAREFUL_ACCEPT, "tune": 2 * _LENGTH}
    if any(isinstance(x, words.ChainsDisagree | words.FewEffectiveDraws) for x in notices):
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
