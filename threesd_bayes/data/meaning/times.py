"""Times in days, and the Julian date that they count from."""

import re
from numbers import Real

import numpy as np
from astropy import units as u

from threesd_bayes.data import names
from threesd_bayes.data.arrays import JULIAN_DATES, FloatArray, Mask, is_julian_date
from threesd_bayes.data.cells import CALENDAR, numbers
from threesd_bayes.data.meaning.dates import julian_dates
from threesd_bayes.data.meaning.origin import (
    KEPLER,
    POSSIBLE_DATES,
    TESS,
    keywords,
    origin,
    reference_date,
)
from threesd_bayes.data.table import Column, Options, RawTable, listed

CENTURY = 36_525  # days; no series of velocities has a longer gap

_FIRST_PRECISE_VELOCITIES = 2_444_240  # the Julian date of 1980
_IN_COMMENT = re.compile(  # "time in hours", but not "exposure time in seconds"
    r"(?:^|[,;:.]|\ball|\bthe)\s*times?[ _]*(?:units?\s*[:=]|(?:is |are )?in |[(\[])\s*([a-z]+)"
)
_PACKED_DATE = re.compile(r"(19|20)?\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")

Times = tuple[FloatArray, float | None, str]  # days or NaN, their epoch if known, and a description


def read_times(table: RawTable, column: Column, options: Options) -> Times:
    values, unreadable = numbers(column, table.decimal_mark)
    if any(CALENDAR.match(cell) for cell in column.values[unreadable]) and unreadable.mean() > 0.5:
        if options.time_unit is not None or options.time_offset:
            raise ValueError(f"{column.name!r} holds dates: leave out time_unit and time_offset.")
        days = julian_dates(table, column)
        remedy = "Write dates year first, as 2020-01-31T22:15:00."
        table.require_readable(column, _damaged(column, np.isnan(days)), remedy)
        return days, 0.0, "calendar dates, converted to Julian dates"
    table.require_readable(column, _damaged(column, unreadable), "Correct it, or comment it out.")
    if np.isnan(values).all():
        raise ValueError(f"The column {column.name!r} holds no times. Pass another as time=.")

    unit = _unit(table, column, values[~np.isnan(values)], options)
    days = values * u.Unit(unit).to(u.day)
    description = "in days" if unit == "d" else f"in {unit}, converted to days"
    typical = float(np.nanquantile(days, 0.5, method="lower"))
    if (stray := np.flatnonzero(np.abs(days - typical) > CENTURY)).size:
        raise ValueError(
            f"The times at {table.locate(stray)} are over a century from the others, so full and "
            "reduced Julian dates may be mixed. Give every row the same offset."
        )
    if (offset := options.time_offset) is not None:
        if not isinstance(offset, Real) or not np.isfinite(float(offset)):
            raise ValueError(f"time_offset={offset!r} is not a number. Pass days, such as 2450000.")
        return days + float(offset), 0.0, f"{description}, with time_offset={offset} added"
    if (epoch := origin(table, column, typical, unit)) is None:
        return days, None, f"{description}, from an unstated zero point"
    if is_julian_date(typical):  # with a correction of the clock, if any
        days, epoch = days + epoch, 0.0
    return days, epoch, f"{description}, Julian date" + (f" - {epoch:.14g}" if epoch else "")


def _unit(table: RawTable, column: Column, present: FloatArray, options: Options) -> str:
    """The unit of numeric times. A wrong one would scale every period in silence."""
    if (given := options.time_unit) is not None:
        unit = names.TIME_UNITS.get(str(given).lower(), str(given))
        if not u.Unit(unit, parse_strict="silent").is_equivalent(u.day):
            raise ValueError(f"time_unit={given!r} is not a unit of time. Pass 'd', 'h' or 's'.")
        return unit
    stated = _stated_unit(table, column, present)
    if options.time_offset is None:
        if (epoch := origin(table, column, float(np.median(present)), stated or "d")) is None:
            _require_no_calendar(table, column, present, stated)
        elif _like_years(present) and stated in ("", "d"):
            _require_days(table, column, epoch, stated)
    unit = stated or "d"
    scale = u.Unit(unit).to(u.day)
    steps = np.diff(np.unique(present)) * scale
    too_dense = unit != "d" and steps.size > 0 and np.median(steps) * 86_400 < 0.5
    dated = unit != "d" and is_julian_date(present).all()
    if too_dense or dated or np.median(present) * scale > JULIAN_DATES[1]:
        raise ValueError(
            f"The times in {column.name!r} run from {present.min():.10g} to "
            f"{present.max():.10g}, which is not plausible in the unit {unit!r}. "
            "Pass time_unit='d', 'h' or 's', or another column as time=."
        )
    return unit


def _stated_unit(table: RawTable, column: Column, present: FloatArray) -> str:
    if unit := names.time_unit(column.unit) or names.time_unit(column.name):
        return unit
    if (parsed := u.Unit(column.unit, parse_strict="silent")).is_equivalent(u.day):
        return str(parsed)
    if "jd" in column.name.lower():
        return ""
    if not is_julian_date(present).all():
        keyword = keywords(table).get("TIMEUNIT", "")
        if unit := names.time_unit(keyword) or {"a": "yr"}.get(keyword, ""):
            return unit
        # Seconds are the default of FITS, which writers of days often overlook.
        reference = reference_date(table) if table.format == "FITS" else None
        if reference and reference + present.max() > POSSIBLE_DATES[1]:
            return "s"
    words = (word for comment in table.comments for word in _IN_COMMENT.findall(comment.lower()))
    return next((names.TIME_UNITS[word] for word in words if word in names.TIME_UNITS), "")


def _like_years(values: FloatArray) -> bool:
    return bool(values.min() >= 1980 and values.max() < 2040)


def _years_or_days(column: Column) -> ValueError:
    return ValueError(
        f"The times in {column.name!r} could be years or days. "
        "Pass time_unit='yr' or time_unit='d'."
    )


def _require_days(table: RawTable, column: Column, epoch: float, unit: str) -> None:
    """Stop at what may be decimal years under a heading such as "JD-2440000"."""
    if epoch + 2040 < _FIRST_PRECISE_VELOCITIES or not (unit or epoch in (KEPLER, TESS)):
        raise _years_or_days(column)
    table.notes.append(f"{column.name!r} could hold years, but its heading says days")


def _require_no_calendar(table: RawTable, column: Column, values: FloatArray, unit: str) -> None:
    """Stop at numbers that are years, packed dates, or one field of a date."""
    others = [other for other in table.columns if other is not column]
    parts = [other for other in others if names.key(other.name) in ("month", "mon", "mm", "dd")]
    if values.min() >= 0 and values.max() <= 24:  # hours of the day, beside dates that differ
        dated = [other for other in others if CALENDAR.fullmatch(str(other.values[0]))]
        parts += [other for other in dated if len(set(other.values)) > 1]
    like_years = _like_years(values)
    if parts and (values.max() < 32 or (like_years and np.all(values % 1 == 0))):
        raise ValueError(
            f"The date seems to be spread over {listed([column, *parts])}. Join them in one "
            "column, as 2020-01-31T22:15:00, or pass time_unit= if the first is the whole time."
        )
    if not unit and like_years:
        raise _years_or_days(column)
    if not unit and all(_PACKED_DATE.fullmatch(str(int(value))) for value in values):
        raise ValueError(
            f"The times in {column.name!r} look like dates without separators. Write them as "
            "2020-01-31T22:15:00, or pass time_unit= if they are not dates."
        )


def _damaged(column: Column, unreadable: Mask) -> list[np.intp]:
    """A remark without digits is no damaged time, but just a row without one."""
    return [i for i in np.flatnonzero(unreadable) if re.search(r"^\W*\d|\d\.\d", column.values[i])]
