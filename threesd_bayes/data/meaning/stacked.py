"""Indicators that are stacked below the velocities as further rows, as pyaneti takes them."""

import re

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask, Named
from threesd_bayes.data.cells import as_labels, floats, holds_codes, holds_values
from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import Column, RawTable

_SAME_EPOCH = 1e-4  # days: above the rounding of printed times, and below any exposure
_MOST_SERIES = 40
_CODE = re.compile(
    r"(?<![\w.])(\d\d?) *(?:[-=:]|->|for|is) *([A-Za-z][^,;\n]*?)(?=[,;\n]| \d+ *[-=:]|$)"
)

Series = dict[str, Mask]  # the rows (N,) of each, by its name


def indicator_rows(table: RawTable, roles: ColumnRoles, time: FloatArray) -> Series:
    """The rows that hold an indicator in place of a velocity. Their labels get no other role."""
    for column in filter(None, (roles.instrument, *roles.others(table))):
        coded = holds_values(column)
        if coded and not holds_codes(floats(table, column)):
            continue
        labels = np.where(np.isnan(time), "", as_labels(column))
        if not 1 < len(distinct := dict.fromkeys(filter(None, labels.tolist()))) <= _MOST_SERIES:
            continue
        legend = dict(_CODE.findall("\n".join([*table.comments, column.description, column.note])))
        if not (
            coded and distinct.keys() <= legend.keys() and len({*legend.values()}) == len(legend)
        ):
            legend = {}
        series = {legend.get(label, label).strip(): labels == label for label in distinct}
        stacked = _named_indicators(series, time)
        if stacked:
            shown = ", ".join(map(repr, stacked))
            table.notes.append(f"rows with {shown} in {column.name!r} were read as indicators")
        elif coded and not legend and column is not roles.instrument:
            stacked = _numbered_indicators(table, column, series, time)
        if stacked:
            table.ignored += [column] * (len(series) == len(stacked) + 1)
            return stacked
    return {}


def _named_indicators(series: Series, time: FloatArray) -> Series:
    """The series with an indicator's name, such as "FWHM" or "HARPS_BIS".

    One with a short name, or with any name beside a series called "RV", must also have the times
    of the velocities. That tells an instrument coded "H" or "S" from H-alpha and the S-index.
    """
    known = [x for x in series if names.activity_kind(names.SPECTROGRAPH.sub("", x))]
    velocities = [x for x in series if names.mentions_velocity(x)]
    velocities = velocities or [x for x in series if x not in known]
    if not velocities:
        return {}
    paired = _partners(time, np.any([series[x] for x in velocities], axis=0)) >= 0
    return {
        label: rows
        for label, rows in series.items()
        if label not in velocities
        and ((label in known and len(label) > 2) or paired[rows].mean() >= 0.5)
    }


def _numbered_indicators(
    table: RawTable, column: Column, series: Series, time: FloatArray
) -> Series:
    """pyaneti's unnamed series: 0 is the velocity, and the others repeat its times."""
    if "0" not in series or len(table.columns) != 4 or series["0"].sum() < 5:
        return {}
    paired = _partners(time, series["0"]) >= 0
    stacked = {f"series {label}": rows for label, rows in series.items() if label != "0"}
    if any(
        paired[rows].mean() < 0.9 or rows.sum() < series["0"].sum() / 2 for rows in stacked.values()
    ):
        return {}
    table.warnings.append(
        f"The rows with 0 in {column.name!r} were read as the velocities, and the others, which "
        "repeat their times, as indicators. Name each in a comment, as in '# 0 - RV' and "
        f"'# 1 - FWHM'. If they are arms of a spectrograph, pass instrument={column.name!r}."
    )
    return stacked


def _partners(time: FloatArray, rows: Mask) -> np.ndarray:
    """For each row (N,), the one of ``rows`` that has its time, or -1."""
    index = np.flatnonzero(rows)[np.argsort(time[rows])]
    nearest = index[np.searchsorted((time[index][1:] + time[index][:-1]) / 2, time)]
    return np.where(np.abs(time[nearest] - time) < _SAME_EPOCH, nearest, -1)


def at_epochs(time: FloatArray, values: FloatArray, series: Series, keep: Mask) -> Named:
    """Each series' values at the times of the kept rows, or NaN where it has none."""
    partners = {label: _partners(time, rows)[keep] for label, rows in series.items()}
    return {label: np.where(own >= 0, values[own], np.nan) for label, own in partners.items()}
