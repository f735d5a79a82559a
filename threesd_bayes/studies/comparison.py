"""`compare`: the p-value under model mismatch (Sulis et al. 2022, Section 6.2)."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from os import PathLike
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.compat import USES_DATATREE, InferenceData, inference_data
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.model.likelihood.velocities import find_velocities
from threesd_bayes.model.posterior.pointwise import log_likelihood
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.posterior import Posterior
from threesd_bayes.results.comparison import Comparison, leave_one_out_group
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.provenance import versions
from threesd_bayes.studies import modes
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.significance import Analysis
from threesd_bayes.words.notice import Notice, OptionError
from threesd_bayes.words.runs import Interrupted
from threesd_bayes.words.studies import InPairs, NotScored


def _posterior(analysis: Analysis, given: Any, loop: Loop) -> Posterior:
    """That of a null, for the data as they stand: every null must predict the same points."""
    detector, own = analysis.experiment.detector, analysis.sources.get("posterior")
    if isinstance(own, Posterior) and own.generating.detector is detector:
        return own
    options = replace(analysis.options, idata=given, draws=1)
    return modes.posterior(GeneratingModel(detector), options, loop)


def _leave_one_out(posterior: Posterior) -> Array:
    """(2, N): the log density of each velocity given all the others, and its Pareto k."""
    null = posterior.generating.null
    if not null.model.free_RVs:
        (exact,) = log_likelihood(null, {}, 1)["rv"]
        return np.stack([exact, 0 * exact])
    chains = posterior.chains
    logs = log_likelihood(null, chains.values, len(chains))["rv"].reshape(*chains.shape, -1)
    groups = {
        "posterior": chains.parameters[[variable.name for variable in null.model.free_RVs]],
        "log_likelihood": xr.Dataset({"rv": (("chain", "draw", "observation"), logs)}),
    }
    with warnings.catch_warnings(action="ignore"):  # the result counts the unreliable points
        found = az.loo(inference_data(groups, {}), pointwise=True)
    return np.stack([found.elpd_i if USES_DATATREE else found.loo_i, found.pareto_k])


def _each_once(notices: Mapping[tuple[str, str], list[Notice]], models: int) -> list[Notice]:
    """Every pair's notices. Most belong to one model, and so come from all the pairs it is in."""

    def named(notice: Notice, role: int) -> tuple[str, ...]:
        names = tuple(dict.fromkeys(pair[role] for pair, own in notices.items() if notice in own))
        return names if len(names) < models else ()

    distinct = dict.fromkeys(notice for own in notices.values() for notice in own)
    return [InPairs(named(notice, 0), named(notice, 1), notice) for notice in distinct]


def _checked(models: Mapping[str, pm.Model], idata: Any, options: dict) -> SignificanceOptions:
    if (
        not isinstance(models, Mapping)
        or len(models) < 2
        or not all(isinstance(n, str) for n in models)
    ):
        raise ValueError("models must name two or more null models: {'white': a, 'rotation': b}.")
    if "generator" in options:
        raise ValueError("Each of the models is the generator in turn. Remove generator=.")
    if idata is not None and (not isinstance(idata, dict) or not set(idata) <= set(models)):
        raise ValueError(
            f"idata must be a dict that gives a posterior by the name of its model: {list(models)}."
        )
    shared = SignificanceOptions.of({"modes": "posterior" if idata else "empirical"} | options)
    if not shared.refit_noise:
        raise OptionError(
            "compare must refit the noise of each detector. Remove refit_noise.", "refit_noise"
        )
    if shared.sample_kwargs and set(idata or ()) == set(models):
        raise OptionError(
            "With idata= for every model nothing is sampled. Remove sample_kwargs.",
            "idata",
            "sample_kwargs",
        )
    return shared


def compare(
    data: RVData,
    models: Mapping[str, pm.Model],
    *,
    idata: dict[str, InferenceData | str | PathLike[str]] | None = None,
    **options: Any,
) -> Comparison:
    """Set nulls side by side: their p-values, their predictions, and what a wrong one costs.

    Replicates are simulated from each model, and analysed with each. Each model is also scored by
    leave-one-out cross-validation, on its posterior.

    Parameters
    ----------
    data : RVData
        The N velocities.
    models : mapping of str to pymc.Model
        Two or more null models of these data.
    idata : dict of str to InferenceData or path, optional
        The posteriors that you already have, by the names of their models. The others are sampled.
    **options
        Passed to `significance`, such as ``peak=`` to hold every null to the same peak. ``modes``
        is "empirical" by default, or "posterior" with `idata`. The Max test defaults to raw
        Lomb-Scargle power: a mismatch inflates the residuals, which standardizing would hide.

    Returns
    -------
    Comparison
        With a row for each of the ``nulls``, and the generator-by-detector ``table``. After
        Ctrl-C, it holds what was finished, and the same call with the same ``checkpoint`` goes on.
    """
    require_data(data)
    shared, given = _checked(models, idata, options), idata or {}
    for model in models.values():
        find_velocities(data, model)

    results: dict[tuple[str, str], InferenceData] = {}
    scores = dict.fromkeys(models, np.full((2, len(data)), np.nan))
    with Loop.open(shared) as loop, loop.catch_interrupt(results):
        # Everything is set up first, so that a wrong posterior is refused before any work.
        pairs, posteriors = {}, {}
        for simulated, detecting in product(models, repeat=2):
            own = replace(shared, generator=None if simulated == detecting else models[simulated])
            if simulated in given and "posterior" in shared.mode_names:
                own = replace(own, idata=given[simulated], sample_kwargs=None)
            part = loop.apart(repr((simulated, detecting)))
            analysis = Analysis.of(data, models[detecting], own, part, raw_power=True)
            pairs[simulated, detecting] = analysis, part
            if simulated == detecting:
                posteriors[simulated] = _posterior(
                    analysis, given.get(simulated), part.below("loo")
                )

        for pair, (analysis, part) in pairs.items():
            results[pair] = analysis.run(part).idata
            if pair[0] == pair[1] and not loop.interrupted:
                try:
                    scores[pair[0]] = _leave_one_out(posteriors[pair[0]])
                    part.add_warning(*posteriors[pair[0]].notices)
                except ValueError as error:
                    loop.add_warning(NotScored(pair[0], str(error)))
            if loop.interrupted:
                break
    loop.add_warning(*_each_once({pair: pairs[pair][1].notices for pair in results}, len(models)))
    if loop.interrupted:
        loop.add_warning(Interrupted(len(results), len(pairs), "pairs"))
    loop.warn()
    attrs = {
        "format_version": FORMAT_VERSION,
        "kind": "comparison",
        "random_seed": loop.seeds.root,
        "partial": int(loop.interrupted),
        "assumed_unit": int(data.assumed_unit),
        "warnings": json.dumps([str(notice) for notice in loop.notices]),
        "versions": json.dumps(versions()),
    }
    return Comparison(results, attrs, leave_one_out_group(scores))
