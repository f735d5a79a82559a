"""Warn of data that can be read, but are probably not what they seem."""

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import RawTable, Reading

_FAR = 100  # times the size of the rest; no star or weather does that


def warn_of_second_half(table: RawTable, roles: ColumnRoles) -> None:
    """Point out that the columns which the user named are the left half of a printed page."""
    if {f"{roles.time.name}_2", f"{roles.rv.name}_2"} <= {c.name for c in roles.others(table)}:
        table.warnings.append(
            f"The columns {roles.time.name!r} and {roles.rv.name!r} appear twice, and only the "
            "first pair was read. If the table continues in the second, move those rows below."
        )


def warn_of_strays(table: RawTable, rows: NDArray[np.intp], reading: Reading) -> None:
    """Point out rows that look like placeholders, totals or values in another unit."""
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
    for strays, finding in (
        (far, "The velocity is far from all others at {}. Write nan if it means no value."),
        (small, "The error is far below the others at {}. Check that row's unit."),
        (early, "The time is far from all others at {}. Check it."),
    ):
        if strays.any():
            table.warnings.append(finding.format(table.locate(rows[strays])))
