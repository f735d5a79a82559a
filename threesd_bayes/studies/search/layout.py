"""The table, steps, data and evidence of a search as flat groups, and back."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of, inference_data
from threesd_bayes.data import RVData
from threesd_bayes.planets.coherence import Subsets
from threesd_bayes.results import groups as stored
from threesd_bayes.results.comparison import prefixed
from threesd_bayes.results.layout import FORMAT_VERSION, safe_text
from threesd_bayes.results.provenance import versions
from threesd_bayes.studies.search.evidence import Diagnostics, Harmonic
from threesd_bayes.studies.search.procedure import SearchPlan
from threesd_bayes.words.notice import Notice

_UNITS = {"period": "d", "amplitude": "m/s"}


def as_json(value: Any) -> str:
    """With arrays as lists. Every float reads back exactly."""
    return json.dumps(value, default=lambda array: array.tolist())


def _texts(items: Sequence[str]) -> np.ndarray:
    return np.array([safe_text(item) for item in items], dtype=object)


def attributes(
    plan: SearchPlan, data: RVData, notices: Sequence[Notice], partial: bool
) -> dict[str, Any]:
    """Those of a finished search, less its model's. Each step has the settings of its own test."""
    settings: dict[str, Any] = {"threshold": plan.threshold, "max_signals": plan.max_signals}
    settings |= {"rotation_period": plan.rotations, "random_seed": plan.options.random_seed}
    seed = {} if plan.options.random_seed is None else {"random_seed": plan.options.random_seed}
    return seed | {
        "format_version": FORMAT_VERSION,
        "kind": "search",
        "settings": as_json(settings),
        "partial": int(partial),
        "assumed_unit": int(data.assumed_unit),
        "warnings": json.dumps([str(notice) for notice in notices]),
        "versions": json.dumps(versions()),
    }


def to_groups(
    signals: pd.DataFrame,
    steps: Sequence[InferenceData | None],
    data: RVData,
    evidence: Sequence[Diagnostics],
    names: Sequence[str],
) -> dict[str, xr.Dataset]:
    """Each step's groups have a prefix such as ``step1_``."""
    table = xr.Dataset(coords={"step": signals.index.to_numpy()})
    for name, column in signals.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        unit = _UNITS.get(str(name).removesuffix("_error"))
        values = column.to_numpy() if numeric else _texts([str(cell) for cell in column])
        table[name] = "step", values, {"units": unit} if unit else {}
    more = {
        "prefix": ("step", _texts(names)),
        "evidence": ("step", _texts([as_json(asdict(each)) for each in evidence])),
    }
    order = {"columns": json.dumps(list(signals)), "indicators": json.dumps(list(data.indicators))}
    groups = {
        "signals": table,
        "observed_data": stored.observed_data(data),
        "constant_data": stored.constant_data(data),
        "details": xr.Dataset(more, {"step": 1 + np.arange(len(steps))}, order),
    }
    if data.indicator_errors:
        groups["indicator_errors"] = xr.Dataset(
            {
                safe: ("observation", np.array(data.indicator_errors[name]))
                for name, safe in stored.indicator_names(data.indicators).items()
                if name in data.indicator_errors
            }
        )
    for row, step in enumerate(steps, 1):
        own = {} if step is None else groups_of(step)
        groups |= {f"step{row}_{name}": group for name, group in own.items()}
    return groups


def _data(groups: Mapping[str, xr.Dataset], assumed_unit: bool) -> RVData:
    constant, errors = groups["constant_data"], groups.get("indicator_errors", xr.Dataset())
    names = stored.indicator_names(json.loads(groups["details"].attrs["indicators"]))
    return RVData(
        constant["time"].values,
        groups["observed_data"]["rv"].values,
        None if constant["rv_err"].isnull().all() else constant["rv_err"].values,
        constant["instrument"].values.astype(str),
        {name: constant[safe].values for name, safe in names.items()},
        indicator_errors={n: errors[safe].values for n, safe in names.items() if safe in errors},
    )._noting((), assumed_unit)


def _evidence(text: str) -> Diagnostics:
    found = json.loads(text)
    found["rotations"] = tuple(found["rotations"])
    if harmonic := found["harmonic"]:
        found["harmonic"] = Harmonic(**harmonic)
    for kind in ("seasons", "instruments"):
        if own := found.get(kind):
            names = tuple(own.pop("names", ()))
            arrays = {name: np.array(x) for name, x in own.items() if isinstance(x, list)}
            found[kind] = Subsets(**own | arrays, names=names)
    if growth := found["growth"]:
        found["growth"] = tuple(map(np.array, growth))
    return Diagnostics(**found)


def from_groups(
    groups: Mapping[str, xr.Dataset], attrs: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[InferenceData | None], RVData, list[Diagnostics], list[str]]:
    """The arguments of `to_groups`."""
    table, details = groups["signals"], groups["details"]
    columns = {name: table[name].values.tolist() for name in json.loads(details.attrs["columns"])}
    signals = pd.DataFrame(columns, index=pd.Index(table["step"].values, name="step"))
    steps: list[InferenceData | None] = []
    for prefix in (f"step{row}_" for row in details["step"].values):
        own = prefixed(groups, prefix)
        steps.append(inference_data(own, own["p_value"].attrs) if own else None)
    evidence = [_evidence(text) for text in details["evidence"].values]
    data = _data(groups, bool(attrs["assumed_unit"]))
    return signals, steps, data, evidence, details["prefix"].values.tolist()
