"""The result of `significance`: the user's own InferenceData, if any, with our groups added."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.compat import InferenceData, inference_data
from threesd_bayes.core.pvalue import COUNT, binomial_share
from threesd_bayes.data import RVData
from threesd_bayes.labels import GIVEN, OURS, ROOT, storable
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.montecarlo.sources.labelling import model_draws
from threesd_bayes.results import groups, merging
from threesd_bayes.results.dimensions import Dimensions
from threesd_bayes.results.groups import Groups
from threesd_bayes.results.layout import DATA_GROUPS, MODES
from threesd_bayes.statistics.detection import Detection, Observation
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.words import remarks
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.pvalues import joined

_FAVOURED = 2
"""A period is favoured if, by three standard errors, the null peaks there this many times more."""


def _agreement(outcomes: Mapping[str, Outcome], mode: str) -> list[Notice]:
    own, others = outcomes[mode], {n: x for n, x in outcomes.items() if n != mode}
    if own.sample.experiment.is_pivotal and any(
        x.sample.experiment.is_pivotal for x in others.values()
    ):
        return [remarks.Pivotal()]
    if differing := tuple(name for name, other in others.items() if own.p.differs(other.p)):
        return [remarks.Differs(differing)]
    values = tuple(name for name, other in others.items() if not other.p.is_bound)
    if values and not own.p.is_bound:
        return [remarks.Agrees(values)]
    return [remarks.OnlyBounds()] if others else []


def _period_preference(found: Detection, sample: Sample) -> tuple[float, int]:
    """How many times more often than an average peak width the observed one holds the null's peak.

    The second value is the number of replicates that peak there.
    """
    width = 0.5 / sample.experiment.detector.span
    gaps = np.abs(found.frequency[found.searched] - found.peak_frequency)
    near = np.abs(sample.frequency - found.peak_frequency) <= width
    return float(near.mean() * len(gaps) / max((gaps <= width).sum(), 1)), int(near.sum())


def columns(found: Detection, outcomes: Mapping[str, Outcome], mode: str) -> dict[str, float | str]:
    """Further variables of the ``p_value`` group, for one mode."""
    (p, sample), notes = outcomes[mode], _agreement(outcomes, mode)
    if p.from_fresh_draws:
        notes.append(remarks.FreshDraws())
    counted = p.method == COUNT and not p.is_bound and sample.statistic.shape[1] > 1
    if counted and binomial_share(p.per_draw, sample.statistic.shape[1]) > 0.5:
        notes.append(remarks.BinomialInterval())
    preference, count = _period_preference(found, sample)
    if count and preference * (1 - 3 / np.sqrt(count)) > _FAVOURED:
        notes.append(remarks.FavouredPeriod(preference))
    return {"note": joined(notes), "period_preference": preference}


def _sampled_for_the_user(null: Null, data: RVData, sampled: Groups) -> Groups:
    """What ``pm.sample`` returned, with the velocities as they were before outliers were mended."""
    observed = sampled.get("observed_data", xr.Dataset())
    shares = null.velocities.split(data.rv[None]).items()
    whole = {name: observed[name].copy(data=x[0]) for name, x in shares if name in observed}
    return sampled | ({"observed_data": observed.assign(whole)} if whole else {})


def _with_the_models_names(ours: xr.Dataset, named: xr.Dataset, given: xr.Dataset) -> xr.Dataset:
    """Our group, with the variables that the model names in it.

    Where a name is ours too, it stays ours, unless the ``given`` group has it: ArviZ then pairs
    the two by that name.
    """
    for name in named.data_vars:
        variable = named[name]
        if {*variable.dims} & {*ours.data_vars} or name in ours.coords:
            continue
        if any(ours.sizes.get(dim, size) != size for dim, size in variable.sizes.items()):
            continue
        if name in ours and name in given and not ours.variables[name].equals(variable.variable):
            ours = ours.rename_vars({name: OURS + str(name)})
        ours = ours if name in ours else ours.assign({name: variable})
    return ours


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
    stored under their names, and have dimensions as `Draws.of` names them.
    """
    null, data = experiment.generating.null, experiment.detector.data
    whole = outcomes["posterior"].sample.draws.whole if "posterior" in outcomes else {}
    sampled = {name: storable(group) for name, group in whole.items()}
    given: Groups = {}
    if options.idata is not None:
        given = sampled
    elif options.sample_kwargs:
        given = _sampled_for_the_user(null, data, sampled)
    root = given.pop(ROOT, xr.Dataset())
    dimensions = Dimensions.of(null, given)

    rows = {
        mode: groups.p_value_row(observation, outcome) | dict(columns[mode])
        for mode, outcome in outcomes.items()
    }
    ours = groups.of_the_data(experiment.detector, observation)
    named = {n: x for n, x in groups.of_the_model(null, data).items() if n not in given}
    for mode, outcome in outcomes.items():
        ours |= groups.of_a_mode(mode, outcome)
        named[MODES[mode].predictive] = groups.as_observed(null, ours[MODES[mode].predictive])
    if options.log_densities and "posterior" in outcomes:
        chains = model_draws(null, sampled["posterior"]) if sampled else ours["posterior"]
        ours |= groups.log_densities(null, Draws(chains))
        if "log_likelihood" in given and "rv_dependence" in ours["log_likelihood"]:
            # A sampler's own is not what leave-one-out needs if the velocities are correlated.
            given[GIVEN + "log_likelihood"] = given.pop("log_likelihood")
    ours |= {name: storable(group) for name, group in further_groups.items()}

    ours = {name: dimensions.applied_to(group) for name, group in ours.items()}
    observed = given.get("observed_data", xr.Dataset())
    for name, group in named.items():
        ours[name] = _with_the_models_names(ours[name], dimensions.applied_to(group), observed)
    chains_of_ours = {n: x for n, x in sampled.items() if not given and n not in DATA_GROUPS}
    theirs = given | {n: dimensions.applied_to(x) for n, x in chains_of_ours.items()}
    table = {"p_value": groups.over_modes(rows).assign_attrs(attrs)}
    stored = merging.merged(theirs, table | ours)
    return inference_data(stored, merging.merged_attributes(root.attrs, attrs))
