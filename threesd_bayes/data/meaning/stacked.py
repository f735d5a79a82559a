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
        stacked = _named_indicators(table, series, time)
        if stacked:
            shown = ", ".join(map(repr, stacked))
            table.notes.append(f"rows with {shown} in {column.name!r} were read as indicators")
        elif coded and not legend and column is not roles.instrument:
            stacked = _numbered_indicators(table, column, series, time)
        if stacked:
            table.ignored += [column] * (len(series) == len(stacked) + 1)
            return stacked
    return {}


def _named_indicators(table: RawTable, series: Series, time: FloatArray) -> Series:
    """The series named like an indicator ("FWHM", "HARPS_BIS"), or any beside one called "RV".

    They must have the times of the velocities, unless the name is beyond doubt. That tells the
    instruments "H" and "HARPS-S" from H-alpha and the S-index.
    """
    stems = {label: names.SPECTROGRAPH.sub("", label) for label in series}
    velocities = [label for label in series if names.mentions_velocity(label)]
    velocities = velocities or [x for x in series if not names.activity_kind(stems[x])]
    if len(velocities) in (0, len(series)):
        return {}
    paired = _partners(time, np.any([series[x] for x in velocities], axis=0)) >= 0
    stacked = {}
    for label in (label for label in series if label not in velocities):
        if paired[series[label]].mean() >= 0.5:
            stacked[label] = series[label]
        elif names.activity_kind(stems[label]) and re.search("[A-Za-z]{3}", stems[label]):
            stacked[label] = series[label]
            table.warnings.append(
                f"The rows labelled {label!r} are an indicator, but most are at other times than "
                "the velocities and so are left out. If they are velocities, change their label."
            )
    return stacked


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
