"""The groups of a result, from what the two algorithms found."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import split_noise
from threesd_bayes.core.periodogram.power import LombScargle
from threesd_bayes.data import RVData
from threesd_bayes.labels import plain_labels, storable
from threesd_bayes.model.graph.batched import evaluate
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior import pointwise
from threesd_bayes.montecarlo.algorithm import Outcome
from threesd_bayes.montecarlo.sources.base import Draws, dims_of
from threesd_bayes.results import signal_fit
from threesd_bayes.results.layout import MODES, POOLED, safe_names, safe_text
from threesd_bayes.results.shared_activity import shared_groups
from threesd_bayes.statistics.detection import Observation
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words import pvalues as words

Groups = dict[str, xr.Dataset]

_SPEED, _DAYS, _RATE = {"units": "m/s"}, {"units": "d"}, {"units": "1/d"}
_ROUNDING = 1e-6
"""The relative error of a log likelihood. PyMC keeps some of its constants in float32."""


def _series(data: RVData, variables: Mapping[str, tuple[Any, dict]]) -> xr.Dataset:
    arrays = {name: ("observation", np.array(x), attrs) for name, (x, attrs) in variables.items()}
    return xr.Dataset(arrays, {"observation": np.arange(len(data))})


def indicator_names(names: Iterable[str]) -> dict[str, str]:
    """The name under which each indicator is stored."""
    return safe_names(names, ["time", "rv_err", "instrument", "observation"])


def constant_data(data: RVData) -> xr.Dataset:
    """The sampling, the error bars (NaN if there are none) and the indicators."""
    errors = np.full(len(data), np.nan) if data.rv_err is None else data.rv_err
    variables = {"time": (data.time, _DAYS), "rv_err": (errors, _SPEED)}
    labels = np.array([safe_text(label) for label in data.instrument.tolist()], dtype=object)
    variables["instrument"] = (labels, {})
    variables |= {
        safe: (data.indicators[name], {"long_name": safe_text(name)})
        for name, safe in indicator_names(data.indicators).items()
    }
    return _series(data, variables)


def observed_data(data: RVData) -> xr.Dataset:
    """The velocities."""
    return _series(data, {"rv": (data.rv, _SPEED)})


def _labelled(null: Null, group: xr.Dataset) -> xr.Dataset:
    """With the model's labels on each dimension that has any."""
    labels = {dim: null.model.coords.get(dim) or () for dim in group.dims}
    return group.assign_coords(
        {dim: plain_labels(x) for dim, x in labels.items() if len(x) == group.sizes[dim] > 0}
    )


def _of_the_models(null: Null, arrays: Mapping[str, Array], leading: Sequence[str]) -> xr.Dataset:
    """Variables of the model, as far as a file can hold their names and one group their shapes."""
    group = xr.Dataset()
    for name, x in arrays.items():
        dims = [*leading, *dims_of(null.model, name, x.ndim - len(leading))]
        fits = all(group.sizes.get(dim, n) == n for dim, n in zip(dims, x.shape, strict=False))
        if fits and len(set(dims)) == x.ndim and "/" not in name:
            group[name] = dims, np.array(x)
    return _labelled(null, group)


def of_the_model(null: Null, data: RVData) -> Groups:
    """The observed variables and the ``pm.Data``, under the names that the model has for them."""
    model, shares = null.model, null.velocities.split(data.rv[None])
    series = {v.name: (null.known | shares)[v.name][0] for v in model.observed_RVs}
    observed = [model.rvs_to_values[variable] for variable in model.observed_RVs]
    constants = {v.name: evaluate(v) for v in model.data_vars if v not in observed}
    return {
        "observed_data": _of_the_models(null, series, ()),
        "constant_data": _of_the_models(null, constants, ()),
    }


def as_observed(null: Null, replicates: xr.Dataset) -> xr.Dataset:
    """The velocities of a mode's replicates, under the names of the model's observed variables."""
    rv = replicates["rv"]
    shares = null.velocities.split(rv.values.reshape(-1, rv.shape[2]))
    arrays = {name: x.reshape(*rv.shape[:2], *x.shape[1:]) for name, x in shares.items()}
    return _of_the_models(null, arrays, ("chain", "draw"))


def _periodogram(detector: Detector, observation: Observation) -> xr.Dataset:
    found, periodogram = observation.detection, detector.periodogram
    unit = {"units": "m2/s2"} if isinstance(periodogram.kind, LombScargle) else {}
    variables = {
        "power": (found.power, unit),
        "expected_power": (found.expected_power, unit if periodogram.divisor.standardizes else {}),
        "standardized_power": (found.standardized_power, {}),
        "searched": (found.searched.astype("int8"), {}),
    }
    arrays = {name: ("frequency", *each) for name, each in variables.items()}
    return xr.Dataset(arrays, {"frequency": ("frequency", found.frequency, _RATE)})


def _fit(data: RVData, observation: Observation) -> xr.Dataset:
    fit, residuals = observation.optimum.fit, observation.detection.residuals
    speeds = {"nuisance": data.rv - residuals, "residuals": residuals}
    speeds["process"], speeds["white_sigma"] = split_noise(fit)
    whitened: dict = {"whitened_residuals": (fit.innovations[0, 0] / np.sqrt(fit.scale[0]), {})}
    wild = np.isin(np.arange(len(data)), observation.detection.outliers)
    whitened["outlier"] = wild.astype("int8"), {}
    group = _series(data, {name: (x, _SPEED) for name, x in speeds.items()} | whitened)
    return group.assign(process=group["process"].assign_attrs(signal_fit.process_attributes(fit)))


def _estimates(null: Null, observation: Observation) -> xr.Dataset:
    found = observation.detection
    values = {n: np.array([x, found.standard_errors[n]]) for n, x in found.parameters.items()}
    group = storable(Draws.of(null.model, values, 2).parameters).isel(chain=0, drop=True)
    if "estimate" in group.variables:  # a model written by hand may use the name too
        group = group.rename(estimate="estimate_")
    labels = np.array(["value", "standard_error"], dtype=object)
    return group.rename(draw="estimate").assign_coords(estimate=labels)


def of_the_data(detector: Detector, observation: Observation) -> Groups:
    """All that Algorithm 1 gave."""
    data, found = detector.data, observation.detection
    peak = {"statistic": found.statistic, "peak_frequency": ((), found.peak_frequency, _RATE)}
    groups = {
        "observed_data": observed_data(data).assign(peak),
        "constant_data": constant_data(data),
        "periodogram": _periodogram(detector, observation),
        "fit": _fit(data, observation),
        "estimates": _estimates(detector.null, observation),
        **shared_groups(data, detector.null.model),
    }
    if (fit := signal_fit.of_the_peak(detector, observation)) is not None:
        groups["peak_fit"] = fit
    if observation.aliases:
        period, difference, probability = np.array(observation.aliases).T
        variables = {"period": ("alias", period, _DAYS), "difference": ("alias", difference)}
        variables["probability"] = "alias", probability
        groups["aliases"] = xr.Dataset(variables, {"alias": np.arange(len(period))})
    return groups


def _over_draws(draws: Draws, variables: Mapping[str, tuple[Array, Sequence, dict]]) -> xr.Dataset:
    """From arrays (B, ...), each with its further dimensions and its attributes."""
    group = xr.Dataset(
        {
            name: (("chain", "draw", *dims), x.reshape(*draws.shape, *x.shape[1:]), attrs)
            for name, (x, dims, attrs) in variables.items()
        }
    )
    known = draws.parameters.coords
    return group.assign_coords(
        {d: known[d].values if d in known else np.arange(n) for d, n in group.sizes.items()}
    )


def of_a_mode(mode: str, outcome: Outcome) -> Groups:
    """The groups of one mode: its replicates, and its parameters unless a sampler has those."""
    (p, sample), names, draws = outcome, MODES[mode], outcome.sample.draws
    per_draw = {"p_value": p.per_draw, **p.draw_details}
    variables: dict[str, tuple[Array, Sequence, dict]] = {
        "statistic": (sample.statistic, ["pred_id"], {}),
        "peak_frequency": (sample.frequency, ["pred_id"], _RATE),
        "rv": (sample.rv, ["observation"], _SPEED),
        **{name: (values, [], {}) for name, values in per_draw.items()},
    }
    predictive = _over_draws(Draws(draws.parameters[["chain", "draw"]]), variables)
    own = names.parameters if not draws.whole else None
    groups = {own: storable(draws.parameters)} if own else {}
    if (origin := draws.origin) is not None:
        predictive = predictive.assign({n: (x.dims, x.values) for n, x in origin.items()})
        kept = (origin.posterior_chain == origin.chain) & (origin.posterior_draw == origin.draw)
        predictive = predictive if kept.all() else predictive.assign_coords(chain=[POOLED])
    if p.ladder is not None:
        predictive = predictive.assign_coords(rung=np.arange(len(p.ladder))).assign(
            ladder_statistic=("rung", p.ladder[:, 0]), ladder_log10_p=("rung", p.ladder[:, 1])
        )
    return groups | {names.predictive: predictive}


def log_densities(null: Null, draws: Draws) -> Groups:
    """``log_likelihood`` and ``log_prior``, for ArviZ.

    ArviZ takes one variable of ``log_likelihood`` for leave-one-out, and the sum of all for power
    scaling. So correlated velocities get a second variable, which makes that sum the right one.
    """

    def dims(name: str, array: Array) -> list:
        if name == "rv":
            return ["observation"]
        named = dims_of(null.model, name, array.ndim - 1)
        return named[: array.ndim - 1]  # the density of a vector has no axis for its elements

    functions = {"log_likelihood": pointwise.log_likelihood, "log_prior": pointwise.log_prior}
    groups = {}
    for group, function in functions.items():
        arrays = function(null, draws.values, len(draws))
        if group == "log_likelihood":
            rest = pointwise.dependence(null, draws.values, arrays["rv"])
            independent = np.abs(rest) <= _ROUNDING * np.abs(arrays["rv"]).sum(axis=1)
            arrays |= {} if independent.all() else {"rv_dependence": rest}
        variables: dict = {name: (x, dims(name, x), {}) for name, x in arrays.items()}
        groups[group] = _labelled(null, _over_draws(draws, variables))
    return groups


def over_modes(rows: Mapping[str, Mapping[str, Any]]) -> xr.Dataset:
    """From each mode's numbers and text. What a row lacks is NaN."""
    names = dict.fromkeys(name for row in rows.values() for name in row)
    columns = {n: np.array([row.get(n, np.nan) for row in rows.values()]) for n in names}
    columns = {n: x.astype(object) if x.dtype.kind == "U" else x for n, x in columns.items()}
    units = {"period": _DAYS, "period_error": _DAYS}
    variables = {name: ("mode", x, units.get(name, {})) for name, x in columns.items()}
    return xr.Dataset(variables, {"mode": np.array(list(rows), dtype=object)})


def p_value_row(observation: Observation, outcome: Outcome) -> dict[str, Any]:
    """One mode's entries in the ``p_value`` group."""
    found, p, count = observation.detection, outcome.p, outcome.sample.count
    return {
        "statistic": found.statistic,
        "period": found.period,
        "period_error": found.period_error,
        "log_bayes_factor": found.log_bayes_factor,
        "period_probability": found.period_probability,
        "p_value": p.value,
        "mcse": p.mcse,
        "lower": p.lower,
        "upper": p.upper,
        "log10_p_value": p.log10,
        "exceedances": count.exceedances,
        "replicates": count.samples,
        "method": words.method(p),
        "tail": p.method,
        "tail_series": p.samples,
        "tail_exceedances": p.exceedances,
        "is_bound": np.int8(p.is_bound),
        "caveats": words.joined(p.caveats),
        "extrapolated_log10_p_value": np.nan,
        **p.details,
    }
