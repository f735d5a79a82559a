"""From a RawTable to a Reading: which column is what, in which unit, and which rows count."""

import numpy as np

from threesd_bayes.data.arrays import FloatArray, Mask
from threesd_bayes.data.cells import blank_declared_nulls, numbers
from threesd_bayes.data.meaning.columns import choose_columns
from threesd_bayes.data.meaning.doubts import warn_of_second_half, warn_of_strays
from threesd_bayes.data.meaning.indicators import at_epochs, indicator_rows, read_indicators
from threesd_bayes.data.meaning.instruments import (
    instrument_labels,
    require_one_series,
    unheaded_instrument,
)
from threesd_bayes.data.meaning.stars import one_star
from threesd_bayes.data.meaning.times import read_times
from threesd_bayes.data.meaning.velocities import choose_units, require_plausible
from threesd_bayes.data.table import Column, Options, RawTable, Reading
from threesd_bayes.words.notice import OptionError


def interpret(table: RawTable, options: Options) -> Reading:
    """Read the table's one star, or the one that the options pick."""
    blank_declared_nulls(table)
    table = one_star(table, options)
    roles = choose_columns(table, options)
    time, epoch, time_description = read_times(table, roles.time, options)
    rv = _measurements(table, roles.rv, time)
    stacked = indicator_rows(table, roles, time)
    keep, rv_err = ~np.any([np.zeros(len(rv), dtype=bool), *stacked.values()], axis=0), None
    _drop_missing(table, keep, time + rv, "a time or velocity", "Check time= and rv=.")
    if roles.rv_err:
        rv_err = _measurements(table, roles.rv_err, time)
        remedy = "Pass another column as rv_err=, or rv_err=False if there is none."
        _drop_missing(table, keep, rv_err, "an error", remedy)
        if (bad := np.flatnonzero(keep & (rv_err <= 0))).size:
            raise OptionError(
                f"Errors must be positive, but {roles.rv_err.name!r} is <= 0 at "
                f"{table.locate(bad)}. Correct or remove those rows. Or else: {remedy}",
                "rv_err",
            )

    if options.instrument is None and roles.instrument is None:
        roles = roles._replace(instrument=unheaded_instrument(table, roles, keep))
    _drop_copies(table, keep, [time, rv] if rv_err is None else [time, rv, rv_err])

    unit, error_unit = choose_units(table, roles, options)
    indicators, indicator_errors = read_indicators(table, roles, keep)
    indicators |= at_epochs(time, rv, stacked, keep)
    if rv_err is not None:
        indicator_errors |= at_epochs(time, rv_err, stacked, keep)
        rv_err = rv_err[keep] * error_unit.scale
    labels = instrument_labels(table, roles.instrument, keep) if roles.instrument else None
    series = time[keep], rv[keep] * unit.scale, rv_err, labels, indicators, indicator_errors
    reading = Reading(*series, epoch, (), table.warnings, unit.is_assumed, bool(roles.flags))
    reading.star = table.star if options.target is None else ""
    reading.indicator_units = {c.name: c.unit for c in table.columns if c.name in indicators}
    require_plausible(table, reading, unit, error_unit)
    require_one_series(table, roles, options, keep, reading)
    warn_of_second_half(table, roles)
    warn_of_strays(table, np.flatnonzero(keep), reading)
    reading.account = (
        ("format", table.format + ("" if table.has_header else ", no header")),
        ("rows", f"{keep.sum()} of {len(keep)} kept"),
        ("time", f"{roles.time.name!r}, {time_description}"),
        ("rv", f"{roles.rv.name!r}, {unit}"),
        ("rv_err", f"{roles.rv_err.name!r}, {error_unit}" if roles.rv_err else "no column"),
        ("instrument", repr(roles.instrument.name) if roles.instrument else "no column"),
        *(("note", note) for note in table.notes),
        *(("warning", warning) for warning in table.warnings),
    )
    return reading


def _measurements(table: RawTable, column: Column, time: FloatArray) -> FloatArray:
    values, unreadable = numbers(column, table.decimal_mark)
    remedy = "Write one number with a decimal point and no other mark, or nan if it is missing."
    table.require_readable(column, np.flatnonzero(unreadable & ~np.isnan(time)), remedy)
    return values


def _drop_missing(table: RawTable, keep: Mask, values: FloatArray, what: str, remedy: str) -> None:
    if (dropped := np.flatnonzero(keep & np.isnan(values))).size:
        rows = f"{dropped.size} row{'s' if dropped.size > 1 else ''}"
        table.warnings.append(f"Dropped {rows} without {what}: {table.locate(dropped)}.")
        keep[dropped] = False
    if not keep.any():
        raise OptionError(f"Every row is without {what}. {remedy}", "rv_err")


def _drop_copies(table: RawTable, keep: Mask, columns: list[FloatArray]) -> None:
    """Rows that are listed twice would count as independent measurements.

    Published tables often hold a copy or two. Those change little, and stay so that the number of
    points is the authors' own.
    """
    rows = np.flatnonzero(keep)
    first = np.unique(np.column_stack(columns)[rows], axis=0, return_index=True)[1]
    if (copies := np.delete(rows, first)).size > 2:
        table.notes.append(f"left out copies of earlier rows: {table.locate(copies)}")
        keep[copies] = False
    elif copies.size:
        table.notes.append(f"an earlier time and velocity recur at {table.locate(copies)}")
