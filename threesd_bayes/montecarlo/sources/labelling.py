"""A sampler's arrays, put in the model's order by the names and the labels of their dimensions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.labels import permutation, plain_labels
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.sources.base import Draws, dims_of

SAMPLE_DIMS = ("chain", "draw")


def refusal(reason: str) -> ValueError:
    """The error for a posterior that is not this model's."""
    return ValueError(
        f"idata= does not belong to this model: {reason}. Pass the result of pm.sample on this "
        "model and these data, or leave idata= out to have it sampled."
    )


def _by_name(model: pm.Model, array: xr.DataArray) -> xr.DataArray:
    """With any chains and draws first, and each dimension that the model names in its place."""
    leading = [dim for dim in SAMPLE_DIMS if dim in array.dims]
    own = [dim for dim in array.dims if dim not in leading]
    named = dims_of(model, str(array.name), len(own))
    others = iter(dim for dim in own if dim not in named)
    if len(named) != len(own):
        return array.transpose(*leading, ...)
    return array.transpose(*leading, *(dim if dim in own else next(others) for dim in named))


def in_model_order(model: pm.Model, array: xr.DataArray) -> xr.DataArray:
    """A variable of the model, under its own dimensions and labels, but in the model's order.

    An axis is taken by position where the model has no labels for it, or where the sampler knew
    neither its name nor its labels. Any other labels that are not the model's are refused.
    """
    array = _by_name(model, array)
    own = [dim for dim in array.dims if dim not in SAMPLE_DIMS]
    for dim, named in zip(own, dims_of(model, str(array.name), len(own)), strict=False):
        if dim not in array.coords:
            continue
        found, positions = array[dim].values, np.arange(array.sizes[dim])
        labels = model.coords.get(named)
        wanted = positions if labels is None else plain_labels(labels)
        order = permutation(found, wanted)
        if order is None and dim != named:
            order = permutation(found, positions)
        if order is not None:
            array = array if (order == positions).all() else array.isel({dim: order})
        elif labels is not None:
            raise refusal(
                f"{array.name!r} has the labels {_listed(found, wanted)} along {dim!r}, where the "
                f"model has {_listed(wanted, found)}"
            )
    return array


def _listed(labels: Array, others: Array) -> str:
    """A few of the labels, with those that the others lack first."""
    texts, shared = [str(x) for x in labels], {str(x) for x in others}
    return ", ".join(sorted(texts, key=shared.__contains__)[:4] + ["..."] * (len(texts) > 4))


def model_variables(null: Null, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
    """The chains of every free variable, and of each deterministic that is there whole."""
    model, arrays = null.model, {}
    for name in (variable.name for variable in model.free_RVs):
        if name not in posterior or not set(SAMPLE_DIMS) <= set(posterior[name].dims):
            raise refusal(f"its posterior has no chains of {name!r}")
        found, shape = _by_name(model, posterior[name]).shape[2:], null.sample[name].shape[1:]
        if len(found) == len(shape):
            arrays[name] = in_model_order(model, posterior[name])
        if found != shape:
            raise refusal(f"{name!r} has shape {found} there and {shape} in the model")
    for variable in model.deterministics:
        array = posterior.get(variable.name)
        if array is not None and _is_whole(model, array, variable.type.shape):
            arrays[variable.name] = in_model_order(model, array)
    return arrays


def _is_whole(model: pm.Model, array: xr.DataArray, shape: tuple[int | None, ...]) -> bool:
    """Whether chains have the lengths that a variable's ``shape`` or its labels fix."""
    if not set(SAMPLE_DIMS) <= set(array.dims) or array.ndim != len(shape) + 2:
        return False
    labels = [model.coords.get(dim) for dim in dims_of(model, str(array.name), len(shape))]
    sizes = [size if x is None else len(x) for size, x in zip(shape, labels, strict=True)]
    return all(a in (None, b) for a, b in zip(sizes, _by_name(model, array).shape[2:], strict=True))


def model_draws(null: Null, posterior: xr.Dataset) -> xr.Dataset:
    """The model's variables in a posterior, named and ordered as `Draws.of` has them."""
    chains, count = posterior.sizes["chain"], posterior.sizes["chain"] * posterior.sizes["draw"]
    arrays = model_variables(null, posterior)
    values = {name: x.values.reshape(count, *x.shape[2:]) for name, x in arrays.items()}
    parameters = Draws.of(null.model, values, count, chains).parameters
    return parameters.assign_coords({dim: posterior[dim].values for dim in SAMPLE_DIMS})


def statistics_of(groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The sampler's statistics at the draws of ``posterior``, which may have been trimmed.

    They are empty if they do not cover those draws. Those of SMC belong to its stages.
    """
    stats, posterior = groups.get("sample_stats", xr.Dataset()), groups["posterior"]
    for dim in SAMPLE_DIMS:
        if dim not in stats.dims:
            return xr.Dataset()
        have, want = (pd.Index(group[dim].values) for group in (stats, posterior))
        if have.equals(want):
            continue
        if not have.is_unique or (order := have.get_indexer(want)).min() < 0:
            return xr.Dataset()
        stats = stats.isel({dim: order})
    return stats[[name for name, x in stats.items() if set(x.dims) == set(SAMPLE_DIMS)]]
