"""The remaining columns: indicators and their errors."""

import re

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask, Named
from threesd_bayes.data.cells import floats, holds_codes, is_row_number, numbers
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
