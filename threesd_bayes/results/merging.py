"""The user's own groups and dimensions with ours added, and ours read back from among them.

xarray pairs axes by name. So every array with a value for each velocity must lie along one and the
same dimension, or the difference of two of them comes out N by N.

What the user gave keeps its name, and what of ours would take that name gets the prefix `OURS`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.labels import ADDED, GIVEN, OURS, is_added, permutation, plain_labels
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.sources.base import dims_of
from threesd_bayes.montecarlo.sources.labelling import SAMPLE_DIMS, in_model_order, model_variables
from threesd_bayes.results.layout import DATA_GROUPS, MODES, OBSERVATION


def _given_variables(null: Null, given: Mapping[str, xr.Dataset]) -> dict[str, xr.DataArray]:
    """The model's parameters and velocities among the user's groups, in the model's order."""
    arrays = model_variables(null, given["posterior"]) if "posterior" in given else {}
    observed = given.get("observed_data", xr.Dataset())
    names = [v.name for v in null.velocities.variables if v.name in observed]
    return arrays | {name: in_model_order(null.model, observed[name]) for name in names}


def _dimension_of_the_points(
    null: Null, renamed: Mapping[tuple[str, str], str], labels: Mapping[str, Array]
) -> str:
    """That of the observed variable; failing that, the only one of length N, or `OBSERVATION`."""
    if len(null.velocities.variables) == 1:
        name = null.velocities.variables[0].name
        dim = dims_of(null.model, name, 1)[0]
        if len(labels.get(dim := renamed.get((name, dim), dim), ())) == len(null.data):
            return dim
    fitting = [dim for dim, each in labels.items() if len(each) == len(null.data)]
    if len(fitting) == 1:
        return fitting[0]
    return OURS + OBSERVATION if OBSERVATION in set(labels) - set(fitting) else OBSERVATION


@dataclass(frozen=True, eq=False)
class Dimensions:
    """How groups that are named as by `Draws.of`, or lie along `OBSERVATION`, are to be stored."""

    points: str
    """The dimension that runs along the velocities."""
    labels: dict[str, Array]
    """Of each dimension that the model or the user's groups name, in the model's order."""
    renamed: dict[tuple[str, str], str]
    """For a variable and one of its dimensions, the name of that in the user's groups."""
    orders: dict[str, Array]
    """The positions that put a dimension in the user's order, if that is not the model's."""

    @classmethod
    def of(cls, null: Null, given: Mapping[str, xr.Dataset]) -> "Dimensions":
        """From the model, and from the user's groups, which take precedence."""
        model, renamed, orders = null.model, {}, {}
        labels = {dim: plain_labels(x) for dim, x in model.coords.items() if x is not None}
        for variable, place in null.velocities.places.items():
            for dim in model.named_vars_to_dims.get(variable.name) or ():
                labels |= {dim: np.arange(len(place))} if dim and dim not in labels else {}
        for name, array in _given_variables(null, given).items():
            own = [str(dim) for dim in array.dims if dim not in SAMPLE_DIMS]
            for named, dim in zip(dims_of(model, name, len(own)), own, strict=True):
                renamed[name, named] = dim
                if dim in array.coords or dim not in labels:
                    labels[dim] = array[dim].values
        for dim, index in given.get("posterior", xr.Dataset()).indexes.items():
            order = permutation(labels[str(dim)], index.values) if dim in labels else None
            if order is not None and (np.diff(order) != 1).any():
                orders[str(dim)] = order
        points = _dimension_of_the_points(null, renamed, labels)
        orders.pop(points, None)  # the points stay in order of time
        return cls(points, {points: np.arange(len(null.data))} | labels, renamed, orders)

    def _dims(self, name: str, variable: xr.Variable) -> list[str]:
        """An axis that nobody named runs along the points if it alone has their length."""
        own = {str(dim): size for dim, size in variable.sizes.items() if dim not in SAMPLE_DIMS}
        fitting = [dim for dim, size in own.items() if size == len(self.labels[self.points])]
        nameless = [f"{name}_dim_{axis}" for axis in range(len(own))] if len(fitting) == 1 else []
        moved = {dim: self.points for dim in fitting if dim in (OBSERVATION, *nameless)}
        moved = {} if self.points in own else moved
        return [self.renamed.get((name, str(d)), moved.get(str(d), str(d))) for d in variable.dims]

    def applied_to(self, group: xr.Dataset) -> xr.Dataset:
        """A group of ours under these names. A variable named as a dimension gets a prefix."""
        variables: dict[Any, xr.Variable] = {}
        coords: dict[Any, Any] = {}
        for name in group.data_vars:
            old = group.variables[name]
            variables[name] = xr.Variable(self._dims(str(name), old), old.data, old.attrs)
            for before, (dim, size) in zip(old.dims, variables[name].sizes.items(), strict=True):
                shared = dim != before or dim == self.points or (name, dim) in self.renamed
                if shared and len(labels := self.labels.get(str(dim), ())) == size:
                    coords[dim] = xr.Variable(dim, labels)
                elif before in group.coords:
                    coords.setdefault(dim, group.variables[before])
        used = {dim for name in group.data_vars for dim in group.variables[name].dims}
        coords |= {n: x.variable for n, x in group.coords.items() if n not in used}
        for name in coords.keys() & variables.keys():
            if not (variable := variables.pop(name)).equals(coords[name]):
                variables[OURS + name] = variable
        if self.points in coords and OBSERVATION in group.dims and OBSERVATION not in self.labels:
            coords[OBSERVATION] = self.points, np.arange(len(self.labels[self.points]))
        ordered = {
            dim: order
            for dim, order in self.orders.items()
            if dim in coords and len(order) == len(coords[dim])
        }
        return xr.Dataset(variables, coords, group.attrs).isel(ordered)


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
