"""From a path to bytes, and from bytes to lines of text."""

import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from charset_normalizer import from_bytes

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
