"""Posterior mode: MCMC on the model, and checks of its chains."""

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.bridge.density import conditioned_model
from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.workers import cores

CHAIN_GROUPS = ("posterior", "sample_stats")

_HIGHEST_RHAT = 1.02
_LOWEST_ESS = 100
_REMEDY = (
    "Sample longer with sample_kwargs={'tune': 2000, 'draws': 2000}, or narrow the priors if the "
    "posterior has several modes."
)


def _starts(
    detector: Detector, fitted: Estimates, chains: int, rng: np.random.Generator
) -> list[dict[str, Array]]:
    """Points scattered around the fit: a period's posterior is too spiky to find from afar."""
    points, linear = (
        centre + error * rng.uniform(-1, 1, (chains, len(centre)))
        for centre, error in (
            (fitted.point, fitted.point_error),
            (fitted.linear, fitted.linear_error),
        )
    )
    values = detector.estimator.values(points, linear)
    # The fit ignores the priors of linear terms, and so may leave their support.
    for variable in detector.null.linear:
        low, high = np.quantile(detector.null.sample[variable.name], [0.01, 0.99], axis=0)
        if detector.null.model.rvs_to_transforms[variable] is not None:
            values[variable.name] = np.clip(values[variable.name], low, high)
    return [{name: x[chain] for name, x in values.items()} for chain in range(chains)]


def sample_posterior(
    detector: Detector,
    fitted: Estimates,
    count: int,
    options: Mapping[str, Any],
    seeds: Seeds,
    progressbar: bool,
) -> dict[str, xr.Dataset]:
    """Run ``pm.sample`` for at least ``count`` draws, and give its groups."""
    chains = options.get("chains", 4)
    settings: dict[str, Any] = {
        "draws": max(500, -(-count // chains)),
        "tune": 500,
        "chains": chains,
        "cores": min(chains, cores()),
        "random_seed": seeds.integer(),
        "progressbar": progressbar,
        "quiet": not progressbar,
        "compute_convergence_checks": False,
        "initvals": _starts(detector, fitted, chains, seeds.rng("starts")),
    }
    if not {"step", "nuts", "nuts_sampler"} & set(options):
        settings |= {"nuts_sampler": "pymc", "init": "adapt_diag", "target_accept": 0.9}
    settings |= options
    groups = groups_of(
        pm.sample(model=conditioned_model(detector.null, detector.training), **settings)
    )
    sizes = groups["posterior"].sizes
    if sizes["chain"] * sizes["draw"] < chains * settings["draws"]:
        raise KeyboardInterrupt  # pm.sample takes the interrupt itself, and returns what it has
    return {name: group for name, group in groups.items() if name in CHAIN_GROUPS}


def posterior_draws(groups: Mapping[str, xr.Dataset], count: int) -> Draws:
    """Thin the chains to ``count`` draws, keeping the whole of them beside."""
    alongside = {name: group for name, group in groups.items() if name == "sample_stats"}
    draws = Draws(groups["posterior"], alongside, {f"full_{n}": g for n, g in groups.items()})
    if count > len(draws):
        raise ValueError(
            f"draws={count} is more than the {len(draws)} that the posterior holds. Lower it, or "
            "sample longer."
        )
    return draws.thinned(count)


def effective_size(chains: Array) -> float:
    """The effective number of the values (chain, draw) for their mean, at most their number."""
    if chains.shape[1] < 8 or np.ptp(chains) == 0:
        return float(chains.size)
    dataset = xr.Dataset({"x": (("chain", "draw"), chains / np.abs(chains).max())})
    return float(
        np.clip(np.nan_to_num(az.ess(dataset, method="mean")["x"], nan=np.inf), 1, chains.size)
    )


def _worst(diagnostic: Any, sign: int) -> tuple[float, str]:
    values = {str(name): sign * np.asarray(x) for name, x in diagnostic.data_vars.items()}
    value, name = max((float(np.nan_to_num(x, nan=np.inf).max()), n) for n, x in values.items())
    return sign * value, name


def chain_doubts(groups: Mapping[str, xr.Dataset], names: set[str]) -> list[str]:
    """What R-hat, the effective size and the divergences say against these variables' chains."""
    posterior, doubts = groups["posterior"][sorted(names)], []
    total = posterior.sizes.get("chain", 1) * posterior.sizes.get("draw", 1)
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved
        if names and posterior.sizes["chain"] < 2:
            doubts.append("The posterior has one chain, so R-hat cannot check it. Sample 4 chains.")
        elif names and (worst := _worst(az.rhat(posterior), 1))[0] > _HIGHEST_RHAT:
            doubts.append(
                f"The posterior's chains disagree: R-hat is {worst[0]:.3g} for {worst[1]!r}, above "
                f"{_HIGHEST_RHAT}. {_REMEDY}"
            )
        if names and (worst := _worst(az.ess(posterior), -1))[0] < _LOWEST_ESS:
            doubts.append(
                f"The effective sample size is {max(worst[0], 0):.0f} for {worst[1]!r}, "
                f"below {_LOWEST_ESS}. {_REMEDY}"
            )
    if divergences := int(np.sum(groups.get("sample_stats", xr.Dataset()).get("diverging", 0))):
        doubts.append(
            f"The posterior has {divergences} divergences in {total} draws, and may be biased. "
            "Pass sample_kwargs={'target_accept': 0.99}, or narrow the priors."
        )
    return doubts
