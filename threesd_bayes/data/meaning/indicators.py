"""Indicators and their errors, whether in columns or stacked below the velocities."""

import re

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask, Named
from threesd_bayes.data.cells import (
    as_labels,
    floats,
    holds_codes,
    holds_values,
    is_row_number,
    numbers,
)
from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import Column, RawTable, listed

_KECK_COLUMNS = ("s_value", "h_alpha", "counts", "exposure")
_MARKS = (-1, 0, -9, -9.9, -9.99, -9.999, -9.9999)


def read_indicators(table: RawTable, roles: ColumnRoles, keep: Mask) -> tuple[Named, Named]:
    """The indicators of the kept rows, and their errors under the same names."""
    others = roles.others(table)
    if len(table.columns) == 7 and not table.has_header and _is_keck(table, others):
        table.notes.append("the columns are those of a Keck .vels file")
        for column, name in zip(others, _KECK_COLUMNS, strict=True):
            column.name = name
    values: dict[Column, FloatArray] = {}
    for column in others:
        array, unreadable = numbers(column, table.decimal_mark)
        if unreadable.sum() > np.sum(~np.isnan(array)) or _is_index(table, column, array):
            continue
        if unreadable.any():
            rows = table.locate(np.flatnonzero(unreadable))
            table.notes.append(f"{column.name!r} is unreadable, so missing, at {rows}")
        for mark in _marks(column.name, array):
            table.notes.append(f"{mark:g} in {column.name!r} is taken to mean no value")
            array[array == mark] = np.nan
        values[column] = array[keep]
    if unused := [column for column in others if column not in values]:
        table.notes.append(f"columns not used: {listed(unused)}")
    errors = _pair_errors(table, values)
    return (
        {column.name: array for column, array in values.items() if column not in errors.values()},
        {column.name: values[error] for column, error in errors.items()},
    )


def _marks(name: str, array: FloatArray) -> list[float]:
    """Small numbers that stand for no value: alone in their sign, or apart from all the rest."""
    is_activity = names.activity_kind(name) is not None
    marks = [mark for mark in _MARKS if mark in array and (mark or is_activity)]
    real = array[~np.isin(array, marks) & ~np.isnan(array)]
    if not real.size or holds_codes(array):
        return marks if is_activity and not real.size else []
    return [
        mark
        for mark in marks
        if mark < 0 <= real.min() or (real.size > 3 and abs(real - mark).min() > np.ptp(real))
    ]


def _is_index(table: RawTable, column: Column, array: FloatArray) -> bool:
    if table.has_header and re.fullmatch(r"col\d+", column.name) and is_row_number(array):
        return True
    unnamed = column.name in ("col0", "Unnamed: 0", "index", "#", "recno")
    return unnamed and column is table.columns[0] and bool(np.all(array % 1 == 0))


def _is_keck(table: RawTable, others: list[Column]) -> bool:
    """After time, velocity and error come two activity indices (-1 if missing) and two counts."""
    arrays = [floats(table, column) for column in others]
    return (
        len(arrays) == 4
        and all(np.all((a == -1) | ((a >= 0) & (a < 50))) and np.any(a < 5) for a in arrays[:2])
        and all(np.all(array % 1 == 0) for array in arrays[2:])
    )


def _pair_errors(table: RawTable, values: dict[Column, FloatArray]) -> dict[Column, Column]:
    """Map each indicator to its error: by name, or else the "err" or "sig_s" right after it."""
    errors: dict[Column, Column] = {}
    for previous, column in zip([None, *table.columns], table.columns, strict=False):
        if column not in values or np.any(values[column] < 0) or column in errors:
            continue
        free = [c for c in values if c is not column and c not in (*errors, *errors.values())]
        subjects = names.error_subjects(column.name)
        named = [other for other in free if names.key(other.name) in subjects]
        if previous in free and previous is not None:
            short = names.words(previous.name)[:1]
            abbreviated = names.mentions_error(column.name) and subjects.intersection(short)
            if previous in named or names.is_bare_error(column.name) or (abbreviated and not named):
                named = [previous]
        # Of repeated names, the nearest is meant.
        named.sort(key=lambda other: abs(table.columns.index(other) - table.columns.index(column)))
        if named:
            errors[named[0]] = column
    return errors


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
