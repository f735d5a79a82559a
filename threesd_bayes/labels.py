"""Labelled arrays in the forms that every file format can hold."""

import json
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.core.arrays import Array


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, str | int | float]:
    """Strings and numbers only; anything else becomes JSON text."""

    def plain(value: Any) -> str | int | float:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, str | Real):
            return int(value) if isinstance(value, bool) else value  # type: ignore[return-value]
        return json.dumps(value, default=lambda x: np.asarray(x).astype(str).tolist())

    return {str(name): plain(value) for name, value in attrs.items()}


def plain_labels(labels: Iterable[Any]) -> Array:
    """Numbers, text or dates. Dates with a time zone become UTC, and anything else its text."""
    items = list(labels)
    if items and all(getattr(item, "tzinfo", None) is not None for item in items):
        return pd.to_datetime(items, utc=True).tz_convert(None).to_numpy()
    index = pd.Index(items, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufMm":
        return index.to_numpy()
    return np.array([str(item) for item in items])


def storable(group: xr.Dataset) -> xr.Dataset:
    """A group from a sampler, without what only a pickle could hold."""
    objects = [n for n, x in group.items() if x.dtype == object]
    kept = group.drop_vars(
        [n for n in objects if not all(isinstance(v, str) for v in group[n].values.flat)]
    )
    kept = kept.assign_coords({dim: plain_labels(index) for dim, index in kept.indexes.items()})
    kept = kept.drop_encoding()
    kept.attrs = plain_attributes(group.attrs)
    return kept
