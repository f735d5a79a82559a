"""From a RawTable to a Reading: which column is what, in which unit, and which rows count."""

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Labels, Mask
from threesd_bayes.data.cells import as_labels, numbers
from threesd_bayes.data.meaning.columns import choose_columns
from threesd_bayes.data.meaning.doubts import (
    warn_of_blocks,
    warn_of_groups,
    warn_of_shared_epochs,
    warn_of_strays,
)
from threesd_bayes.data.meaning.indicators import read_indicators
from threesd_bayes.data.meaning.stacked import at_epochs, indicator_rows
from threesd_bayes.data.meaning.stars import one_star
from threesd_bayes.data.meaning.times import read_times
from threesd_bayes.data.meaning.velocities import choose_units, require_plausible
from threesd_bayes.data.table import Column, Options, RawTable, Reading, excerpt


def interpret(table: RawTable, options: Options) -> Reading:
    """Read the table's one star, or the one that the options pick."""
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
            raise ValueError(
                f"Errors must be positive, but {roles.rv_err.name!r} is <= 0 at "
                f"{table.locate(bad)}. Correct or remove those rows. Or else: {remedy}"
            )

    unit, error_unit = choose_units(table, roles, options)
    indicators, indicator_errors = read_indicators(table, roles, keep)
    indicators |= at_epochs(time, rv, stacked, keep)
    if rv_err is not None:
        indicator_errors |= at_epochs(time, rv_err, stacked, keep)
        rv_err = rv_err[keep] * error_unit.scale
    labels = _labels(table, roles.instrument, keep) if roles.instrument else None
    series = time[keep], rv[keep] * unit.scale, rv_err, labels, indicators, indicator_errors
    reading = Reading(
        *series, epoch, (), table.warnings, unit.is_assumed, bool(roles.flags), table.star
    )
    require_plausible(table, reading, unit, error_unit)
    warn_of_strays(table, np.flatnonzero(keep), reading)
    doubts = len(table.warnings)
    if options.instrument is not False:
        warn_of_groups(table, roles, keep, reading.rv)
    if options.instrument is None and len(table.warnings) == doubts:
        warn_of_shared_epochs(table, reading)
    unexplained = options.instrument is not False and len(table.warnings) == doubts
    if unexplained and options.target is None and not table.star:
        warn_of_blocks(table, roles, keep, reading)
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
        raise ValueError(f"Every row is without {what}. {remedy}")


def _labels(table: RawTable, column: Column, keep: Mask) -> Labels:
    labels = as_labels(column)
    missing = keep & (labels == "")
    if missing.any():
        rows = table.locate(np.flatnonzero(missing))
        table.warnings.append(f"No instrument is named at {rows}; the label 'unknown' is used.")
    instrument = np.where(missing, "unknown", labels)
    distinct, counts = np.unique(instrument[keep & ~missing], return_counts=True)
    if len({names.key(label) for label in distinct}) < len(distinct):
        shown = ", ".join(map(excerpt, distinct[:12]))
        table.warnings.append(f"Each spelling counts as its own instrument: {shown}. Check them.")
    elif counts.size and counts.min() == 1 and counts.max() > 4:
        alone = table.locate(np.flatnonzero(keep & np.isin(instrument, distinct[counts == 1])))
        table.warnings.append(f"The instrument at {alone} has no other point. Check its spelling.")
    return instrument[keep]
