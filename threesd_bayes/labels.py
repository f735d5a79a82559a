"""Labelled arrays in the forms that every file format can hold."""

import json
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.core.arrays import Array

ROOT = "/"
"""Among groups by name, the one that holds the attributes of the whole."""
OURS, GIVEN = "threesd_", "given_"
"""Where a user's name meets one of ours, the prefix of ours or of theirs, whichever gives way."""
ADDED = {"created_by": "threesd-bayes"}
"""The attribute of each group or variable that a run added, and that the next run replaces."""

_SINGLE = "lists_of_one"
"""The attribute that names any lists of one item, which NetCDF cannot tell from that item."""


def is_added(item: xr.Dataset | xr.Variable) -> bool:
    """Whether a group or a variable has the attribute `ADDED`."""
    return all(str(item.attrs.get(name)) == text for name, text in ADDED.items())


def _json(value: Any) -> str:
    def spelt(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    return json.dumps(value, default=spelt)


def _plain_value(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, str | Real):
        return int(value) if isinstance(value, bool) else value
    if isinstance(value, list | tuple) and any(
        all(isinstance(item, kind) for item in value) for kind in (str, Real)
    ):
        return [_plain_value(item) for item in value]
    return _json(value)


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Strings, numbers and lists of either; anything else becomes JSON text."""
    plain = {str(name): _plain_value(value) for name, value in attrs.items()}
    for name in json.loads(plain.pop(_SINGLE, "[]")):
        if name in plain and not isinstance(plain[name], list):
            plain[name] = [plain[name]]
    single = [name for name, x in plain.items() if isinstance(x, list) and len(x) == 1]
    return plain | ({_SINGLE: json.dumps(single)} if single else {})


def plain_labels(labels: Iterable[Any]) -> Array:
    """Numbers, text or dates. Dates with a time zone become UTC, and anything else its text."""
    items = list(labels)
    if items and all(getattr(item, "tzinfo", None) is not None for item in items):
        return pd.to_datetime(items, utc=True).tz_convert(None).to_numpy()
    index = pd.Index(items, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufMm":
        return index.to_numpy()
    return np.array([str(item) for item in items])


def permutation(found: Array, wanted: Array) -> Array | None:
    """The indices that put the labels ``found`` in the order ``wanted``; None if none do."""
    have, want = pd.Index(found), pd.Index(wanted)
    if have.equals(want):
        return np.arange(len(want))
    if len(have) != len(want) or not (have.is_unique and want.is_unique):
        return None
    order = have.get_indexer(want)
    return order if (order >= 0).all() else None


def _plain_objects(values: Array) -> Array:
    """Python objects as numbers if all are, or else as text: JSON, or empty where none is."""
    items = list(values.flat)
    if all(isinstance(item, Real | np.bool_) for item in items):
        return np.reshape(items, values.shape)
    missing = pd.isna(values).flat
    texts = [
        "" if gap else item if isinstance(item, str) else _json(item)
        for item, gap in zip(items, missing, strict=True)
    ]
    return np.array(texts, dtype=object).reshape(values.shape)


def storable(group: xr.Dataset) -> xr.Dataset:
    """A group with all its variables, and with plain forms for what only a pickle could hold."""

    def plain(name: Any) -> xr.Variable:
        variable = group.variables[name]
        if name in group.coords and variable.ndim == 1:
            values = plain_labels(variable.to_index())
        else:
            values = variable.values
            values = _plain_objects(values) if values.dtype == object else values
        return xr.Variable(variable.dims, values, plain_attributes(variable.attrs))

    variables, coords = ({name: plain(name) for name in x} for x in (group, group.coords))
    return xr.Dataset(variables, coords, plain_attributes(group.attrs))
