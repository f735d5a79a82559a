"""The arguments of `significance` and of the studies, from the flags and a model file."""

import inspect
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from threesd_bayes.cli.flags import given
from threesd_bayes.cli.inputs import Training, training_for
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import OVERSAMPLING, require_grid_within_limits
from threesd_bayes.data import RVData
from threesd_bayes.studies.options import checked_modes

_GRIDS = ("period_range", "frequencies", "period")
_CONNECTION_SECONDS = 10


def default_of(function: Callable, name: str) -> Any:
    return inspect.signature(function).parameters[name].default


def _even_grid(low: float, high: float, count: float) -> Array:
    if not (0 < low < high < np.inf and count >= 2 and float(count).is_integer()):
        raise ValueError("--frequencies needs 0 < LOW < HIGH, and a whole COUNT of 2 or more.")
    require_grid_within_limits(int(count))
    return np.linspace(low, high, int(count))


def overridden(args: Namespace) -> set[str]:
    """The options of a model file that the flags replace."""
    flags = set(given(args, "options"))
    return flags | {"frequency", "period"} if flags & set(_GRIDS) else flags


def gather(args: Namespace, from_file: Mapping[str, Any], modes: Any) -> dict[str, Any]:
    """The options that do not depend on the data. A flag wins over the model file.

    `modes` is the default to which --posterior adds.
    """
    flags = given(args, "options")
    if len(flags.keys() & _GRIDS) > 1:
        raise ValueError("--period-range, --frequencies and --period each set the grid. Give one.")
    if "frequencies" in flags:
        flags["frequency"] = _even_grid(*flags.pop("frequencies"))
    if "period_range" in flags and not 0 < flags["period_range"][0] < flags["period_range"][1]:
        raise ValueError("--period-range needs 0 < MIN < MAX, in days.")
    if "modes" in flags:
        flags["modes"] = checked_modes([m for text in flags["modes"] for m in text.split(",")])
    options: dict[str, Any] = {"progressbar": sys.stderr.isatty()} | dict(from_file) | flags
    if options.pop("posterior", False):
        chosen = checked_modes(options.get("modes", modes))
        options["modes"] = tuple(dict.fromkeys([*chosen, "posterior"]))
    if sampler := given(args, "sampler"):
        options["sample_kwargs"] = {**(options.get("sample_kwargs") or {}), **sampler}
    return options


def for_data(options: Mapping[str, Any], data: RVData, training: Training | None) -> dict[str, Any]:
    """With the grid and the training sample that suit these epochs."""
    options = dict(options)
    if "period_range" in options:
        high, low = (1 / period for period in options.pop("period_range"))
        count = np.ceil((high - low) * np.ptp(data.time) * OVERSAMPLING) + 1
        options["frequency"] = _even_grid(low, high, count)
    if training is not None:
        options["training"] = training_for(data, training)
    return options


@contextmanager
def connected(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """With a client of the Dask scheduler as the executor, if one is named."""
    options = dict(options)
    if (address := options.pop("scheduler", None)) is None:
        yield options
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask. Run: pip install 'threesd-bayes[dask]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {address}: {error}. Start it, or correct --scheduler."
        ) from None
    with client:
        yield options | {"executor": client}
