"""MCMC on a null model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.bridge.model.fitted import FittedParameters
from threesd_bayes.bridge.posterior.density import conditioned_model
from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.cores import cores
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.labels import storable
from threesd_bayes.sources.batched import sample_in_batches
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector

_OWN_GROUPS = ("observed_data", "constant_data")  # a result has these in its own layout
_CHAINS, _LENGTH = 4, 500
"""The default chains, and their least length: enough for R-hat and 400 effective draws."""
_TARGET_ACCEPT = 0.9
"""Above PyMC's 0.8, since the posteriors of noise amplitudes narrow towards zero."""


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


def _starts(
    detector: Detector, fitted: FittedParameters, chains: int, rng: np.random.Generator
) -> list[dict[str, Array]]:
    """Points scattered around the fit: a period's posterior is too spiky to find from afar."""
    points, linear = (
        centre + error * rng.uniform(-1, 1, (chains, len(centre)))
        for centre, error in (
            (fitted.point, fitted.point_error),
            (fitted.linear, fitted.linear_error),
        )
    )
    values = detector.parameterization.values(points, linear)
    # The fit ignores the priors of linear terms, and so may leave their support.
    for variable in detector.null.linear:
        low, high = np.quantile(detector.null.sample[variable.name], [0.01, 0.99], axis=0)
        if detector.null.model.rvs_to_transforms[variable] is not None:
            values[variable.name] = np.clip(values[variable.name], low, high)
    return [{name: x[chain] for name, x in values.items()} for chain in range(chains)]


def sample_posterior(
    generating: GeneratingModel,
    count: int,
    options: Mapping[str, Any],
    seeds: Seeds,
    progressbar: bool,
) -> dict[str, xr.Dataset]:
    """At least ``count`` draws: by ``pm.sample`` if it is given options or is needed."""
    detector, chains = generating.detector, options.get("chains", _CHAINS)
    length, model = (
        max(_LENGTH, -(-count // chains)),
        conditioned_model(detector.null, detector.training),
    )
    if not options and (
        groups := sample_in_batches(generating, (chains, length), seeds.rng("batches"))
    ):
        return groups
    settings: dict[str, Any] = {
        "draws": length,
        "tune": _LENGTH,
        "chains": chains,
        "cores": min(chains, cores()),
        "random_seed": seeds.integer(),
        "progressbar": progressbar,
        "quiet": not progressbar,
        "compute_convergence_checks": False,
        "initvals": _starts(detector, generating.fitted, chains, seeds.rng("starts")),
    }
    if not {"step", "nuts", "nuts_sampler"} & set(options):
        settings |= {"nuts_sampler": "pymc", "init": "adapt_diag", "target_accept": _TARGET_ACCEPT}
    settings |= options
    groups = groups_of(pm.sample(model=model, **settings))
    sizes = groups["posterior"].sizes
    if sizes["chain"] * sizes["draw"] < chains * settings["draws"]:
        raise KeyboardInterrupt  # pm.sample takes the interrupt itself, and returns what it has
    return {name: storable(group) for name, group in groups.items() if name not in _OWN_GROUPS}
