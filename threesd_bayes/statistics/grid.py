"""The frequencies that a user asks to search."""

from typing import Any

import numpy as np
from astropy import units as u

from threesd_bayes.arguments import positive
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import (
    MOST_LISTED,
    OVERSAMPLING,
    PEAK_REACH,
    default_frequency,
    require_grid_within_limits,
)
from threesd_bayes.data.arrays import as_floats
from threesd_bayes.words.notice import Notice, OptionError
from threesd_bayes.words.runs import PeriodPair, PeriodTooShort

_HOLE = 10
"""A step this many times its neighbours is a hole between two grids. Steps that are even in period
grow by less, even from half a day to a day and a half."""
_SHORTEST_ORBIT = 0.02  # days: half an hour, well below that of any planet of a normal star


def frequency_grid(time: Array, frequency: Any, period: Any) -> Array:
    """The frequencies (F,) in cycles per day."""
    if period is not None and frequency is not None:
        raise ValueError("Give either frequency or period, not both.")
    if period is not None:
        grid = 1 / positive(period, "period", u.day, "days")
    elif frequency is not None:
        grid = positive(frequency, "frequency", 1 / u.day, "cycles per day")
    else:
        grid = default_frequency(time, require_grid_within_limits)
    require_grid_within_limits(len(grid))
    return grid


def filled(frequency: Array, span: float, widest: float) -> Array:
    """A grid (F,), with more nodes in each step that is over ``widest`` peak widths.

    A planet between such nodes would not show. A step stays as it is if it is a hole that was cut
    in a finer grid, or if the frequencies are too few to be a grid.
    """
    nodes = np.unique(frequency)
    if len(nodes) <= MOST_LISTED:
        return frequency
    steps = np.diff(nodes) * span
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    coarse = (steps > widest) & (beside > widest / 2) & (steps < _HOLE * beside)
    if not coarse.any():
        return frequency
    parts = np.where(coarse, np.ceil(steps * OVERSAMPLING), 1).astype(int)
    require_grid_within_limits(int(parts.sum()))
    given = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(given[-1] + 1), given, nodes)


def named_peak(peak: Any, searched: Array, span: float) -> float | None:
    """The frequency of ``peak=``, which must lie on or beside the ``searched`` (F,) ones."""
    if peak is None:
        return None
    if len(days := positive(peak, "peak", u.day, "days")) != 1:
        raise ValueError(f"peak must be one period in days; got {peak!r}. Test each in turn.")
    if np.abs(searched - 1 / days[0]).min() * span > PEAK_REACH:
        raise OptionError(
            f"peak={days[0]:g} d is not among the periods that are searched, which run from "
            f"{1 / searched.max():.4g} to {1 / searched.min():.4g} d. Give it in days, and pass a "
            "frequency= that covers it, with no exclude= over it.",
            "peak",
            "frequency",
            "exclude",
        )
    return float(1 / days[0])


def period_notices(time: Array, period: Any) -> list[Notice]:
    """What suggests that ``period=`` was meant as a range, or as a period with its error."""
    if period is None:
        return []
    days = positive(period, "period", u.day, "days").tolist()
    if isinstance(period, tuple) and len(days) == 2:
        return [PeriodPair(*days)]
    unresolved = min(days) < min(_SHORTEST_ORBIT, np.diff(np.unique(time)).min())
    return [PeriodTooShort(min(days))] if unresolved else []


def excluded_ranges(exclude: Any) -> Array:
    """The ranges (E, 2) of ``exclude=``, in cycles per day."""
    if exclude is None or not len(exclude):
        return np.empty((0, 2))

    def plain(item: Any) -> Any:
        nested = isinstance(item, list | tuple)
        return [plain(x) for x in item] if nested else as_floats(item, "exclude", 1 / u.day)

    ranges = np.atleast_2d(as_floats(plain(exclude), "exclude"))
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not (ranges[:, 0] <= ranges[:, 1]).all():
        raise ValueError(
            "exclude must list (low, high) pairs of frequency in cycles per day, such as "
            f"[(0.98, 1.02)]; got {exclude!r}."
        )
    return ranges


def searched_mask(frequency: Array, exclude: Any) -> Array:
    """Which frequencies (F,) lie outside every excluded range."""
    searched = np.ones(len(frequency), dtype=bool)
    for low, high in excluded_ranges(exclude):
        searched &= (frequency < low) | (frequency > high)
    if not searched.any():
        raise ValueError("exclude leaves no frequency to search. Narrow its ranges.")
    return searched
