"""The result of `significance`, put together from what the two algorithms found."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.results import groups
from threesd_bayes.sources.draws import Draws
from threesd_bayes.statistics.detection import Observation
from threesd_bayes.studies.options import SignificanceOptions


def assemble(
    experiment: Experiment,
    options: SignificanceOptions,
    observation: Observation,
    outcomes: Mapping[str, Outcome],
    *,
    attrs: Mapping[str, Any],
    columns: Mapping[str, Mapping[str, Any]],
    further_groups: Mapping[str, xr.Dataset],
) -> InferenceData:
    """Every group of a result.

    ``columns`` has each mode's further entries in the ``p_value`` group. ``further_groups`` are
    stored under their names, with dimensions as `Draws.of` or the sampler named them.
    """
    rows = {
        mode: groups.p_value_row(observation, outcome) | dict(columns[mode])
        for mode, outcome in outcomes.items()
    }
    stored = {"p_value": groups.over_modes(rows).assign_attrs(attrs)}
    stored |= groups.of_the_data(experiment.detector, observation)
    for mode, outcome in outcomes.items():
        stored |= groups.of_a_mode(mode, outcome)
    if "posterior" in outcomes:
        draws, null = outcomes["posterior"].sample.draws, experiment.generating.null
        # A sampler's own log likelihood is not one value a point if the noise is correlated.
        names = {"log_likelihood"} & set(draws.whole)
        names |= {"log_likelihood", "log_prior"} if options.log_densities else set()
        stored |= groups.log_densities(null, Draws(stored["posterior"]), sorted(names))
    return inference_data(stored | dict(further_groups), attrs)
