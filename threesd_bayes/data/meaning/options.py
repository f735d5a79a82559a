"""What the user says about a table, and what comes of reading it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data.arrays import FloatArray

Account = tuple[tuple[str, str], ...]  # labelled statements of what was understood


@dataclass(frozen=True)
class Options:
    """The arguments of `read_rv`, for one table."""

    time: str | int | None = None
    rv: str | int | None = None
    rv_err: str | int | None = None
    instrument: str | int | None = None
    rv_unit: Any = None
    rv_err_unit: Any = None
    time_unit: Any = None
    time_offset: float | None = None


@dataclass
class Reading:
    """One table in days and m/s. It may be too short to stand alone as RVData."""

    time: FloatArray
    rv: FloatArray
    rv_err: FloatArray | None
    instrument: NDArray[np.str_] | None
    indicators: dict[str, FloatArray]
    indicator_errors: dict[str, FloatArray]
    epoch: float | None  # the Julian date at which `time` is 0, where that is known
    account: Account
    warnings: list[str]
    assumed_unit: bool  # nobody stated the unit of the velocities
