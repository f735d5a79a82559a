"""The dimensions of our groups, under the names that the model or the user's groups have for them.

xarray pairs axes by name. So every array with a value for each velocity must lie along one and the
same dimension, or the difference of two of them comes out N by N.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.labels import OURS, permutation, plain_labels
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.sources.base import dims_of
from threesd_bayes.montecarlo.sources.labelling import SAMPLE_DIMS, in_model_order, model_variables
from threesd_bayes.results.layout import OBSERVATION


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
