"""A posterior that the user already has, and the check that it is this model's."""

import json
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.labels import GIVEN, OURS, ROOT, is_added, storable
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.density import conditioned_model, in_batches, joint_coordinates
from threesd_bayes.montecarlo.sources import balance
from threesd_bayes.montecarlo.sources.base import Draws
from threesd_bayes.montecarlo.sources.labelling import (
    SAMPLE_DIMS,
    in_model_order,
    model_draws,
    refusal,
    statistics_of,
)
from threesd_bayes.montecarlo.sources.sampling import described
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.stores import read_tree
from threesd_bayes.words import samplers
from threesd_bayes.words.notice import Notice

Groups = dict[str, xr.Dataset]

_UNMARKED = {
    *("observed_data", "constant_data", "periodogram", "fit", "peak_fit", "estimates", "aliases"),
    *("prior", "prior_predictive", "empirical_prior", "empirical_prior_predictive"),
    *("posterior_predictive", "shuffle_predictive", "log_likelihood", "log_prior"),
    *("full_posterior", "full_sample_stats"),
}
"""The groups that a run added in formats 1 to 3, which did not mark them."""


def _run_attributes(groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Those of the run that made these groups; none if it was not one of ours."""
    holders = (groups[name].attrs for name in (OURS + "p_value", "p_value", ROOT) if name in groups)
    ours = (x for x in holders if "format_version" in x and "threesd" in str(x.get("versions")))
    return next(ours, {})


def velocities_of_the_run(groups: Mapping[str, xr.Dataset]) -> xr.DataArray | None:
    """The velocities that an earlier run stored, in any order; None if there was none."""
    observed = groups.get("observed_data", xr.Dataset())
    return observed.get(OURS + "rv", observed.get("rv")) if _run_attributes(groups) else None


def _whole_chains(groups: Groups) -> Groups:
    """From formats 1 and 2, whose ``posterior`` has only the draws with replicates.

    If it no longer has just those, the user has chosen its draws, and it stays.
    """
    posterior, replicates = groups.get("posterior"), groups.get("posterior_predictive")
    if posterior is None or replicates is None:
        return {}
    if any(not posterior[dim].equals(replicates[dim]) for dim in ("chain", "draw")):
        return {}
    return {n: groups[f"full_{n}"] for n in ("posterior", "sample_stats") if f"full_{n}" in groups}


def _with_lists(group: xr.Dataset) -> xr.Dataset:
    """From formats 1 to 3, which stored ArviZ's list ``sample_dims`` as JSON text."""
    dims = group.attrs.get("sample_dims")
    return group.assign_attrs(sample_dims=json.loads(dims)) if isinstance(dims, str) else group


def without_the_run(groups: Groups) -> Groups:
    """What the sampler and the user put in these groups, under the names that they gave."""
    attrs = _run_attributes(groups)
    version = attrs.get("format_version")
    if version in (1, 2):
        groups = groups | _whole_chains(groups)
    if version in (1, 2, 3):
        groups = {name: _with_lists(x) for name, x in groups.items() if name not in _UNMARKED}
    kept = {
        name: group.drop_vars([n for n, x in group.variables.items() if is_added(x)])
        for name, group in groups.items()
        if not is_added(group) and not _run_attributes({name: group})
    }
    if (name := GIVEN + "log_likelihood") in kept and "log_likelihood" not in kept:
        kept["log_likelihood"] = kept.pop(name)
    names = {GIVEN + name: name for name in attrs}
    root = groups.get(ROOT, xr.Dataset()).attrs
    root = {names.get(n, n): x for n, x in root.items() if n not in attrs}
    return kept | {ROOT: xr.Dataset(attrs=root)}


_SAME_LOG_DENSITY = 1e-3
"""The spread allowed between recorded log densities and ours, which may be single precision."""


def _copied(idata: Any) -> Groups:
    """Every group, in memory and sharing nothing with the user's object."""
    idata = read_tree(idata) if isinstance(idata, str | PathLike) else idata
    groups = groups_of(idata)
    if "posterior" not in groups:
        raise refusal(f"it has no posterior group, only {list(groups)}")
    if not all(groups["posterior"].sizes.get(dim) for dim in SAMPLE_DIMS):
        raise refusal("its posterior has no draws over the dimensions 'chain' and 'draw'")
    if isinstance(idata, xr.DataTree) and idata.data_vars:
        groups["root"] = idata.to_dataset().drop_attrs(deep=False)
    groups[ROOT] = xr.Dataset(attrs=idata.attrs)
    return {name: storable(group).copy(deep=True) for name, group in groups.items()}


def _require_same_velocities(null: Null, groups: Groups) -> None:
    """Check the sampler's velocities, in the model's unit, and any that an earlier run stored."""
    observed, pairs = without_the_run(groups).get("observed_data", xr.Dataset()), []
    for name, (series,) in null.velocities.split(null.data.rv[None]).items():
        if name in observed and observed[name].shape != series.shape:
            pairs.append((observed[name].values, series))
        elif name in observed:
            pairs.append((in_model_order(null.model, observed[name]).values, series))
    if (stored := velocities_of_the_run(groups)) is not None:
        pairs.append((np.sort(stored.values), np.sort(null.data.rv)))
    if any(a.shape != b.shape or not np.allclose(a, b, 1e-9, 1e-9) for a, b in pairs):
        raise refusal("it was sampled on other velocities")


def _spaced(sizes: Any) -> dict[str, Array]:
    """Positions along ``chain`` and ``draw``, evenly spaced, for at most `balance.DRAWS` draws."""
    chains = min(sizes["chain"], balance.DRAWS)
    counts = {"chain": chains, "draw": min(sizes["draw"], balance.DRAWS // chains)}
    return {dim: np.linspace(0, sizes[dim] - 1, n).round().astype(int) for dim, n in counts.items()}


def _checked_draws(detector: Detector, groups: Groups) -> list[Notice]:
    """Refuse draws that are not from the model's posterior, and give any doubt about others.

    They pass if the sampler recorded the model's own log density at each, and otherwise must pass
    the test of `balance`.
    """
    null, some = detector.null, _spaced(groups["posterior"].sizes)
    draws = Draws(model_draws(null, groups["posterior"]).isel(some))
    if not null.model.free_RVs:
        return []
    coordinates = joint_coordinates(conditioned_model(null, detector.training), null.sample)

    def density(points: Array) -> Array:
        return in_batches(coordinates, points, null.is_dense)

    with np.errstate(all="ignore"):  # a draw may lie outside the model's domain
        logs = density(points := coordinates.points(draws.values, len(draws)))
    if not np.isfinite(logs).all():
        raise refusal("the model gives some of its draws no probability")
    if len(points) > 1 and not np.ptp(points, axis=0).any() and len(coordinates.owners):
        raise refusal("all of its draws are the same point")
    stats = statistics_of(groups)
    recorded = [
        stats[name].isel(some).transpose(*SAMPLE_DIMS).values.ravel()
        for name in ("lp", "logp")
        if name in stats
    ]
    # Samplers differ in the sign and the constant that they record.
    if any(np.ptp(logs - sign * x) < _SAME_LOG_DENSITY for x in recorded for sign in (1, -1)):
        return []

    trained = detector.training is not None
    columns = coordinates.index([v.name for v in null.model.free_RVs if "int" not in v.dtype])
    if len(columns) and len(points) > 1:
        chains = points.reshape(*draws.shape, -1)
        if (worst := balance.imbalance(density, chains, columns, coordinates.angles)).is_clear:
            which = "" if worst.column is None else f" of {coordinates.owners[worst.column]!r}"
            raise refusal(
                f"its draws{which} are {worst.size / worst.error:.0f} standard errors from the "
                f"posterior of this model{' and the training series' if trained else ''}"
            )
    return [samplers.OtherDensities(trained)] if recorded else []


def given_posterior(detector: Detector, idata: Any) -> tuple[Groups, list[Notice]]:
    """The user's groups in an InferenceData or its file, and any doubts about its posterior."""
    groups = _copied(idata)
    _require_same_velocities(detector.null, groups)
    groups = without_the_run(groups)
    notices = _checked_draws(detector, groups)
    if "sampler" not in groups["posterior"].attrs:
        groups = described(groups, samplers.GIVEN, samplers.PASSED)
    return groups, notices
