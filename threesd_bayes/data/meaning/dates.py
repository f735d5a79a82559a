"""Calendar dates as Julian dates."""

import re
from datetime import UTC, datetime

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.arrays import UNIX_EPOCH, FloatArray
from threesd_bayes.data.cells import CLOCK, DATE
from threesd_bayes.data.table import Column, RawTable

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def julian_dates(table: RawTable, column: Column) -> FloatArray:
    """NaN where a cell is no date, or could be either of two."""
    dates = [DATE.fullmatch(cell) for cell in column.values]
    if not any(date["clock"] for date in dates if date):
        for other in table.columns:
            if names.is_time(other.name) and CLOCK.fullmatch(str(other.values[0])):
                raise ValueError(
                    f"The date is in {column.name!r} and the time of day in {other.name!r}. "
                    "Join them in one column, as 2020-01-31T22:15:00."
                )
    day_first, month_first = (
        np.array([_julian_date(date, order) if date else np.nan for date in dates])
        for order in (True, False)
    )
    differ = ~np.isclose(day_first, month_first, rtol=0, atol=0.1, equal_nan=True)
    # The dates that can be read in one order only settle it for all. So do dots: 02.01.2020.
    possible = [days for days in (day_first, month_first) if not np.isnan(days[differ]).any()]
    dotted = all(date["mark"] == "." for date in dates if date)
    if len(possible) == 1 or (possible and dotted):
        return possible[0]
    return np.where(differ, np.nan, day_first)


def _julian_date(date: re.Match[str], day_first: bool) -> float:
    day, month, year = date.group("first", "middle", "last")
    if len(day) == 4:
        day, year = year, day
    elif month.isdigit() and not day_first:
        day, month = month, day
    hour, rest = re.sub("UTC?| ", "", date["clock"] or "0:00").split(":", 1)
    if rest.endswith("M"):
        hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2]
    try:
        month = month if month.isdigit() else str(_MONTHS.index(month[:3].lower()) + 1)
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}")
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86_400 + UNIX_EPOCH
