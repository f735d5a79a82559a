"""Formats with a specification, read by astropy: FITS, VOTable, ECSV, IPAC, CDS and MRT."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from astropy.io import ascii, fits, votable
from astropy.table import Table

from threesd_bayes.data import names
from threesd_bayes.data.formats.objects import from_object
from threesd_bayes.data.formats.text import decode, read_bytes
from threesd_bayes.data.table import RawTable

_BYTE_BY_BYTE = re.compile(r"\s*Byte-by-byte Description of file:(.*)", re.IGNORECASE)


@contextmanager
def _reading(format: str) -> Iterator[None]:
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
    with _reading("FITS"), fits.open(io.BytesIO(content)) as hdus:
        # Units are kept as written and judged later, with those of every other format.
        tables = [
            Table.read(hdu, unit_parse_strict="silent")
            for hdu in hdus
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        ]
    return from_object(_velocity_table(tables), "FITS")


def read_votable(lines: Sequence[str]) -> RawTable:
    text = re.sub(r"^\s*<\?xml[^>]*>", "", "\n".join(lines))  # it is no longer in that encoding
    if re.search(r"<(\w+:)?STREAM[^>]*href", text):
        raise ValueError("This VOTable only links to its data. Save it with the data included.")
    with _reading("a VOTable"):
        document = votable.parse(io.BytesIO(b'<?xml version="1.0"?>' + text.encode()))
        tables = [table.to_table(use_names_over_ids=True) for table in document.iter_tables()]
    return from_object(_velocity_table(tables), "VOTable")


def _velocity_table(tables: list[Table]) -> Table:
    if not tables:
        raise ValueError("The file holds no table. Pass a table of times and velocities.")
    likely = [t for t in tables if any(map(names.mentions_velocity, t.colnames))] or tables
    if len(likely) > 1:
        raise ValueError(
            f"The file holds {len(likely)} tables that could be meant. Read the right one with "
            "astropy.table.Table.read and pass it to RVData.from_table."
        )
    return likely[0]


def read_described_text(lines: Sequence[str], path: Path) -> RawTable | None:
    """Read text that declares its own layout, or has a ReadMe. None for any other text."""
    filled = [line for line in lines if line.strip()]
    if filled[0].startswith("# %ECSV"):
        return _read(ascii.Ecsv(), "ECSV", lines)
    if _is_ipac(filled):
        return _read(ascii.Ipac(), "IPAC", lines)
    if any(map(_BYTE_BY_BYTE.match, filled)):
        if filled[-1].startswith("(End)"):
            raise ValueError("This is the ReadMe of a CDS catalogue. Pass the table beside it.")
        return _read(ascii.Mrt(), "AAS machine-readable", lines)
    if readme := _readme_of(path := path.with_name(path.name.removesuffix(".gz"))):
        return _read(_cds(readme, path), "CDS with ReadMe", lines)
    title = "Byte-by-byte Description of file: *"
    if title in (readme := [_BYTE_BY_BYTE.sub(title, x[1:]) for x in filled if x[0] == "#"]):
        with suppress(ValueError):  # rows laid out anew are delimited text, with this as a legend
            return _read(_cds(readme, path), "CDS", lines)
    return None


def _cds(readme: list[str], path: Path) -> ascii.Cds:
    reader = ascii.Cds(readme=readme)
    reader.data.table_name = path.name
    return reader


def _is_ipac(filled: list[str]) -> bool:
    rest = [line for line in filled if not line.startswith("\\")]
    with_pipes = sum("|" in line for line in rest)  # only the header's one to four lines have any
    return 0 < with_pipes <= min(4, len(rest) - 2) and rest[0].startswith("|")


def _readme_of(path: Path) -> list[str] | None:
    """The lines of the ReadMe beside a file, if it describes that file."""
    for name in ("ReadMe", "ReadMe.txt", "README", "readme"):
        readme = path.with_name(name)
        if readme.is_file() and b"Description of file" in (content := read_bytes(readme)):
            lines = decode(content)[0]
            described = " ".join(m[1] for line in lines if (m := _BYTE_BY_BYTE.match(line)))
            if any(path.match(pattern) for pattern in described.replace(",", " ").split()):
                return lines
    return None


def _read(reader: ascii.BaseReader, format: str, lines: Sequence[str]) -> RawTable:
    kept = {n: line for n, line in enumerate(lines, 1) if line.strip() and line[0] != "#"}
    restored = {} if format in ("ECSV", "IPAC") else _with_leading_spaces(kept)
    kept |= restored
    with _reading(f"a table in {format} format"):
        parsed = reader.read(list(filter(str.strip, lines) if format == "ECSV" else kept.values()))
    table = from_object(parsed, format)
    table.lines = list(kept)[len(kept) - len(parsed) :]
    if format != "ECSV":
        _require_aligned(reader, {number: kept[number] for number in table.lines})
    if restored:
        where = table.locate([table.lines.index(n) for n in restored if n in table.lines])
        table.notes.append(f"the spaces that were stripped from the start of {where} were restored")
    return table


def _with_leading_spaces(lines: dict[int, str]) -> dict[int, str]:
    """The rows that have lost the spaces they began with, as a pasted first row often has.

    Only a row whose decimal points all line up with those of most others again is restored.
    """
    rule = max((n for n, line in lines.items() if re.fullmatch(r"[-=]{10,}\s*", line)), default=0)
    points = {n: [m.start() for m in re.finditer(r"\.", x)] for n, x in lines.items() if n > rule}
    counts = Counter(map(tuple, points.values()))
    usual = max(counts, key=lambda own: (counts[own], own), default=())
    restored = {}
    for number, own in points.items():
        if len(own) == len(usual) > 1 and lines[number][0] != " ":
            shift, *others = {a - b for a, b in zip(usual, own, strict=True)}
            if shift > 0 and not others:
                restored[number] = " " * shift + lines[number]
    return restored


def _require_aligned(reader: ascii.BaseReader, rows: dict[int, str]) -> None:
    """A row that has slipped sideways would lose signs and digits without any error."""
    spans = [range(column.start, column.end) for column in reader.header.cols]
    edges = {place for span in spans for place in (span.start - 1, span.stop)}
    gaps = [place for place in edges if place >= 0 and not any(place in span for span in spans)]
    for number, line in rows.items():
        if any(place < len(line) and line[place] in "0123456789-." for place in gaps):
            raise ValueError(
                f"Line {number} does not sit in the fixed columns that the file declares. "
                "Restore its spacing, or save the table as CSV."
            )
