"""Calendar dates as Julian dates."""

import re

import pandas as pd

from threesd_bayes.data import names
from threesd_bayes.data.arrays import FloatArray, as_days
from threesd_bayes.data.cells import CLOCK, DATE
from threesd_bayes.data.table import Column, RawTable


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
    day_first = _day_first([date for date in dates if date])
    cells = [_year_first(date, day_first) if date else "" for date in dates]
    moments = pd.to_datetime(cells, format="mixed", errors="coerce", utc=True)
    return as_days(moments.tz_convert(None).to_numpy())


def _day_first(dates: list[re.Match[str]]) -> bool | None:
    """A day above 12 shows the order of all dates, and so do dots: 02.01.2020. Or else None."""
    numeric = [date for date in dates if len(date["first"]) < 3 and date["middle"].isdigit()]
    first, middle = (any(int(date[part]) > 12 for date in numeric) for part in ("first", "middle"))
    if first != middle:
        return first
    return True if not first and all(date["mark"] == "." for date in numeric) else None


def _year_first(date: re.Match[str], day_first: bool | None) -> str:
    """The date in the one order that pandas cannot mistake, or "" if its own is in doubt."""
    day, month, year = date.group("first", "middle", "last")
    if len(day) == 4:
        day, year = year, day
    elif month.isdigit() and not day_first:
        if day_first is None and int(day) != int(month):
            return ""
        day, month = month, day
    if len(year) != 4 or (month.isdigit() and int(month) > 12):
        return ""
    return f"{year}-{month:0>2}-{day:0>2} {re.sub('UTC?', '', date['clock'] or '')}".strip()
