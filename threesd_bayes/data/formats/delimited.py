"""Tables of delimited text, with whatever people put above, between and below the rows.

astropy's readers for these want the layout spelled out and keep no line numbers, and both are
the point here.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from threesd_bayes.data import names
from threesd_bayes.data.cells import CALENDAR, CLOCK, decimal_mark, is_missing, is_value
from threesd_bayes.data.formats import text as splitting
from threesd_bayes.data.formats.header import RULE, Head, Header, find_header, uncommented
from threesd_bayes.data.formats.text import COMMENT, DELIMITERS
from threesd_bayes.data.table import Column, RawTable, excerpt

Rows = dict[int, list[str]]  # cells by index of line

_LONG_TIME = re.compile(r"\d{5}[.,]\d")
_LONGEST_LABEL = 16  # characters: a longer comment is a sentence about a spectrograph
_NO_ROWS = (
    "Found no rows of data. The file needs a time and a velocity on each line, as plain "
    "numbers set apart by commas, semicolons, tabs, pipes or spaces."
)
_SUMMARY = re.compile(r"(?i)\W*(mean|median|av[eg]|sum|total|rms|std|sd|min|max|count)")


def read_delimited(lines: Sequence[str], delimiter: str = "") -> RawTable:
    lines = splitting.join_quoted_lines(lines)
    delimiter = delimiter or splitting.likely_delimiter(lines)
    rows = {
        index: splitting.split(line, delimiter)
        for index, line in enumerate(lines)
        if line.strip(" \t" + delimiter) and not COMMENT.match(line) and not RULE.fullmatch(line)
    }
    if delimiter == "\t" and _tabs_are_padding(rows):
        rows = {index: [cell for cell in cells if cell] for index, cells in rows.items()}
    first, last, usual_width = _extent(rows)
    body = {index: cells for index, cells in rows.items() if first <= index <= last}
    header = _header(lines[:first], body, delimiter, usual_width)
    if 0 < len(header.columns) < usual_width:
        header.unmatched, header.columns = " ".join(head.name for head in header.columns), []
    _drop_repeated_headers(body, [rows[index] for index in rows if index < first])
    _fit_rows(body, len(header.columns) or usual_width, lines, delimiter)

    columns = _columns(list(body.values()), header.columns or header.unnamed)
    mark = decimal_mark(cell for column in columns for cell in column.values[:500].tolist())
    between = {i: lines[i] for i in range(first, last) if COMMENT.match(lines[i])}
    table = RawTable(
        f"{DELIMITERS.get(delimiter)}-separated text" + " with decimal commas" * (mark == ","),
        columns,
        lines=[index + 1 for index in body],
        comments=header.comments + list(map(uncommented, [*between.values(), *lines[last + 1 :]])),
        has_header=bool(header.columns),
        unmatched_header=header.unmatched,
        decimal_mark=mark or {";": ",", ",": "."}.get(delimiter, ""),
    )
    if footer := [index for index in rows if index > last]:
        table.notes.append(f"skipped from line {footer[0] + 1}: {excerpt(lines[footer[0]])}")
    if commented := sum(bool(COMMENT.match(line)) for line in lines[first:]):
        table.notes.append(f"skipped {commented} commented line(s) among or below the rows")
    table.sections = _sections(header.comments, between)
    return table


def _sections(above: list[str], between: dict[int, str]) -> dict[int, str]:
    """The spectrographs that comments such as "# HIRES" announce, by the line where each starts."""
    sections, current = {0: "unknown"}, ""
    comments = [(0, text) for text in above] + [(i + 1, uncommented(x)) for i, x in between.items()]
    for line, comment in comments:
        text = comment.strip(" \t-=*#:,;")
        found = list(names.SPECTROGRAPH.finditer(text))
        if not found or (line and re.search(r"\d\.\d", text)):  # a row that was commented out
            continue
        name, is_heading = found[0][0], found[0].start() == 0 and len(text) <= _LONGEST_LABEL
        if is_heading or name.lower() != current:  # or else a remark on the current one
            sections[line], current = text if is_heading else name, name.lower()
    return sections if len(set(sections.values())) > 1 else {}


def _tabs_are_padding(rows: Rows) -> bool:
    """Whether runs of tabs only line the columns up, so that blanks between them are no cells."""
    data = [cells for cells in rows.values() if sum(map(is_value, cells)) >= 2]
    filled = {sum(map(bool, cells)) for cells in data}
    named = {len(cells) for cells in rows.values() if sum(map(names.is_known, cells)) >= 2}
    widths = {len(cells) for cells in data}
    uneven = len(filled) == 1 and len(widths | named) > 1
    return uneven and not max(named, default=0) >= max(widths) > max(filled)  # or named blanks


def _extent(rows: Rows) -> tuple[int, int, int]:
    """The first and last line of data, and the usual number of cells."""
    candidates = [cells for cells in rows.values() if sum(map(is_value, cells)) >= 2]
    if not candidates:
        raise ValueError(_NO_ROWS)
    width = Counter(map(len, candidates)).most_common(1)[0][0]
    sample = [cells for cells in candidates if len(cells) == width][:500]
    numeric = [i for i in range(width) if 2 * sum(is_value(c[i]) for c in sample) > len(sample)]

    def is_data(cells: list[str]) -> bool:
        held = [cells[i] for i in numeric if i < len(cells) and not is_missing(cells[i])]
        values = sum(map(is_value, held))
        if held and not is_value(held[0]) and not held[0][0].isdigit():
            return False  # such as "Mean  1.2  0.3"
        if values < len(held) and all(c.isalnum() and len(c) < 5 for c in held if is_value(c)):
            return False  # such as "51 Peg 2020"
        if all(cell == str(i) for i, cell in enumerate(filter(None, cells))):
            return False  # the header that pandas writes for unnamed columns
        # A lone short number is a count of rows or a year; a long one is a time.
        starts_with_time = bool(held) and is_value(held[0]) and len(held[0]) > 5
        mostly_values = len(cells) > 1 and 2 * values > len(held)
        return mostly_values or (starts_with_time and len(cells) in (1, width))

    if (first := next((index for index in rows if is_data(rows[index])), None)) is None:
        raise ValueError(_NO_ROWS)
    last = next(index for index in reversed(rows) if is_data(rows[index]))

    def is_damaged(index: int) -> bool:
        """Whether this row must be reported, and not taken for a title or a footer."""
        cells = rows[index]
        if len(cells) != width or _SUMMARY.match(cells[0]):
            return False
        held = [cells[i] for i in numeric]
        all_missing = all(map(is_missing, held)) and any(cell.strip("-") for cell in held)
        decimals = [cell for cell in held if re.search(r"\d[.,]\d", cell)]
        return all_missing or len(decimals) >= 2 or any(map(_LONG_TIME.search, held[:1]))

    above = takewhile(is_damaged, (index for index in reversed(rows) if index < first))
    below = takewhile(is_damaged, (index for index in rows if index > last))
    return min(above, default=first), max(below, default=last), width


def _header(above: Sequence[str], body: Rows, delimiter: str, width: int) -> Header:
    """Find the header, which may leave out a row label or a clock time, or name empty columns."""
    longest = max(len(cells) for cells in body.values())
    header = find_header(above, delimiter, [width, longest])
    if header.columns:
        return header
    full = [cells for cells in body.values() if len(cells) == width]
    gap = _clock_position(full)
    if gap is None and all(cells[0].isdigit() and len(cells[0]) < 5 for cells in full):
        gap = 0
    if gap is None and not any(cells[-1] for cells in full):
        gap = width - 1
    if gap is not None and (short := find_header(above, delimiter, [width - 1])).columns:
        short.columns.insert(gap, Head(""))
        return short
    if delimiter != " " and header.unmatched:
        return find_header(above, delimiter, [len(splitting.split(header.unmatched, delimiter))])
    return header


def _clock_position(rows: Sequence[list[str]]) -> int | None:
    """The position of a time of day that follows a date."""
    for position in range(1, len(rows[0])):
        pairs = (CALENDAR.fullmatch(c[position - 1]) and CLOCK.fullmatch(c[position]) for c in rows)
        if 2 * sum(map(bool, pairs)) > len(rows):
            return position
    return None


def _drop_repeated_headers(body: Rows, above: list[list[str]]) -> None:
    for index, cells in list(body.items()):
        if (is_text := not any(map(is_value, cells))) and cells in above:
            del body[index]
        elif is_text and sum(map(names.is_known, cells)) >= 2:
            raise ValueError(
                f"A second table starts at line {index + 1}, with other columns. Save each table "
                "as its own file and pass the list of files."
            )


def _fit_rows(body: Rows, width: int, lines: Sequence[str], delimiter: str) -> None:
    """Give every row `width` cells, or stop where it is unclear which cell is which."""
    ragged = [index for index, cells in body.items() if len(cells) != width]
    full = [index for index, cells in body.items() if len(cells) == width]
    spans = splitting.column_spans([lines[index] for index in full]) if ragged else []
    single_spaced = all(lines[index].count(" ") == width - 1 for index in full)
    ends_in_text = not any(is_value(body[index][-1]) for index in full)
    for index in ragged:
        cells, line = body[index], lines[index]
        fitted: list[str] | None = None
        if not any(map(is_value, cells)):
            fitted = [""] * width  # a remark, which is reported as a row without a time
        elif len(cells) > width:
            if not any(cells[width:]):
                fitted = cells[:width]
            elif delimiter == " " and ends_in_text and not is_value(cells[width - 1]):
                fitted = [*cells[: width - 1], " ".join(cells[width - 1 :])]
        elif delimiter != " " or len(cells) == 1:
            cells = splitting.split(line, delimiter, width) if "#" in line else cells
            fitted = cells + [""] * (width - len(cells))
        elif single_spaced and line.count(" ") == width - 1:
            fitted = line.split(" ")
        else:
            fitted = splitting.split_with_blanks(line, width, spans)
        if fitted is None:
            raise ValueError(
                f"Line {index + 1} has {len(cells)} fields where {width} are expected: "
                f"{excerpt(line)}. Write nan for a missing value, or start the line with #."
            )
        body[index] = fitted


def _columns(rows: list[list[str]], heads: Sequence[Head]) -> list[Column]:
    """Turn rows into columns, joining a date to its clock time and parting "1.2±0.3"."""
    clock = _clock_position(rows[:500])
    columns: list[Column] = []
    for position, cells in enumerate(zip(*rows, strict=True)):
        name, unit, description = heads[position] if position < len(heads) else Head("")
        values = np.array(cells, dtype=object)
        if position == clock:
            columns[-1].values += np.array([time and f" {time}" for time in cells], dtype=object)
        elif 2 * sum("±" in cell for cell in cells) > len(cells):
            parts = np.array([cell.partition("±") for cell in cells], dtype=object)
            name, unit = name.partition("±")[0], unit or names.velocity_unit(name)
            columns.append(Column(name, parts[:, 0], unit))
            columns.append(Column(name and f"e_{name}", parts[:, 2], unit))
        elif name or any(cells) or 0 < position < len(rows[0]) - 1:
            columns.append(Column(name, values, unit, description))
    return columns
