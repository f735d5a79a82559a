"""The times of a table as Julian dates: their unit, their origin, and calendar dates."""

import re
from collections.abc import Iterator
from numbers import Real

import numpy as np
import pandas as pd
from astropy import units as u

from threesd_bayes.data import names
from threesd_bayes.data.arrays import (
    JULIAN_DATES,
    MJD_EPOCH,
    FloatArray,
    Mask,
    as_days,
    is_julian_date,
)
from threesd_bayes.data.cells import CALENDAR, CLOCK, DATE, numbers
from threesd_bayes.data.table import Column, Options, RawTable, listed
from threesd_bayes.words.notice import OptionError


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


KEPLER, TESS = 2_454_833.0, 2_457_000.0  # offsets that pipelines write, and people seldom type
POSSIBLE_DATES = 2_430_000, 2_480_000  # 1941 to 2077: an origin must put the data between these

_CONVENTIONS = (  # a word in the column's name, and the offset that it stands for
    ("bkjd", KEPLER),
    ("btjd|tbjd", TESS),
    ("mjd|mbjd|mhjd|modified", MJD_EPOCH),
    ("jd|julian", 2_400_000.0),
)
_DATE = r"(2[, ]?4\d\d[, ]?\d{3}(?:\.\d+)?|2\.4\d*e\+?0?6)(?!\d)"
_ANY_DATE = re.compile(rf"(?<![\d.\[/]){_DATE}")
# In prose, a Julian date is an origin only if it is said to be: others may date an upgrade.
_SUBTRACTED = re.compile(
    r"(?:(?:jd|date|time|tdb|utc|^|\()[a-z_ ]{0,6}[)\]}]? *[-+]"
    r"|\b(?:minus|less|add(?:ing)?|subtract(?:ing)?|relative to"
    r"|days (?:since|from|after)|(?:offset|origin|zero[- ]?point)(?: of| by| is| ?[:=])?))"
    rf" *(?:[bh]?jd\w* ?=? ?)?{_DATE}"
    rf"|{_DATE} (?:d |days )?(?:(?:has been|have been|was|were|is|must be) )?(?:subtracted|added)"
)
_FROM_MJD = re.compile(r"mjd\w*\)? ?- ?([45]\d{4}(?:\.\d+)?|6\d{4}(?:\.\d+)?)(?!\d)")
_FROM_CALENDAR = re.compile(r"(?:since|from|after) (\d{4}-\d\d-\d\d(?:[t ][\d:.]+)?)")
_KEYWORD = re.compile(r"\W*([A-Za-z]+) *[=:] *['\"]?([^\s'\"/,;]+)")


def keywords(table: RawTable) -> dict[str, str]:
    """Lines such as "MJDREF = 58000", from a FITS header, a table's metadata or comments."""
    return {match[1].upper(): match[2] for match in map(_KEYWORD.match, table.comments) if match}


def reference_date(table: RawTable) -> float | None:
    """The Julian date that keywords give, in the order of precedence of FITS 4.0, Section 9.2.2."""
    found = keywords(table)
    for name, zero in (("MJDREF", MJD_EPOCH), ("JDREF", 0.0), ("BJDREF", 0.0)):
        if (days := _keyword_value(found, name, name)) is not None:
            return zero + days
    return _julian_date(found["DATEREF"]) if "DATEREF" in found else None


def origin(table: RawTable, column: Column, typical: float, unit: str) -> float | None:
    """The Julian date of time 0, for times near `typical` days that are written in `unit`.

    The most formal statement that gives possible dates counts. None if there is none, or if it
    names two origins.
    """
    for stated in _statements(table, column, _clock_offset(table, unit)):
        possible = {x for x in stated if POSSIBLE_DATES[0] < x + typical < POSSIBLE_DATES[1]}
        if possible:
            return possible.pop() if len(possible) == 1 else None
    return 0.0 if is_julian_date(typical) else None


def _statements(table: RawTable, column: Column, offset: float) -> Iterator[list[float]]:
    if column.epoch is not None:
        yield [column.epoch]
    if (reference := reference_date(table)) is not None:
        yield [reference + offset]
    heading = f"{column.name} {column.unit} {column.description}".lower()
    note = " ".join(column.note.lower().split())
    comments = "\n".join(["#", *table.comments]).lower()
    in_words = [
        [*map(_number, _ANY_DATE.findall(heading)), *_in_prose(heading)],
        _in_prose(note),
        _in_prose(comments.replace("_", " ")),
        [zero for words, zero in _CONVENTIONS if re.search(words, f"{heading} {note}")][:1],
    ]
    if offset and reference is None:  # FITS counts from MJD 0 by default
        yield from ([x + offset for x in stated] for stated in (*in_words, [0.0], [MJD_EPOCH]))
    yield from in_words


def _in_prose(text: str) -> list[float]:
    return [
        *(_number(before or after) for before, after in _SUBTRACTED.findall(text)),
        *(MJD_EPOCH + float(days) for days in _FROM_MJD.findall(text)),
        *map(_julian_date, _FROM_CALENDAR.findall(text)),
    ]


def _clock_offset(table: RawTable, unit: str) -> float:
    """TIMEOFFS, or the older TIMEZERO, in days. It is in TIMEUNIT, or else in that of the times."""
    found = keywords(table)
    offset = _keyword_value(found, "TIMEOFFS", "") or _keyword_value(found, "TIMEZERO", "TIMEZER")
    unit = names.time_unit(found.get("TIMEUNIT", "")) or unit
    return float(offset * u.Unit(unit).to(u.day)) if offset else 0.0


def _keyword_value(found: dict[str, str], name: str, stem: str) -> float | None:
    """A keyword's number. Its whole and fractional parts prevail, unless only one is given."""
    parts = [stem + end for end in "IF" if stem and stem + end in found]
    used = [name] if name in found and len(parts) < 2 else parts
    try:
        return sum(float(found[key].upper().replace("D", "E")) for key in used) if used else None
    except ValueError:
        raise OptionError(
            f"The keyword {used[0]} is not a number. Correct it, or pass time_offset=.",
            "time_offset",
        ) from None


def _number(text: str) -> float:
    return float(re.sub("[, ]", "", text))


def _julian_date(text: str) -> float:
    moment = pd.to_datetime(text.upper(), format="ISO8601", errors="coerce", utc=True)
    return np.nan if moment is pd.NaT else float(as_days(moment))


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
            raise OptionError(
                f"{column.name!r} holds dates: leave out time_unit and time_offset.",
                "time_unit",
                "time_offset",
            )
        days = julian_dates(table, column)
        remedy = "Write dates year first, as 2020-01-31T22:15:00."
        table.require_readable(column, _damaged(column, np.isnan(days)), remedy)
        return days, 0.0, "calendar dates, converted to Julian dates"
    table.require_readable(column, _damaged(column, unreadable), "Correct it, or comment it out.")
    if np.isnan(values).all():
        raise OptionError(
            f"The column {column.name!r} holds no times. Pass another as time=.", "time"
        )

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
            raise OptionError(
                f"time_offset={offset!r} is not a number. Pass days, such as 2450000.",
                "time_offset",
            )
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
            raise OptionError(
                f"time_unit={given!r} is not a unit of time. Pass 'd', 'h' or 's'.", "time_unit"
            )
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
        raise OptionError(
            f"The times in {column.name!r} run from {present.min():.10g} to "
            f"{present.max():.10g}, which is not plausible in the unit {unit!r}. "
            "Pass time_unit='d', 'h' or 's', or another column as time=.",
            "time_unit",
            "time",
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
    return OptionError(
        f"The times in {column.name!r} could be years or days. "
        "Pass time_unit='yr' or time_unit='d'.",
        "time_unit",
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
        raise OptionError(
            f"The date seems to be spread over {listed([column, *parts])}. Join them in one "
            "column, as 2020-01-31T22:15:00, or pass time_unit= if the first is the whole time.",
            "time_unit",
        )
    if not unit and like_years:
        raise _years_or_days(column)
    if not unit and all(_PACKED_DATE.fullmatch(str(int(value))) for value in values):
        raise OptionError(
            f"The times in {column.name!r} look like dates without separators. Write them as "
            "2020-01-31T22:15:00, or pass time_unit= if they are not dates.",
            "time_unit",
        )


def _damaged(column: Column, unreadable: Mask) -> list[np.intp]:
    """A remark without digits is no damaged time, but just a row without one."""
    return [i for i in np.flatnonzero(unreadable) if re.search(r"^\W*\d|\d\.\d", column.values[i])]
