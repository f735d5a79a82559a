"""The Julian date that a column of times counts from, wherever the file states it."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from astropy import units as u

from threesd_bayes.data import names
from threesd_bayes.data.arrays import MJD_EPOCH, as_days, is_julian_date
from threesd_bayes.data.table import Column, RawTable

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
        raise ValueError(
            f"The keyword {used[0]} is not a number. Correct it, or pass time_offset=."
        ) from None


def _number(text: str) -> float:
    return float(re.sub("[, ]", "", text))


def _julian_date(text: str) -> float:
    moment = pd.to_datetime(text.upper(), format="ISO8601", errors="coerce", utc=True)
    return np.nan if moment is pd.NaT else float(as_days(moment))
