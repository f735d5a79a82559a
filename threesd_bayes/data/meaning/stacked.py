"""Indicators that are stacked below the velocities as further rows, as pyaneti takes them."""

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, Mask, Named
from threesd_bayes.data.cells import as_labels, holds_values
from threesd_bayes.data.meaning.columns import ColumnRoles
from threesd_bayes.data.table import RawTable, listed

_SAME_EPOCH = 1e-4  # days: above the rounding of printed times, and below any exposure
_MOST_SERIES = 40


def _is_indicator(label: str) -> bool:
    """Such as "FWHM" or "HARPS_BIS"."""
    return names.activity_kind(names.SPECTROGRAPH.sub("", label)) is not None


def _partners(time: FloatArray, rows: Mask) -> np.ndarray:
    """For each row (N,), the one of ``rows`` that has its time, or -1."""
    index = np.flatnonzero(rows)[np.argsort(time[rows])]
    nearest = index[np.searchsorted((time[index][1:] + time[index][:-1]) / 2, time)]
    return np.where(np.abs(time[nearest] - time) < _SAME_EPOCH, nearest, -1)


def indicator_rows(table: RawTable, roles: ColumnRoles, time: FloatArray) -> dict[str, Mask]:
    """By label, the rows (N,) that hold an indicator in place of a velocity.

    Such a row has an indicator's name as its label, and the time of a velocity. The second test
    tells an instrument coded "H" or "S" from H-alpha and the S-index.
    """
    timed = ~np.isnan(time)
    for column in filter(None, (roles.instrument, *roles.others(table))):
        if holds_values(column) or len(set(labels := as_labels(column))) > _MOST_SERIES:
            continue
        series = {x: timed & (labels == x) for x in dict.fromkeys(labels.tolist())}
        series = {x: rows for x, rows in series.items() if _is_indicator(x) and rows.any()}
        velocities = timed & ~np.isin(labels, list(series))
        if not series or not velocities.any():
            continue
        paired = _partners(time, velocities) >= 0
        stacked = {x: rows for x, rows in series.items() if paired[rows].mean() >= 0.5}
        if apart := [x for x in series if x not in stacked and len(x) > 2]:
            table.warnings.append(
                f"The rows labelled {apart[0]!r} were read as velocities, since no other rows have "
                "their times. If they hold an activity indicator, remove them."
            )
        if stacked:
            shown = ", ".join(map(repr, stacked))
            table.notes.append(f"rows with {shown} in {listed([column])} were read as indicators")
            return stacked
    return {}


def at_epochs(time: FloatArray, values: FloatArray, series: dict[str, Mask], keep: Mask) -> Named:
    """Each series' values at the times of the kept rows, or NaN where it has none."""
    partners = {label: _partners(time, rows)[keep] for label, rows in series.items()}
    return {label: np.where(own >= 0, values[own], np.nan) for label, own in partners.items()}
