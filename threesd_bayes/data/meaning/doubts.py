"""Warn of data that can be read, but are probably not what they seem."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask
from threesd_bayes.data.meaning.columns import MOST_INSTRUMENTS, ColumnRoles
from threesd_bayes.data.table import RawTable, Reading

_FEW = 5  # epochs: fewer may coincide by chance, where times are rounded
_FAR = 100  # times the size of the rest; no star or weather does that


def warn_of_groups(table: RawTable, roles: ColumnRoles, keep: Mask, rv: FloatArray) -> None:
    """Point out what seems to tell instruments apart, but was not used."""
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
        if roles.instrument is None and len(labels) <= MOST_INSTRUMENTS:
            means = np.bincount(group, rv) / np.bincount(group)
            named = sum(len(x) < 12 and bool(names.SPECTROGRAPH.match(x)) for x in labels) > 1
            coded = (
                not table.has_header
                and len(table.columns) == 4
                and set(labels) <= set("0123456789")
            )
            headed = names.may_be_instrument(column.name)
            if named or coded or headed or np.var(rv - means[group]) < 0.1 * np.var(rv):
                table.warnings.append(
                    f"The velocities fall into groups by {column.name!r}. If it tells instruments "
                    f"apart, pass instrument={column.name!r}; if not, instrument=False."
                )


def warn_of_blocks(table: RawTable, roles: ColumnRoles, keep: Mask, reading: Reading) -> None:
    """Point out a column whose label changes just where one instrument's times start over."""
    back = np.diff(reading.time) < 0
    if reading.instrument is not None:
        back &= reading.instrument[1:] == reading.instrument[:-1]
    if not 0 < back.sum() < len(back) / 3:
        return
    for column in roles.others(table):
        labels = column.values[keep].astype(str)
        changes = labels[1:] != labels[:-1]
        in_blocks = len(set(labels)) == changes.sum() + 1
        if in_blocks and changes[back].all() and back[changes].mean() >= 0.5:
            table.warnings.append(
                f"The times start over wherever {column.name!r} changes. If it names stars, give "
                f"it the heading 'star'; if instruments, pass instrument={column.name!r}; if "
                "neither, pass target=False."
            )
            return


def warn_of_shared_epochs(table: RawTable, reading: Reading) -> None:
    """Point out series at the same times, which may be indicators or other reductions."""
    epochs = {label: set(reading.time[own]) for label, own in reading.groups().items()}
    for (a, first), (b, second) in combinations(list(epochs.items())[:MOST_INSTRUMENTS], 2):
        if len(first & second) >= max(_FEW, 0.8 * min(len(first), len(second))):
            table.warnings.append(
                f"{a!r} and {b!r} have the same times, and were read as two instruments. If one is "
                "an indicator or another reduction of the same spectra, remove its rows. If they "
                "are two arms of a spectrograph, name their column with instrument= to confirm it."
            )
            return
    if reading.instrument is None:
        runs = reading.time[np.diff(reading.time, prepend=np.nan) != 0]  # exposures may share one
        distinct = len(set(runs))
        copies = len(set(zip(reading.time, reading.rv, strict=True))) < 1.5 * distinct
        if distinct >= _FEW and len(runs) >= 1.8 * distinct and not copies:
            table.warnings.append(
                "The same times come again further down, with other velocities. If those rows hold "
                "an indicator or another star, remove them; if not, pass instrument=False."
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
