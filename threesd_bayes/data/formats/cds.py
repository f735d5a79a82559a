"""Tables with a byte-by-byte description: CDS catalogues and AAS machine-readable tables.

astropy parses the description. The rows are cut here, so that a bad cell is reported by its line.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import ascii

from threesd_bayes.data.cells import holds_values, is_missing, is_value
from threesd_bayes.data.formats.standard import parsing
from threesd_bayes.data.formats.text import plain_lines, read_bytes
from threesd_bayes.data.table import Column, RawTable

_TITLE = re.compile(r"\s*Byte-by-byte Description of file:(.*)", re.IGNORECASE)
_RULE = re.compile(r"\s*(-{6,}|={6,})\s*")
_NOTE = re.compile(  # "Note (1): ...", "Note on BJD: ..." or "Note (G1): ...", up to the next
    r"^\s*Note (?:\((\w+)\)|on ([^:\n]+)):(.*?)(?=^\s*(?:Note |[-=]{6}|\(End\))|\Z)",
    re.MULTILINE | re.DOTALL,
)
_SHAPE = str.maketrans("012345678-", "9" * 10)
_MOST_STRIPPED = 20  # leading spaces: more than a first column is wide

Rows = dict[int, str]  # by line number, from 1


def read_byte_by_byte(lines: Sequence[str], path: Path) -> RawTable | None:
    """Read text that is described above its rows, or by a ReadMe. None for any other text."""
    rows = {n: line for n, line in enumerate(lines, 1) if line.strip() and line[0] != "#"}
    comments = [line[1:] for line in lines if line.startswith("#")]
    if any(map(_TITLE.match, rows.values())):
        if [*rows.values()][-1].startswith("(End)"):
            raise ValueError("This is the ReadMe of a CDS catalogue. Pass the table beside it.")
        end = max((n for n, line in rows.items() if _RULE.fullmatch(line)), default=0)
        above = [line for n, line in rows.items() if n <= end]
        below = {n: line for n, line in rows.items() if n > end}
        return _read("AAS machine-readable", above, below, above + comments)
    if description := _in_readme(path.with_name(path.name.removesuffix(".gz"))):
        return _read("CDS with ReadMe", description, rows, comments)
    if any(map(_TITLE.match, comments)):
        with suppress(ValueError):  # rows laid out anew are delimited text, with this as a legend
            table = _read("CDS", comments, rows, comments)
            numeric = (column.values for column in table.columns if holds_values(column))
            clean = [all(is_value(cell) or is_missing(cell) for cell in x) for x in numeric]
            if len(clean) > 1 and all(clean):
                return table
    return None


def _in_readme(path: Path) -> list[str]:
    """What the ReadMe beside a file says of that file, followed by its global notes."""
    for name in ("ReadMe", "ReadMe.txt", "README", "readme"):
        readme = path.with_name(name)
        if not (readme.is_file() and b"Description of file" in (content := read_bytes(readme))):
            continue
        lines = plain_lines(content)[0]
        titles = {n: match[1] for n, line in enumerate(lines) if (match := _TITLE.match(line))}
        for start, stop in pairwise([*titles, len(lines)]):
            if any(map(path.match, titles[start].replace(",", " ").split())):
                notes = _NOTE.finditer("\n".join(lines))
                return lines[start:stop] + [x[0] for x in notes if (x[1] or "").startswith("G")]
    return []


def _read(format: str, description: list[str], rows: Rows, comments: list[str]) -> RawTable:
    header = ascii.Cds().header
    with parsing(f"a table in {format} format"):
        header.get_cols([line.strip() for line in description if line.strip()])
    if not (rows and header.cols):
        raise ValueError("Found no rows of data below the byte-by-byte description. Add them.")
    aligned = _aligned(rows, header.cols)
    notes = _NOTE.findall("\n".join(description))
    columns = []
    for field in header.cols:
        cells = np.array([row[field.start : field.end].strip() for row in aligned.values()], object)
        marks = re.findall(r"\((\w+)\)", field.description)
        own = [
            text
            for mark, on, text in notes
            if mark in marks or field.name in re.split(r"[, ]+", on)
        ]
        column = Column(field.name, cells, str(field.unit or ""), field.description, " ".join(own))
        column.blank(getattr(field, "null", None))
        columns.append(column)
    table = RawTable(format, columns, list(rows), comments=comments)
    if moved := [index for index, n in enumerate(rows) if aligned[n] != rows[n]]:
        where = table.locate(moved)
        table.notes.append(f"the spaces that were stripped from the start of {where} were restored")
    return table


def _aligned(rows: Rows, fields: Sequence[Any]) -> Rows:
    """Each row with the leading spaces that it may have lost, as a pasted first row often has.

    A row that has slipped sideways would lose signs and digits. It fits if no part of a number
    lies between the columns, and fits best with most decimal points where the formats put them.
    """
    inside = {place for field in fields for place in range(field.start, field.end)}
    gaps = {place for field in fields for place in (field.start - 1, field.end)} - inside - {-1}
    decimals = ((field, re.fullmatch(r"F\d+\.(\d+)", field.raw_type)) for field in fields)
    points = [field.end - int(match[1]) - 1 for field, match in decimals if match]

    @cache
    def spaces(shape: str) -> int | None:
        shifts = range(1 if shape[0] == " " else _MOST_STRIPPED)
        tried = {n: (" " * n + shape).ljust(max(gaps) + 1) for n in shifts}
        fitting = [n for n, row in tried.items() if not any(row[gap] in "9." for gap in gaps)]
        placed = {n: sum(tried[n][point] == "." for point in points) for n in fitting}
        return max((n for n in fitting if placed[n] or not n), key=placed.__getitem__, default=None)

    aligned = {}
    for number, row in rows.items():
        if (lost := spaces(row.translate(_SHAPE))) is None:
            raise ValueError(
                f"Line {number} does not sit in the fixed columns that the file declares. "
                "Restore its spacing, or save the table as CSV."
            )
        aligned[number] = " " * lost + row
    return aligned
