"""Numbers, dates and missing values as people spell them."""

import re
from collections.abc import Iterable

import numpy as np

from threesd_bayes.data.arrays import FloatArray, Labels, Mask
from threesd_bayes.data.table import Column, RawTable

_MISSING = re.compile(
    r"|[-+]?(nan|inf|infinity)|n/?a|n\.[ad]\.|<na>|nat|null|none|nil|undefined|indef|missing|masked"
    r"|\\(nodata|l?dots|cdots)|#(n/a|value!|div/0!|num!|ref!)|[-.*?\u2013\u2014\u2026\u22ef]+",
    re.IGNORECASE,
)
_EXPONENT = r"(?:[eEdD][-+]?[0-9]{1,3})?"
# A number with the decimal mark {0}, whose thousands may be set off by {1}, a space or a quote.
_NUMBER = r"[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{1} '][0-9]{{3}})+)(?:[{0}][0-9]*)?|[{0}][0-9]+)"
_STYLES = {
    ".": re.compile(_NUMBER.format(".", ",") + _EXPONENT),
    ",": re.compile(_NUMBER.format(",", ".") + _EXPONENT),
}
_PLAIN = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]{1,3})?|nan")  # which NumPy reads at once
_TO_PYTHON = {".": str.maketrans("dD", "ee", ", '"), ",": str.maketrans("dD,", "ee.", ". '")}

CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?([AP]M|Z|UTC?|[-+]\d\d(:?\d\d)?))?")
CALENDAR = re.compile(
    r"(?P<first>\d{1,4})(?P<mark>[-/. ])(?P<middle>\d\d?|[A-Za-z]{3,9})(?P=mark)(?P<last>\d{1,4})"
)
DATE = re.compile(rf"{CALENDAR.pattern}(?:[T_ ]+(?P<clock>{CLOCK.pattern}))?")
_VALUE = re.compile(rf"(?:{_STYLES['.'].pattern}|{_STYLES[','].pattern})(?:±.*)?|{DATE.pattern}")
_PLACEHOLDER = re.compile(
    r"-?9{2,}\.(0|9+)|-(32768|214748364[78])\.0|-?[19][.\d]*e\+([2-9]\d|\d{3})"
)
_CDS_NULL = re.compile(r"^\s*\*?\s*(?:[\[\]]\S*[\[\]])?\*?\?\*?=(\S+)")  # as in "*[0/9]?=-9.99"
# "Missing values are -9.99" or "NULL = 99". A small number may be a count of them instead.
_MARK = r"(?:-\d+|9{2,})(?:\.\d+)?(?![\w.]*\w)"
_NO_VALUE = r"(?:null|missing|no[ _]?(?:data|value|measurement)|fill|blank)"
_NULL_IN_WORDS = re.compile(
    rf"(?i)(?:\b{_NO_VALUE}(?:[ _]?(?:values?|data|entries))?"
    rf"(?: *[:=]| is| are)(?: (?:marked|given|set|denoted|indicated|written) \w+)? *|(?<![\w.])"
    rf"(?={_MARK} (?:=|means|marks|indicates|denotes|for|if) (?:a )?{_NO_VALUE}))({_MARK})"
)


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a number with its error, or a date."""
    return _VALUE.fullmatch(cell) is not None


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that the cells prove to be in use: "" if none does, "both" if they disagree."""
    proven = set()
    for cell in cells:
        marks = [mark for mark, style in _STYLES.items() if style.fullmatch(cell)]
        if len(marks) == 1:
            proven.add(marks[0])
    return "both" if len(proven) == 2 else "".join(proven)


def _number(cell: str, mark: str) -> float:
    """Read a cell, with `mark` settling the likes of "1,234". NaN if it cannot be read."""
    readings = {
        style: float(cell.translate(_TO_PYTHON[style]))
        for style, pattern in _STYLES.items()
        if pattern.fullmatch(cell)
    }
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    return readings.get(mark, np.nan)


def numbers(column: Column, table_mark: str) -> tuple[FloatArray, Mask]:
    """A column as float64 with NaN for missing values, and which cells were unreadable."""
    unreadable = np.zeros(len(column.values), dtype=bool)
    if column.values.dtype.kind == "f":
        values = column.values.copy()
    elif table_mark != "," and all(map(_PLAIN.fullmatch, column.values)):
        values = column.values.astype(np.float64)
    else:
        cells = column.values.tolist()
        mark = decimal_mark(cells)
        if not mark and any("," in cell for cell in cells):
            mark = table_mark
        elif not mark and table_mark != ",":
            mark = "."
        values = np.array([_number(cell, mark) for cell in cells], dtype=np.float64)
        for row in np.flatnonzero(np.isnan(values)):
            unreadable[row] = not is_missing(cells[row])
    values[np.isinf(values)] = np.nan
    values[_placeholders(values)] = np.nan
    return values, unreadable


def floats(table: RawTable, column: Column) -> FloatArray:
    return numbers(column, table.decimal_mark)[0]


def as_labels(column: Column) -> Labels:
    """A column as text, with "" for missing values."""
    is_numeric = column.values.dtype.kind == "f"
    cells = [f"{cell:.15g}" for cell in column.values] if is_numeric else column.values.tolist()
    labels = {cell: "" if is_missing(cell) else cell for cell in set(cells)}
    return np.array([labels[cell] for cell in cells], dtype=str)


def filled_down(labels: Labels) -> Labels:
    """Labels that are each written once, at the top of a block, hold for the blanks below them."""
    named = np.flatnonzero(labels != "")
    if len(named) == len(set(labels[named])) <= len(labels) / 2 and labels[0]:
        return np.repeat(labels[named], np.diff(named, append=len(labels)))
    return labels


def blank_declared_nulls(table: RawTable) -> None:
    """Mask the values that a column's description or the table's comments give for no value."""
    stated = {x for comment in table.comments for x in _NULL_IN_WORDS.findall(comment)}
    for column in table.columns:
        own = _NULL_IN_WORDS.findall(f"{column.description} {column.note}")
        for null in (*stated, *own, *_CDS_NULL.findall(column.description)):
            column.blank(null)


def holds_values(column: Column) -> bool:
    """Whether a column holds numbers or dates (or nothing at all), and not labels."""
    cells = [cell for cell in map(str, column.values[:1000]) if not is_missing(cell)]
    return 2 * sum(map(is_value, cells)) >= len(cells)


def holds_codes(values: FloatArray) -> bool:
    return bool(np.isin(values, range(-1, 20)).all())


def is_row_number(values: FloatArray) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _placeholders(values: FloatArray) -> Mask:
    """Find the likes of -999 and 9999.99, unless they lie among the real values."""
    distinct = np.unique(values[~np.isnan(values)])
    large = distinct[(distinct <= -99) | (distinct >= 99.9)]
    suspects = [value for value in large.tolist() if _PLACEHOLDER.fullmatch(repr(value))]
    real = np.setdiff1d(distinct, suspects)
    spacing = np.median(np.diff(real)) if len(real) > 1 else 0.0

    def stands_apart(value: float) -> bool:
        distance = np.abs(real - value).min(initial=np.inf)
        return bool(distance > max(0.05 * abs(value), min(20 * spacing, 0.5 * abs(value))))

    return np.isin(values, [value for value in suspects if stands_apart(value)])
