"""The stars of a survey, from any form in which they may be given, each with its own options."""

import inspect
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from astropy.table import Table
from astropy.units import Quantity

from threesd_bayes.data import RVData, names, read_rv
from threesd_bayes.data.formats.text import DELIMITERS, decode, read_bytes, split
from threesd_bayes.data.read import StarsOfTable
from threesd_bayes.words.notice import warn
from threesd_bayes.words.studies import UnusedColumns

READING = frozenset(inspect.signature(read_rv).parameters) - {"path"}
"""The options that go to `read_rv`."""
_SYNONYMS = {
    "name": "star",
    "file": "path",
    "data": "path",
    "unit": "rv_unit",
    "mass": "stellar_mass",
}
_MOST_TITLES = 20
"""Lines that may stand above the header of a list of stars, beside its comments."""


@dataclass(frozen=True, eq=False)
class Star:
    """How to get a star's velocities, which may fail, and the options that are its own."""

    read: Callable[[], RVData]
    options: Mapping[str, Any] = field(default_factory=dict)


def listed_stars(stars: Any, reading: Mapping[str, Any], known: Collection[str]) -> dict[str, Star]:
    """Each star by name. ``reading`` is for every file, and ``known`` names a star's options."""
    if isinstance(stars, str | PathLike):
        path = Path(stars).expanduser()
        if (table := _list_in(path)) is not None:
            return _named(_of_rows(_rows(table), path.parent, reading, known))
        stars, reading = StarsOfTable(path, **reading), {}
    if isinstance(stars, StarsOfTable):
        _require_no_reading(reading)
        return _named((name, Star(partial(stars.__getitem__, name))) for name in stars)
    if isinstance(stars, pd.DataFrame | Table):
        return _named(_of_rows(_rows(stars), Path(), reading, known))
    if isinstance(stars, Mapping | pd.Series):
        pairs = list(stars.items())
    elif isinstance(stars, Iterable) and all(map(_is_path, stars := list(stars))):
        pairs = [(Path(path).stem, path) for path in stars]
    else:
        raise TypeError(
            "stars must map each name to an RVData or a path, or be a list of paths, a table with "
            "the columns 'star' and 'path', or the path of a file. For one star, call `search`."
        )
    if all(isinstance(entry, RVData) for _, entry in pairs):
        _require_no_reading(reading)
    return _named((name, _star(entry, reading, known)) for name, entry in pairs)


def _is_path(value: Any) -> bool:
    return isinstance(value, str | PathLike)


def _require_no_reading(reading: Mapping[str, Any]) -> None:
    if reading:
        raise ValueError(f"{min(reading)}= says how to read a file, but these data are read.")


def _named(pairs: Iterable[tuple[Any, Star]]) -> dict[str, Star]:
    found: dict[str, Star] = {}
    for name, star in pairs:
        if str(name) in found:
            raise ValueError(f"Two stars are named {str(name)!r}. Give each a name of its own.")
        found[str(name)] = star
    if not found:
        raise ValueError("There are no stars to search. Check the list, or the pattern of files.")
    return found


def _star(entry: Any, reading: Mapping[str, Any], known: Collection[str]) -> Star:
    """From data, a path, a list of paths, or a dict of one of these and options."""
    if isinstance(entry, Star):
        return entry
    given = entry if isinstance(entry, Mapping) else {"path": entry}
    options = {_SYNONYMS.get(key, key): value for key, value in given.items()}
    source = options.pop("path", None)
    own = {key: options.pop(key) for key in READING & set(options)}
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"A star has the unknown options {unknown}. See `survey` for the others.")

    def read() -> RVData:
        if isinstance(source, RVData):
            _require_no_reading(own)
            return source
        if not (_is_path(source) or isinstance(source, list | tuple)):
            raise TypeError(f"Give this star an RVData or a path, not {type(source).__name__}.")
        return read_rv(source, **{**reading, **own})

    return Star(read, options)


def _rows(table: pd.DataFrame | Table) -> list[dict[str, Any]]:
    """The cells that are not empty, by the option that their column stands for."""
    if isinstance(table, Table):
        columns = {
            name: [Quantity(x, own.unit) if own.unit and x is not None else x for x in cells]
            for name, own in table.columns.items()
            for cells in [getattr(own, "value", own).tolist()]
        }
    else:
        columns = {str(name): own.tolist() for name, own in table.items()}
        named = table.index.name is not None or not pd.api.types.is_integer_dtype(table.index)
        if named and not {"star", "name"} & {name.lower() for name in columns}:
            columns["star"] = table.index.tolist()
    keys = [_SYNONYMS.get(name.strip().lower(), name.strip().lower()) for name in columns]
    if twice := {key for key in keys if keys.count(key) > 1}:
        raise ValueError(f"Two columns of the table of stars give the {min(twice)}. Remove one.")
    if "path" not in keys:
        raise ValueError(
            f"A table of stars needs a column 'path', with a file or an RVData for each star; this "
            f"one has {list(columns)}. If it holds the velocities themselves, pass its file."
        )
    return [
        {key: cell for key, cell in zip(keys, cells, strict=True) if not _is_empty(cell)}
        for cells in zip(*columns.values(), strict=True)
    ]


def _is_empty(cell: Any) -> bool:
    cell = cell.value if isinstance(cell, Quantity) else cell
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell) or cell == "")


def _of_rows(
    rows: list[dict[str, Any]], folder: Path, reading: Mapping[str, Any], known: Collection[str]
) -> Iterable[tuple[Any, Star]]:
    used = {"star", "path", *READING, *known}
    if unused := sorted({key for row in rows for key in row} - used):
        warn([UnusedColumns(tuple(unused))])
    for number, row in enumerate(rows, 1):
        for key in ("path", "planets"):
            if _is_path(row.get(key)):
                row[key] = folder / Path(row[key]).expanduser()
        name = row.pop("star", row.get("target", getattr(row.get("path"), "stem", None)))
        if name is None:
            raise ValueError(f"Row {number} of the table has no name. Give it one, under 'star'.")
        own = {key: _typed(key, cell) for key, cell in row.items() if key in used}
        yield name, _star(own, reading, known)


def _typed(key: str, cell: Any) -> Any:
    """Text as the number or truth value that it spells; a gap makes a column's integers floats."""
    if isinstance(cell, str) and key != "target":
        if cell.lower() in ("true", "false"):
            return cell.lower() == "true"
        with suppress(ValueError):
            cell = float(cell)
    return int(cell) if type(cell) is float and cell.is_integer() else cell


def _list_in(path: Path) -> pd.DataFrame | None:
    """The table in a file that lists other files. It has their column, and no velocities."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. For many files, pass a list of them.")
    try:
        text = decode(read_bytes(path))[0]
    except ValueError:  # FITS, or else a fault that the reader of velocities will name
        return None
    lines = {n: x for n, x in enumerate(text, 1) if x.strip(" \t,;|-") and x.lstrip()[0] != "#"}
    headers = (
        (number, delimiter, cells)
        for number in list(lines)[: _MOST_TITLES + 1]
        for delimiter in DELIMITERS
        for cells in [split(lines[number], delimiter)]
        if {"path", "file"} & set(map(str.lower, cells)) and _could_head_a_list(cells, delimiter)
    )
    if (header := next(headers, None)) is None:
        return None
    start, delimiter, headings = header
    rows = {n: split(line, delimiter, len(headings)) for n, line in lines.items() if n > start}
    table = pd.DataFrame(
        [(row + [""] * len(headings))[: len(headings)] for row in rows.values()], columns=headings
    )
    if delimiter == ";":  # as spreadsheets write where the comma is the decimal mark
        table = table.map(lambda cell: re.sub(r"^(-?\d+),(\d+)$", r"\1.\2", cell))
    # In a list, a column `rv` says where each file has its velocities, by a name or a position.
    velocities = (own for name, own in table.items() if names.mentions_velocity(str(name)))
    if any(own.str.fullmatch(r"-\d.*|\+?\d*[.,]\d*[1-9].*").any() for own in velocities):
        return None
    for number, row in rows.items():
        if any(row[len(headings) :]):
            raise ValueError(
                f"Line {number} of {path} has more cells than its header. Name each column, and "
                "put a cell that holds the separator in double quotes."
            )
    return table.loc[:, table.columns != ""]


def _could_head_a_list(cells: list[str], delimiter: str) -> bool:
    """Tells the header from a title such as "This file has the velocities of ten stars"."""
    options = {"star", "path", "rotation_period", "stellar_mass", *_SYNONYMS, *READING}
    return delimiter != " " or 2 * sum(cell.lower() in options for cell in cells) > len(cells) - 2
