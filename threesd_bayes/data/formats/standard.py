"""Formats with a specification, read by astropy: FITS, VOTable, ECSV and IPAC."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from astropy.io import ascii, fits, votable
from astropy.table import MaskedColumn, Table

from threesd_bayes.data import names
from threesd_bayes.data.arrays import MJD_EPOCH
from threesd_bayes.data.formats.objects import from_object
from threesd_bayes.data.table import RawTable

_NAMED_ORIGINS = {"MJD-origin": MJD_EPOCH, "JD-origin": 0.0}  # of a VOTable's TIMESYS
_FITS_REFERENCE = re.compile(r"[BM]?JDREF[IF]?|DATEREF")
_FITS_CLOCK = re.compile(rf"{_FITS_REFERENCE.pattern}|TIME(UNIT|OFFS|ZER[OIF])")


@contextmanager
def parsing(format: str) -> Iterator[None]:
    """astropy's parsers raise many types on a damaged file; the user gets one."""
    try:
        yield
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise ValueError(
            f"This looks like {format}, but it cannot be read as such ({cause}). "
            "Fetch the file again, or save the table as CSV."
        ) from error


def read_fits(content: bytes) -> RawTable:
    with parsing("FITS"), fits.open(io.BytesIO(content)) as hdus:
        kinds = fits.BinTableHDU | fits.TableHDU
        tables = [_fits_table(hdu, hdus[0].header) for hdu in hdus if isinstance(hdu, kinds)]
    return from_object(tables[_with_velocities(tables)], "FITS")


def _fits_table(hdu: Any, primary: fits.Header) -> Table:
    """A table with the nulls and the time coordinates of FITS 4.0 (Sections 7 and 9) applied."""
    stored = np.array(hdu.data.view(np.ndarray))  # TNULL is a value before TSCAL and TZERO
    numeric = {}
    for field in hdu.columns:
        raw, values = stored[field.name], hdu.data[field.name]
        if values.dtype.kind not in "iuf":
            continue
        if isinstance(hdu, fits.TableHDU):
            missing = np.isin(np.char.strip(raw), [b"", str(field.null).strip().encode()])
        else:
            missing = raw == field.null
        numeric[field.name], field.null = np.ma.array(values, mask=missing), None
    # Units are kept as written and judged later, with those of every other format.
    table = Table.read(hdu, unit_parse_strict="silent")
    for name in (name for name in table.colnames if name in numeric):
        field, values, own = hdu.columns[name], numeric[name], table[name]
        unit = getattr(own, "unit", None)
        if names.is_time(name) or field.coord_type:
            values, unit = _time_coordinate(field, values), field.coord_unit or unit
        mask = values.mask | (np.ma.getmaskarray(own) if values.shape == own.shape else False)
        table[name] = MaskedColumn(values, mask=mask, unit=unit, description=own.info.description)
    if not any(map(_FITS_REFERENCE.fullmatch, table.meta)):
        table.meta = {k: primary[k] for k in filter(_FITS_CLOCK.fullmatch, primary)} | table.meta
    return table


def _time_coordinate(field: fits.Column, values: Any) -> Any:
    if values.shape[1:] == (2,) and not np.any(np.abs(values[:, 1]) > 1):
        values = values[:, 0] + values[:, 1]  # a whole part and a fraction
    if field.coord_inc or field.coord_ref_value:
        steps = values.astype(float) - (field.coord_ref_point or 0)
        values = (field.coord_ref_value or 0) + (field.coord_inc or 1) * steps
    return values


def read_votable(lines: Sequence[str]) -> RawTable:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", "\n".join(lines))  # it is no longer in that encoding
    if re.search(r"<(\w+:)?STREAM[^>]*href", text):
        raise ValueError("This VOTable only links to its data. Save it with the data included.")
    with parsing("a VOTable"):
        document = votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + text.encode()))
        elements = list(document.iter_tables())
        tables = [element.to_table(use_names_over_ids=True) for element in elements]
        origins = {
            system.ID: float(_NAMED_ORIGINS.get(system.timeorigin, system.timeorigin))
            for system in document.iter_timesys()
            if system.timeorigin is not None
        }
    chosen = _with_velocities(tables)
    table, element = from_object(tables[chosen], "VOTable"), elements[chosen]
    table.comments += [f"{param.name} = {param.value}" for param in element.params]
    fields = dict(zip(tables[chosen].colnames, element.fields, strict=True))
    if len(origins) == 1 and not any(field.ref in origins for field in element.fields):
        table.comments.append(f"JDREF = {next(iter(origins.values()))}")
    for column in table.columns:
        if field := fields.get(column.name):
            column.epoch = origins.get(field.ref)
            column.description += f" [ucd={field.ucd}]" if field.ucd else ""
            column.blank(field.values.null)
    return table


def _with_velocities(tables: list[Table]) -> int:
    """The position of the one table that can be meant."""
    if not tables:
        raise ValueError("The file holds no table. Pass a table of times and velocities.")
    series = [i for i, table in enumerate(tables) if names.has_series(table.colnames)]
    named = [i for i, t in enumerate(tables) if any(map(names.mentions_velocity, t.colnames))]
    if len(likely := series or named or range(len(tables))) > 1:
        raise ValueError(
            f"The file holds {len(likely)} tables that could be meant. Read the right one with "
            "astropy.table.Table.read and pass it to RVData.from_table."
        )
    return likely[0]


def read_ecsv_or_ipac(lines: Sequence[str]) -> RawTable | None:
    """None for text in neither format."""
    filled = [line for line in lines if line.strip()]
    rows = {n: line for n, line in enumerate(lines, 1) if line.strip() and line[0] != "#"}
    if filled[0].startswith("# %ECSV"):
        format, reader = "ECSV", ascii.Ecsv()
    elif _is_ipac(filled):
        format, reader, filled = "IPAC", ascii.Ipac(), list(rows.values())
    else:
        return None
    reader.data.fill_values = [("", "0")]  # an empty cell is masked
    with parsing(f"a table in {format} format"):
        parsed = reader.read(filled)
    table = from_object(parsed, format)
    table.lines = list(rows)[len(rows) - len(parsed) :]
    if format == "IPAC":
        _require_between_pipes(reader.header.cols, {n: rows[n] for n in table.lines})
        for null, _, name in (fill for fill in reader.data.fill_values if len(fill) == 3):
            table.columns[parsed.colnames.index(name)].blank(null)
    return table


def _is_ipac(filled: list[str]) -> bool:
    rest = [line for line in filled if not line.startswith("\\")]
    with_pipes = sum("|" in line for line in rest)  # only the header's one to four lines have any
    return 0 < with_pipes <= min(4, len(rest) - 2) and rest[0].startswith("|")


def _require_between_pipes(fields: Sequence[Any], rows: dict[int, str]) -> None:
    """A row that has slipped under the header's pipes would lose signs and digits."""
    pipes = [0, *(field.end for field in fields)]
    for number, row in rows.items():
        if any(row[place] in "0123456789-." for place in pipes if place < len(row)):
            raise ValueError(
                f"Line {number} does not sit in the fixed columns that the file declares. "
                "Restore its spacing, or save the table as CSV."
            )
