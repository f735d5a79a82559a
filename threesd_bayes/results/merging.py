"""The user's own groups with ours added, and ours read back from among them.

What the user gave keeps its name, and what of ours would take that name gets the prefix `OURS`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.labels import ADDED, GIVEN, OURS, is_added, permutation
from threesd_bayes.results.layout import DATA_GROUPS, MODES, OBSERVATION

Groups = dict[str, xr.Dataset]


def _same(first: xr.Variable, second: xr.Variable) -> bool:
    """Whether two variables are equal, up to the rounding of a conversion of units."""
    if first.sizes != second.sizes or {first.dtype.kind, second.dtype.kind} != {"f"}:
        return first.equals(second)
    return np.allclose(first.values, second.values, 1e-12, 0, equal_nan=True)


def _reordered(group: xr.Dataset, like: xr.Dataset) -> xr.Dataset | None:
    """The group with its labels in the order of another's; None if they are not the same."""
    for dim in set(group.dims) & set(like.dims):
        if group.sizes[dim] != like.sizes[dim]:
            return None
        if dim in group.coords and dim in like.coords:
            if (order := permutation(group[dim].values, like[dim].values)) is None:
                return None
            group = group.isel({dim: order})
    return group


def extended(theirs: xr.Dataset, ours: xr.Dataset, as_coords: bool = False) -> xr.Dataset | None:
    """Their group with our variables added; None if the two disagree on a dimension."""
    if (aligned := _reordered(ours, theirs)) is None:
        return None
    added = {}
    for name in aligned.data_vars:
        variable = aligned.variables[name]
        if name in theirs.variables and _same(theirs.variables[name], variable):
            continue
        taken = name in theirs.variables or name in theirs.dims
        added[OURS + str(name) if taken else name] = xr.Variable(
            variable.dims, variable.data, variable.attrs | ADDED
        )
    new = {dim for variable in added.values() for dim in variable.dims} - set(theirs.dims)
    if new & set(theirs.variables):
        return None
    coords = {
        dim: aligned[dim].assign_attrs(ADDED).variable for dim in new if dim in aligned.coords
    }
    group = theirs.assign_coords(coords)
    return group.assign_coords(added) if as_coords else group.assign(added)


def merged(given: Mapping[str, xr.Dataset], ours: Mapping[str, xr.Dataset]) -> Groups:
    """Every group of the user's, and every one of ours, marked as `ADDED`.

    ArviZ's predictive checks look up each variable of ``observed_data`` in the replicates. If those
    are the user's, ours are therefore coordinates there: found by name, but passed over by ArviZ.
    """
    groups = dict(given)
    checked = any(names.predictive in given for names in MODES.values())
    for name, group in ours.items():
        if name in given and name in DATA_GROUPS:
            if name == "constant_data" and OBSERVATION in set(group.coords) - set(group.dims):
                group = group.reset_coords(OBSERVATION)  # a coordinate would cling to theirs
            both = extended(given[name], group, checked and name == "observed_data")
            if both is not None:
                groups[name] = both
                continue
        # The attributes of p_value are those of the result, and say already whose it is.
        marked = group if name == "p_value" else group.assign_attrs(ADDED)
        groups[OURS + name if name in given else name] = marked
    return groups


def merged_attributes(given: Mapping[str, Any], ours: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the root. Ours keep their names, by which a file is recognised."""
    return {GIVEN + n if n in ours else n: x for n, x in given.items()} | dict(ours)


def _along_observation(group: xr.Dataset, points: xr.DataArray) -> xr.Dataset:
    """A group of data or replicates with our variables under our names, in order of time."""
    dim = points.dims[0]
    if dim in group.coords and (order := permutation(group[dim].values, points.values)) is not None:
        group = group.isel({dim: order})
    if dim in group.dims and dim != OBSERVATION:
        group = group.drop_dims(OBSERVATION, errors="ignore")
        group = group.assign_coords({OBSERVATION: (dim, np.arange(len(points)))})
        group = group.swap_dims({dim: OBSERVATION})
    group = group.reset_coords([n for n in group.coords if n not in group.dims])
    names = {n: str(n).removeprefix(OURS) for n in group.data_vars if str(n).startswith(OURS)}
    group = group.drop_dims([name for name in names.values() if name in group.dims])
    return group.drop_vars(list(names.values()), errors="ignore").rename_vars(names)


def own_by_name(groups: Mapping[str, xr.Dataset]) -> Groups:
    """The groups, with each of ours in place of any of the user's that took its name."""
    own = {name: group for name, group in groups.items() if not name.startswith(OURS)}
    return own | {n.removeprefix(OURS): x for n, x in groups.items() if n.startswith(OURS)}


def unmerged(groups: Mapping[str, xr.Dataset]) -> Groups:
    """The groups as they would be had no name of the user's met one of ours.

    The data and the replicates then lie along `OBSERVATION`. Parameters keep their dimensions.
    """
    own = own_by_name(groups)
    if "fit" not in own or not is_added(own["fit"]):
        return own
    points = own["fit"][own["fit"]["white_sigma"].dims[0]]
    series = [*DATA_GROUPS, "fit", "peak_fit", "log_likelihood"]
    for name in (*series, *(names.predictive for names in MODES.values())):
        if name in own and (name in DATA_GROUPS or is_added(own[name])):
            own[name] = _along_observation(own[name], points)
    return own
