"""The velocities and the training sample that a command names."""

import re
import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from threesd_bayes.cli.console import Console
from threesd_bayes.cli.flags import column, given
from threesd_bayes.data import RVData, read_rv
from threesd_bayes.data.arrays import FloatArray
from threesd_bayes.data.cells import numbers
from threesd_bayes.data.formats import read_table
from threesd_bayes.data.table import Column, RawTable, listed

Training = tuple[FloatArray | None, FloatArray]
"""Any times (M,) in days, and the series (L, M) in m/s."""


def read_data(files: Sequence[str], args: Namespace, defaults: Mapping[str, Any]) -> RVData:
    """One star's velocities, read and selected as the flags say."""
    data = read_rv(files, **{**defaults, **given(args, "read")})
    if len(files) > 1 and not args.join:
        warnings.warn(
            f"Joined {len(files)} files as the instruments of one star. If they are different "
            "stars, give the command one file at a time; if not, --join confirms it.",
            stacklevel=1,
        )
    selection = given(args, "select")
    nightly = selection.pop("bin_nightly", False)
    data = data.select(**selection) if selection else data
    return data.bin_nightly() if nightly else data


def inspect(args: Namespace, console: Console) -> None:
    console.say(str(read_data(args.files, args, {})))


def _chosen(table: RawTable, names: str) -> list[Column]:
    known: dict[str | int, Column] = dict(enumerate(table.columns))
    known |= {each.name: each for each in table.columns}
    wanted = [column(name.strip()) for name in names.split(",")]
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(f"There is no column {unknown[0]!r}. Choose from {listed(table.columns)}.")
    return [known[name] for name in dict.fromkeys(wanted)]


def _series(table: RawTable, series: Column) -> FloatArray:
    values = numbers(series, table.decimal_mark)[0]
    if len(gaps := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(f"{series.name!r} has no number on {table.locate(gaps)}. Fill it in.")
    if len(np.unique(values)) <= 2 or (np.diff(values) >= 0).all():
        raise ValueError(
            f"{series.name!r} holds flags, times or row numbers, and no noise. Name the series "
            "with --training-columns."
        )
    if re.search(r"(?<![a-z])[kc]m(\W|s|$)", f"{series.name} {series.unit}".lower()):
        raise ValueError(f"{series.name!r} is not in m/s. Convert the series to m/s.")
    return values


def _training(table: RawTable, names: str | None) -> Training:
    first = table.columns[0]
    times = numbers(first, table.decimal_mark)[0]
    timed = bool((np.diff(times) >= 0).all())
    columns = table.columns[timed:] if names is None else _chosen(table, names)
    if not columns:
        raise ValueError("It holds only times. Add one column per series.")
    if not timed and re.match(r"\W*(time|t|[bhmr]?jd)(\W|_|$)", first.name.lower()):
        raise ValueError(f"The times in {first.name!r} must be numbers that increase. Sort them.")
    if timed and re.search(r"[\[(_ ](s|sec|min|h|hr)\W*$", f"{first.name} {first.unit}".lower()):
        warnings.warn(
            f"The training times in {first.name!r} are read as days, whatever their header says.",
            stacklevel=1,
        )
    return times if timed else None, np.array([_series(table, each) for each in columns])


def read_training(args: Namespace) -> Training | None:
    """The table of --training. A first column that never decreases holds the times."""
    flags = given(args, "training")
    if "training" not in flags:
        if flags:
            raise ValueError("--training-columns needs a file. Name it with --training.")
        return None
    path = Path(flags["training"]).expanduser()
    try:
        return _training(read_table(path), flags.get("columns"))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def training_for(data: RVData, training: Training) -> Any:
    """The sample in the form that ``training=`` takes."""
    times, series = training
    if times is None:
        if series.shape[1] != len(data):
            raise ValueError(
                f"The training file has {series.shape[1]} rows and the data {len(data)} points. "
                "Give one row per point in order of time, or a first column of times in days."
            )
        return series
    return series if np.array_equal(times, data.time) else (times, series)
