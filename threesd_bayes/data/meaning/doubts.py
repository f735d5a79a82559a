"""Warn of data that can be read, but are probably not what they seem."""

import re

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask
from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import RawTable, Reading

_STAR = re.compile(r"(star|target|object|obj)(name|id)?|name")
_FAR = 100  # times the size of the rest; no star or weather does that


def warn_of_groups(table: RawTable, roles: ColumnRoles, keep: Mask, rv: FloatArray) -> None:
    """Point out what seems to tell stars or instruments apart, but was not used."""
    if table.sections and roles.instrument is None:
        table.warnings.append(
            f"Another instrument seems to start at {table.sections[0]}. If so, save each as its "
            "own file and pass the list; if not, pass instrument=False."
        )
    repeated = {column.name for column in roles.others(table)}
    if {f"{roles.time.name}_2", f"{roles.rv.name}_2"} <= repeated:
        table.warnings.append(
            f"The columns {roles.time.name!r} and {roles.rv.name!r} appear twice, and only the "
            "first pair was read. If the table continues in the second, move those rows below."
        )
    for column in roles.others(table):
        labels, group = np.unique(column.values[keep].astype(str), return_inverse=True)
        if not 1 < len(labels) <= len(rv) / 4:
            continue
        if _STAR.fullmatch(names.key(column.name)):
            table.warnings.append(
                f"The column {column.name!r} holds {len(labels)} names, and all were read as one "
                "star. To keep one, select its rows and use RVData.from_table."
            )
        elif roles.instrument is None and len(labels) <= 12:
            means = np.bincount(group, rv) / np.bincount(group)
            named = sum(len(x) < 12 and bool(names.SPECTROGRAPH.match(x)) for x in labels) > 1
            coded = (
                not table.has_header
                and len(table.columns) == 4
                and set(labels) <= set("0123456789")
            )
            if named or coded or np.var(rv - means[group]) < 0.1 * np.var(rv):
                table.warnings.append(
                    f"The velocities fall into groups by {column.name!r}. If it tells instruments "
                    f"apart, pass instrument={column.name!r}; if not, instrument=False."
                )


def warn_of_strays(table: RawTable, rows: NDArray[np.intp], reading: Reading) -> None:
    """Point out rows that look like placeholders, totals, copies or values in another unit."""
    time, rv, rv_err = reading.time, reading.rv, reading.rv_err
    far, small = np.zeros((2, len(rv)), dtype=bool)
    for own in reading.groups().values():
        distance = np.abs(rv[own] - np.median(rv[own]))
        size = np.quantile(distance, 0.8, method="lower")
        if rv_err is not None:
            small[own] = _FAR * rv_err[own] < np.quantile(rv_err[own], 0.8, method="lower")
            size = max(size, np.median(rv_err[own]))
        if own.sum() > 5 and size > 0:
            far[own] = distance > _FAR * size
    distinct = np.unique(time)  # a lone 0, or a count of rows, among reduced Julian dates:
    early = (time % 1 == 0) & (len(distinct) > 5 and distinct[1] >= 1000 and time < distinct[1] / 4)
    copied = np.ones(len(rv), dtype=bool)
    copied[np.unique(np.column_stack([time, rv]), axis=0, return_index=True)[1]] = False
    for strays, finding in (
        (far, "The velocity is far from all others at {}. Write nan if it means no value."),
        (small, "The error is far below the others at {}. Check that row's unit."),
        (early, "The time is far from all others at {}. Check it."),
    ):
        if strays.any():
            table.warnings.append(finding.format(table.locate(rows[strays])))
    if copied.any():  # Published tables often hold a copy or two, which change little.
        (table.warnings if copied.sum() > 2 else table.notes).append(
            f"An earlier time and velocity recur at {table.locate(rows[copied])}, and count twice."
        )
