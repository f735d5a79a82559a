"""From a RawTable to a Reading: which column is what, in which unit, and which rows count."""

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray
from threesd_bayes.data.cells import is_missing, numbers
from threesd_bayes.data.meaning.columns import choose_columns
from threesd_bayes.data.meaning.doubts import warn_of_groups, warn_of_strays
from threesd_bayes.data.meaning.indicators import read_indicators
from threesd_bayes.data.meaning.options import Options, Reading
from threesd_bayes.data.meaning.times import read_times
from threesd_bayes.data.meaning.velocities import choose_units, require_plausible
from threesd_bayes.data.table import Column, RawTable, excerpt


def interpret(table: RawTable, options: Options) -> Reading:
    roles = choose_columns(table, options)
    time, epoch, time_description = read_times(table, roles.time, options)
    rv = _measurements(table, roles.rv, time)
    rv_err = _measurements(table, roles.rv_err, time) if roles.rv_err else None
    keep = _complete_rows(table, time, rv, rv_err)
    if roles.rv_err and rv_err is not None:
        _require_positive(table, roles.rv_err, keep & (rv_err <= 0))

    units = choose_units(table, roles.rv, roles.rv_err, options)
    rv = rv[keep] * units[0].scale
    rv_err = None if rv_err is None else rv_err[keep] * units[1].scale
    instrument = _labels(table, roles.instrument, keep) if roles.instrument else None
    require_plausible(table, rv, rv_err, instrument, units)
    warn_of_strays(table, np.flatnonzero(keep), time[keep], rv, rv_err, instrument)
    if options.instrument is not False:
        warn_of_groups(table, roles, keep, rv)
    indicators, errors = read_indicators(table, roles, keep)

    account = (
        ("format", table.format + ("" if table.has_header else ", no header")),
        ("rows", f"{keep.sum()} of {len(keep)} kept"),
        ("time", f"{roles.time.name!r}, {time_description}"),
        ("rv", f"{roles.rv.name!r}, {units[0]}"),
        ("rv_err", f"{roles.rv_err.name!r}, {units[1]}" if roles.rv_err else "no column"),
        ("instrument", repr(roles.instrument.name) if roles.instrument else "no column"),
        *(("note", note) for note in table.notes),
        *(("warning", warning) for warning in table.warnings),
    )
    return Reading(
        time[keep],
        rv,
        rv_err,
        instrument,
        indicators,
        errors,
        epoch,
        account,
        table.warnings,
        units[0].is_assumed,
    )


def _measurements(table: RawTable, column: Column, time: FloatArray) -> FloatArray:
    values, unreadable = numbers(column, table.decimal_mark)
    for row in np.flatnonzero(unreadable & ~np.isnan(time))[:1]:
        raise ValueError(
            f"Cannot read {excerpt(column.values[row])} in {column.name!r} at "
            f"{table.locate([row])} as one definite number. Write it with a decimal point and no "
            "other mark, or as nan if it is missing."
        )
    return values


def _complete_rows(
    table: RawTable, time: FloatArray, rv: FloatArray, rv_err: FloatArray | None
) -> NDArray[np.bool_]:
    keep = ~(np.isnan(time) | np.isnan(rv))
    if not keep.any():
        raise ValueError("No row has both a time and a velocity. Check time= and rv=.")
    dropped = {"a time or velocity": ~keep}
    if rv_err is not None:
        dropped["an error"] = keep & np.isnan(rv_err)
        keep = keep & ~np.isnan(rv_err)
        if not keep.any():
            raise ValueError("The error column is empty. Pass rv_err=False, or another column.")
    for lacking, rows in dropped.items():
        if count := rows.sum():
            table.warnings.append(
                f"Dropped {count} row{'s' if count > 1 else ''} without {lacking}: "
                f"{table.locate(np.flatnonzero(rows))}."
            )
    return keep


def _require_positive(table: RawTable, column: Column, bad: NDArray[np.bool_]) -> None:
    if bad.any():
        raise ValueError(
            f"Errors must be positive, but {column.name!r} is <= 0 at "
            f"{table.locate(np.flatnonzero(bad))}. Correct or remove those rows, or pass another "
            "column as rv_err= (rv_err=False if there is none)."
        )


def _labels(table: RawTable, column: Column, keep: NDArray[np.bool_]) -> NDArray[np.str_]:
    is_numeric = column.values.dtype.kind == "f"
    labels = [f"{cell:.15g}" if is_numeric else cell for cell in column.values]
    missing = keep & np.array([is_missing(label) for label in labels])
    if missing.any():
        table.warnings.append(
            f"No instrument is named at {table.locate(np.flatnonzero(missing))}; "
            "the label 'unknown' is used."
        )
    instrument = np.where(missing, "unknown", labels)
    distinct, counts = np.unique(instrument[keep & ~missing], return_counts=True)
    if len({names.key(label) for label in distinct}) < len(distinct):
        shown = ", ".join(map(excerpt, distinct[:12]))
        table.warnings.append(f"Each spelling counts as its own instrument: {shown}. Check them.")
    elif counts.size and counts.min() == 1 and counts.max() > 4:
        alone = np.flatnonzero(keep & np.isin(instrument, distinct[counts == 1]))
        table.warnings.append(
            f"The instrument at {table.locate(alone)} has no other point. Check its spelling."
        )
    return instrument[keep]
