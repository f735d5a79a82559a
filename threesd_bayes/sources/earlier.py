"""A result that comes back as ``idata=``, less all that its own run added to it."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from threesd_bayes.labels import GIVEN, OURS, ROOT, is_added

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
