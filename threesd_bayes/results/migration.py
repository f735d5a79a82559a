"""Results of earlier formats, with the fields that the present one has.

Format 1 kept some fields only in its wording. That is frozen, and is read here alone.
"""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

_METHOD = re.compile(
    r"(?:(?P<bound>upper bound)|(?P<count>count)|(?P<gev>gev)|importance sampling[a-z ]*)"
    r"(?: \((?:[\d,]+ of )?(?P<series>[\d,]+)(?: series)?\))?[,;]? ?(?P<caveats>.*)"
)


def _fields(method: str, replicates: int) -> tuple[str, int, int, str]:
    if (found := _METHOD.fullmatch(method)) is None:
        raise ValueError(f"The result has the method {method!r}, which no release wrote.")
    tail = "count" if found["bound"] or found["count"] else found["gev"] or "importance"
    series = int(found["series"].replace(",", "")) if found["series"] else replicates
    return tail, series, bool(found["bound"]), found["caveats"]


def upgraded(group: xr.Dataset) -> xr.Dataset:
    """The ``p_value`` group of `significance`, with the variables that later formats have."""
    if "tail" not in group:
        group = _from_format_1(group)
    if "tail_exceedances" not in group:
        group = group.assign(tail_exceedances=group["exceedances"] * (group["tail"] == "count"))
    return group


def _from_format_1(group: xr.Dataset) -> xr.Dataset:
    rows = map(_fields, group["method"].values.tolist(), group["replicates"].values.tolist())
    tail, series, is_bound, caveats = zip(*rows, strict=True)
    return group.assign(
        tail=("mode", np.array(tail, dtype=object)),
        tail_series=("mode", np.array(series)),
        is_bound=("mode", np.array(is_bound, dtype="int8")),
        caveats=("mode", np.array(caveats, dtype=object)),
        period_error=("mode", np.full(len(tail), np.nan)),
    )


def upgraded_attributes(attrs: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a result, with ``partial``, which format 1 lacked."""
    if "partial" in attrs:
        return attrs
    warnings = json.loads(attrs.get("warnings", "[]"))
    return attrs | {"partial": int(any(text.startswith("Interrupted") for text in warnings))}
