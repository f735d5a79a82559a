"""The stages of a reading: columns without a meaning, what the user says, and the outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from threesd_bayes.data.arrays import Account, FloatArray, Labels, Mask, Named


@dataclass(eq=False)
class Column:
    """One column. `values` holds float64 (NaN if masked) or text ("" if masked)."""

    name: str
    values: NDArray[Any]
    unit: str = ""
    description: str = ""
    note: str = ""  # the footnotes that the description refers to
    epoch: float | None = None  # the Julian date of 0, where the format declares a time

    def blank(self, null: object) -> None:
        """Mask the cells that hold a declared null, however its number is spelt."""
        if null is None:
            return
        number = pd.to_numeric(str(null), errors="coerce")
        if self.values.dtype.kind == "f":
            single = float(np.float32(number)) if abs(number) < 1e38 else number
            self.values = np.where(np.isin(self.values, [number, single]), np.nan, self.values)
        else:
            same = (self.values == null) | (pd.to_numeric(self.values, errors="coerce") == number)
            self.values = np.where(same, "", self.values)


@dataclass
class RawTable:
    """Columns, with what the file says about them and what was noticed while reading it."""

    format: str
    columns: list[Column]
    lines: Sequence[int] | None = None  # each row's line in the file, from 1
    place: str = "line"  # what `lines` counts: "row" for a part of a table that has no text
    comments: list[str] = field(default_factory=list)
    has_header: bool = True
    unmatched_header: str = ""  # a line that reads like a header but does not fit the columns
    decimal_mark: str = ""  # "." or "," where the file shows which it uses
    sections: dict[int, str] = field(default_factory=dict)  # spectrographs, by their first line
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    star: str = ""  # its name, if a column gives it
    ignored: list[Column] = field(default_factory=list)  # columns that are to be given no role

    def __post_init__(self) -> None:
        taken: set[str] = set()
        for position, column in enumerate(self.columns):
            stem = column.name = column.name or f"col{position}"
            copy = 1
            while column.name in taken:
                copy += 1
                column.name = f"{stem}_{copy}"
            taken.add(column.name)

    def take(self, rows: Mask) -> "RawTable":
        """A copy with only these rows, which keep their places for messages."""
        places = np.flatnonzero(rows)
        return replace(
            self,
            columns=[replace(column, values=column.values[rows]) for column in self.columns],
            lines=(places if self.lines is None else np.asarray(self.lines)[places]).tolist(),
            place="row" if self.lines is None else self.place,
            notes=list(self.notes),
            ignored=[],
            warnings=list(self.warnings),
        )

    def require_readable(self, column: Column, unreadable_rows: Any, remedy: str) -> None:
        for row in unreadable_rows:
            cell, place = excerpt(column.values[row]), self.locate([row])
            raise ValueError(f"Cannot read {cell} in {column.name!r} at {place}. {remedy}")

    def locate(self, rows: Any) -> str:
        """Name rows for a message: "line 7", "lines 7, 9", or "rows 0, 2" if there is no text."""
        places = [int(row) if self.lines is None else self.lines[row] for row in rows]
        noun = ("row" if self.lines is None else self.place) + ("s" if len(places) > 1 else "")
        rest = f" and {len(places) - 20} more" if len(places) > 20 else ""
        return f"{noun} {', '.join(map(str, places[:20]))}{rest}"


@dataclass(frozen=True)
class Options:
    """The arguments of `read_rv`, as yet unchecked."""

    time: Any = None
    rv: Any = None
    rv_err: Any = None
    instrument: Any = None
    rv_unit: Any = None
    rv_err_unit: Any = None
    time_unit: Any = None
    time_offset: Any = None
    target: Any = None


@dataclass
class Reading:
    """One table in days and m/s. It may be too short to stand alone as RVData."""

    time: FloatArray
    rv: FloatArray
    rv_err: FloatArray | None
    instrument: Labels | None
    indicators: Named
    indicator_errors: Named
    epoch: float | None  # the Julian date at which `time` is 0, where that is known
    account: Account
    warnings: list[str]
    assumed_unit: bool  # nobody stated the unit of the velocities
    local_labels: bool = False  # the same instrument label means something else in another file
    star: str = ""  # its name, if a column gives it and the user did not
    indicator_units: dict[str, str] = field(default_factory=dict)

    def groups(self) -> dict[str, Mask]:
        labels = np.full(len(self.rv), "") if self.instrument is None else self.instrument
        return {str(label): labels == label for label in np.unique(labels)}


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(repr(column.name) for column in columns)


def excerpt(text: object) -> str:
    """Quote a piece of a file, shortened to fit in a message."""
    plain = str(text).strip()
    return repr(plain if len(plain) <= 70 else plain[:67] + "...")
