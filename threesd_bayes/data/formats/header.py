"""Find the names and units of the columns in the lines above the data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from threesd_bayes.data import names
from threesd_bayes.data.cells import is_value
from threesd_bayes.data.formats.text import COMMENT, split

RULE = re.compile(r"[-=+_:|,;\s]*[-=_][-=+_:|,;\s]*")
_RDB_TYPES = re.compile(r"(\d*[NS]\t)+\d*[NS]\s*")
_COLUMN_NUMBERS = re.compile(r"([\s,;|]*\(\d+\)){2,}[\s,;|]*")
_INTRODUCTION = re.compile(r"^\s*(columns?|cols|fields|format|units)\s*[:=]\s*", re.IGNORECASE)
_FORMAT = r"(?:[AIai]\d+|[FEDfed]\d+\.\d+)"  # as in Fortran
_LEGENDS = [  # the ways to describe one column to a line
    re.compile(pattern)
    for pattern in (
        rf"(?:\d+ *- *)?\d+ +{_FORMAT} +(?P<unit>\S+) +(?P<name>\S+)(?P<text>.*)",
        rf"(?P<name>\S+) +{_FORMAT} +(?P<unit>\S+) +(?P<text>[A-Z?\[].*[a-z].*)",
        rf"(?:Column\s+)?(?P<name>\S+)(?: \((?P<unit>\S+)\))?\s+\({_FORMAT}\)(?P<text>.*)",
        r"(?i:col(?:umn)?\.? ?)?\(?(?P<number>\d+)[\s:=.)-]+(?P<name>[^\W\d].*)",
    )
]
_PROSE = {"in", "of", "from", "the", "and", "is", "are", "for", "with", "by", "=", ":"}
_NAME = re.compile(r"(?:\([^()]*\)|\[[^\[\]]*\]|\S)+")  # with spaces only inside brackets
_UNIT = f"{names.BRACKETS.pattern}|{names.VELOCITY_UNIT.pattern}"
_NAME_AND_UNIT = re.compile(rf"{_NAME.pattern}(?:\s+(?:{_UNIT})(?!\S))*", re.IGNORECASE)


class Head(NamedTuple):
    name: str
    unit: str = ""
    description: str = ""


@dataclass
class Header:
    """What the lines above the data say. `columns` is empty if they name none."""

    columns: list[Head]
    comments: list[str]
    unmatched: str = ""
    unnamed: Sequence[Head] = ()  # from a row of units alone


def find_header(lines: Sequence[str], delimiter: str, widths: Sequence[int]) -> Header:
    """Search upwards from the data for a line of one of `widths` names, or else for a legend."""
    described = legend(lines)
    lines = [line for line in lines if line.strip(" \t,;|") and not _is_decoration(line)]
    listed = _listed([uncommented(line).split()[0] for line in lines])
    found: dict[str, tuple[int, list[str]]] = {}  # the nearest line of each kind, and its cells
    for index in reversed(range(max(len(lines) - 100, 0), len(lines))):
        commented = bool(COMMENT.match(lines[index]))
        for cells in _splittings(lines[index], delimiter, widths):
            if _is_units(cells):
                found.setdefault("units", (index, cells))
                break
            if index in listed and not names.has_series(cells):
                break
            if _is_header(cells, commented):
                found["names"] = index, cells
                break
            if not commented and _could_be_names(cells):
                found.setdefault("unknown", (index, cells))
        if "names" in found:
            break
    # Unknown names right above the data outrank usual ones in a comment further up.
    if (unknown := found.pop("unknown", None)) and ("names" not in found or commented):
        found["names"] = unknown
    used = [index for index, _ in found.values()]
    comments = [uncommented(line) for index, line in enumerate(lines) if index not in used]
    labels, units = (found.get(kind, (0, []))[1] for kind in ("names", "units"))
    if not labels and len(described) != widths[0]:
        comments += [*map(" ".join, described), " ".join(head.name for head in described)]
        unmatched = next(filter(_contradicts_position, reversed(comments)), "")
        return Header([], comments, unmatched, [Head("", unit.strip("()[] ")) for unit in units])
    columns, labels = [], labels or [head.name for head in described]
    for label, unit in zip(labels, units + [""] * len(labels), strict=False):
        head = Head(label, unit.strip("()[] ")) if label else Head(unit)
        own = next((d for d in described if names.key(d.name) == names.key(head.name)), head)
        columns.append(Head(head.name, head.unit or own.unit, own.description))
    return Header(columns, comments)


def legend(lines: Sequence[str]) -> list[Head]:
    """The columns that are described one to a line, as in "Column 2: RV (km/s)"."""
    texts = [uncommented(line).strip() for line in lines]
    for form in _LEGENDS:
        matches = [match for match in map(form.fullmatch, texts) if match]
        found = [match.groupdict("") for match in matches]
        numbers = [int(entry["number"]) for entry in found if "number" in entry]
        if numbers and not re.search(
            "(?i)col|jd|time|date|day|epoch", " ".join(m[0] for m in matches)
        ):
            continue  # the codes in one column, as in "0 - RV" and "1 - FWHM"
        if found and numbers in ([], [*range(len(found))], [*range(1, len(found) + 1)]):
            return [Head(e["name"], e.get("unit", ""), e.get("text", "")) for e in found]
    return []


def _listed(first_words: list[str]) -> set[int]:
    """The lines of a list of columns, such as "JD  Time  days" and "RV  Velocity  m/s"."""
    found: set[int] = set()
    for index, (above, word) in enumerate(pairwise(first_words)):
        starts = names.is_time(above) and names.is_velocity(word)
        if starts or (index in found and names.is_known(word) and not names.is_time(word)):
            found |= {index, index + 1}
    return found


def uncommented(line: str) -> str:
    return line[marker.end() :] if (marker := COMMENT.match(line)) else line


def _is_decoration(line: str) -> bool:
    text = uncommented(line).strip()
    patterns = RULE, _RDB_TYPES, _COLUMN_NUMBERS, *_LEGENDS[:-1]
    return not text or any(pattern.fullmatch(text) for pattern in patterns)


def _splittings(line: str, delimiter: str, widths: Sequence[int]) -> Iterator[list[str]]:
    """The ways to cut a line into the right number of cells: headers are often typed freely."""
    text = _INTRODUCTION.sub("", uncommented(line))
    cells = [] if delimiter == " " else split(text, delimiter)
    ways = [cells] if any(cells[widths[0] :]) else [cells, cells[: widths[0]]]
    text = re.sub(r" ?(±|\+/-) ?", "±", text.strip())
    text = re.sub(r" ?- ?(?=2,?4\d\d,?\d{3})", "-", text)
    text = re.sub(r"(?<=m) (?=s\^?-1)", ".", text)
    ways += [split(text, mark) for mark in "\t,;|" if mark in text and mark != delimiter]
    if delimiter in " \t" or delimiter not in text:
        with_units = [" ".join(match[0].split()) for match in _NAME_AND_UNIT.finditer(text)]
        ways += [re.split(r"\s{2,}|\t", text), with_units, split(text, " "), _NAME.findall(text)]
    return (cells for cells in ways if len(cells) in widths)


def _is_units(cells: list[str]) -> bool:
    if any(map(names.is_velocity, cells)) or not any(cells):
        return False
    bare = [cell.strip("()[] ") for cell in cells if cell]
    speeds = [cell for cell in bare if names.VELOCITY_UNIT.fullmatch(cell)]
    times = [cell for cell in bare if cell.lower() in names.TIME_UNITS or names.is_time(cell)]
    unit_like = [cell in speeds + times or not cell.strip("-") for cell in bare]
    # "d km/s km/s dex" gives units by column; "FWHM in km/s" does not.
    starts_right = unit_like[0] or sum(unit_like) >= 3
    is_sentence = not starts_right or any(cell.lower() in _PROSE for cell in bare)
    return (
        bool(speeds and not is_sentence)
        or all(names.BRACKETS.fullmatch(cell) for cell in cells if cell)
        or all(cell in names.TIME_UNITS or re.fullmatch(r"-+|-?24\d{5}\S*", cell) for cell in bare)
    )


def _is_header(cells: list[str], commented: bool) -> bool:
    known = sum(map(names.is_known, cells))
    if any(cell.lower() in _PROSE or cell.endswith(":") for cell in cells):
        return known >= 2 and not commented
    return known >= 2 or (any(map(names.is_time, cells)) and _could_be_names(cells))


def _could_be_names(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return (
        len(filled) >= max(2, len(cells) / 2)
        and not any(is_value(cell) or cell.lower() in _PROSE for cell in filled)
        and not filled[0].endswith(":")
    )


def _contradicts_position(line: str) -> bool:
    """Whether a line lists columns in another order than time, velocity, error."""
    text = names.BRACKETS.sub(" ", _INTRODUCTION.sub("", line))
    tokens = [t for t in re.split(r"[\s,;|]+", text) if re.match(r"[^\W\d]", t)]
    tokens = [token for token in tokens if not names.VELOCITY_UNIT.fullmatch(token)]
    times = [names.is_time(token) for token in tokens]
    is_prose = any(token.lower() in _PROSE for token in tokens)
    if is_prose or not any(times) or not any(map(names.is_velocity, tokens)):
        return False
    errors = [names.mentions_error(t) or names.is_velocity_error(t) for t in tokens[2:4]]
    return not (times[0] and names.is_velocity(tokens[1]) and (any(errors) or not errors))
