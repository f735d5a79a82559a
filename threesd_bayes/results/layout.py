"""The names under which a result is stored, and the fields that earlier formats lacked.

Format 1 kept some fields only in its wording. That is frozen, and is read here alone.
"""

import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

FORMAT_VERSION = 4


class Groups(NamedTuple):
    """Where one mode is stored."""

    parameters: str | None
    predictive: str


MODES = {
    "prior": Groups("prior", "prior_predictive"),
    "empirical": Groups("empirical_prior", "empirical_prior_predictive"),
    "posterior": Groups("posterior", "posterior_predictive"),
    "shuffle": Groups(None, "shuffle_predictive"),
}

POOLED = -1
"""The ``chain`` of a posterior's replicates, if their draws have not kept their own labels."""
OBSERVATION = "observation"
"""The dimension that runs along the velocities, unless the user has a name for it."""
DATA_GROUPS = ("observed_data", "constant_data")
"""The groups in which the user's variables and ours stand side by side."""

COLUMNS = ("statistic", "period", "p_value", "mcse", "lower", "upper", "method")


def safe_names(names: Iterable[str], taken: Iterable[str]) -> dict[str, str]:
    """For names from a user's file, distinct ones that NetCDF, Zarr and R all accept."""
    used, safe = {name.lower() for name in taken}, {}
    for name in names:
        stem = re.sub(r"[^0-9A-Za-z_]+", "_", name).strip("_")[:100] or "indicator"
        stem = stem if stem[0].isalpha() else f"indicator_{stem}"
        numbered = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(used) + 2))
        safe[name] = next(option for option in numbered if option.lower() not in used)
        used.add(safe[name].lower())
    return safe


def safe_text(text: str) -> str:
    """With the only characters that NetCDF cannot hold spelt out: NUL, and undecoded bytes."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")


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
