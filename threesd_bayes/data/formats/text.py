"""From a path to bytes, from bytes to lines, and from lines to cells."""

import csv
import gzip
import re
import unicodedata
import zlib
from collections.abc import Sequence
from pathlib import Path

from charset_normalizer import from_bytes

from threesd_bayes.data.cells import is_value

MAX_BYTES = 20_000_000

# Code pages agree on digits, so reading another as Windows-1252 or Latin-1 changes only labels.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_ANY_MESS = 10.0  # by default, text with as many symbols as a table has is taken for garbled

_PADDING = re.compile(r"(?<!\x00)\x00++(?=[\s,;|\x22]|$)")  # of cells, in exports of fixed width
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2013\u2010\u2011\u207b", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000\x0c", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | {"\u2019": "'", "\u201c": '"', "\u201d": '"'}
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip, and refused if it is too large."""
    if path.is_dir():
        raise ValueError("This is a folder. Name the table in it, or pass a list of files.")
    with path.open("rb") as file:
        try:
            packed = file.peek(2)[:2] == b"\x1f\x8b"
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_BYTES + 1)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"The gzip file is damaged ({error}). Fetch it again.") from None
    if len(content) > MAX_BYTES:
        raise ValueError(
            f"The file is larger than the limit of {MAX_BYTES // 10**6} MB. Keep one star's rows, "
            "or load it yourself and use RVData.from_table."
        )
    return content


def decode(content: bytes) -> tuple[list[str], str]:
    """The lines of a text file, and its encoding."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a spreadsheet or a zip archive. Save the table as CSV.")
    matches = from_bytes(content, threshold=_ANY_MESS, cp_isolation=_ENCODINGS)
    # The library ranks by likeness to prose, which symbols such as "±" spoil. UTF-8 is no accident.
    match = min(
        matches, key=lambda m: (m.encoding != "utf_8" or "\0" in str(m)[:9], m), default=None
    )
    text = _PADDING.sub("", str(match)) if match else ""
    if match is None or re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise ValueError(
            "This is a binary file, or damaged text. Save the table as CSV, ECSV, FITS or VOTable."
        )
    return re.split(r"\r*\n|\r", text), match.encoding.replace("_", "-")


def plain_lines(content: bytes) -> tuple[list[str], str]:
    """As `decode`, with plain minus signs, spaces and digits, and no colours from a terminal."""
    lines, encoding = decode(content)
    text = unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m", "", "\n".join(lines)))
    text = text.translate(_TYPOGRAPHY).replace("-\u00b9", "-1")
    if not text.strip():
        raise ValueError("The file is empty. It needs rows of time and velocity.")
    return text.split("\n"), encoding


DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "whitespace"}
COMMENT = re.compile(r"\s*(#(?!N/A|VALUE!|REF!|NUM!|DIV/0!)#*|%+|!|//)")

_WORD = re.compile(r'"[^"]*"|\S+')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_PLUS_MINUS = re.compile(r" ?(?:±|\+/-) ?")
_TRAILING_COMMENT = re.compile(r"(?<=\S)\s+#(?: [^\t\"]*|[a-z][^\t\",;|]*)$")


def split(line: str, delimiter: str, width: int = 0) -> list[str]:
    """The cells of a line, without padding, quotes or a comment at its end.

    A "#" is part of a cell if the row has its `width` only with what follows.
    """
    cells = _cells(_TRAILING_COMMENT.sub("", line), delimiter)
    if len(cells) < width and delimiter != " " and len(whole := _cells(line, delimiter)) <= width:
        return whole
    return cells


def _cells(line: str, delimiter: str) -> list[str]:
    line = _PLUS_MINUS.sub("±", line)
    if delimiter == " ":
        cells = _WORD.findall(re.sub(r"(?<=:\d\d) (?=[AP]M\b)", "", line))
    elif '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [_unquoted(cell.strip()) for cell in cells]


def _unquoted(cell: str) -> str:
    is_quoted = cell.startswith(("'", '"', '="'))
    return cell.removeprefix("=").strip("\"'").strip() if is_quoted else cell


def likely_delimiter(lines: Sequence[str]) -> str:
    """The delimiter that cuts out the most numbers."""
    candidates = [line for line in lines if line.strip() and not COMMENT.match(line)]
    sample = candidates[:: len(candidates) // 200 + 1]
    return max(DELIMITERS, key=lambda delimiter: _score(sample, delimiter))


def _score(lines: Sequence[str], delimiter: str) -> float:
    total = 0
    for line in lines:
        cells = split(line, delimiter)
        values = sum(map(is_value, cells))
        if values >= 2 or any("±" in cell and is_value(cell) for cell in cells):
            # Cutting "1,5;2,5" at its commas gives numbers too, and leaves "5;2" behind.
            remnants = sum(
                not is_value(cell)
                and bool(re.search(r"\d(\s*[;|,\t]\s*|\s+)[-+]?\d|\d[,;]$", cell))
                for cell in cells
            )
            # Spaces also cut up dates, labels and grouped digits, so a real delimiter counts more.
            weight = 1 if delimiter == " " else 3
            total += max(weight * (values - 2 * remnants), 0)
    return total


def join_quoted_lines(lines: Sequence[str]) -> list[str]:
    """Move the rest of a quoted cell that spans lines up to its first, keeping line numbers."""
    joined = list(lines)
    for start, line in enumerate(joined):
        if line.count('"') % 2 == 0 or COMMENT.match(line) or not _OPEN_QUOTE.search(line):
            continue
        for stop in range(start + 1, min(start + 4, len(joined))):
            if re.match(r'[^"]*"([,;\t]|$)', joined[stop]):
                joined[start] = " ".join(joined[start : stop + 1])
                joined[start + 1 : stop + 1] = [""] * (stop - start)
                break
    return joined


def column_spans(full_lines: Sequence[str]) -> list[tuple[int, int]]:
    """Where the columns of a whitespace table lie, or nothing if they are not aligned."""
    rows = [[word.span() for word in _WORD.finditer(line)] for line in full_lines]
    if len(set(map(len, rows))) != 1:
        return []
    spans = [(min(a for a, _ in cut), max(b for _, b in cut)) for cut in zip(*rows, strict=True)]
    aligned = all(spans[i][1] <= spans[i + 1][0] for i in range(len(spans) - 1))
    return spans if aligned else []


def split_with_blanks(line: str, width: int, spans: list[tuple[int, int]]) -> list[str] | None:
    """Place the cells of a short whitespace row. None if it is not clear which are blank."""
    cells = [""] * width
    for word in _WORD.finditer(line):
        homes = [i for i, (a, b) in enumerate(spans) if word.start() < b and a < word.end()]
        if len(homes) != 1 or cells[homes[0]]:
            return None
        cells[homes[0]] = _unquoted(word[0])
    return cells
