"""From a path to bytes, and from bytes to lines of text."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

MAX_BYTES = 20_000_000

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
    """The lines of a text file, with plain minus signs and spaces, and its encoding."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("This is a spreadsheet or a zip archive. Save the table as CSV.")
    for encoding in _likely_encodings(content):
        try:
            text = _plain(_decoded(content, encoding))
        except UnicodeDecodeError:
            continue
        if re.search(r"[\x00-\x08\x0e-\x19]", text):
            break
        if not text.strip():
            raise ValueError("The file is empty. It needs rows of time and velocity.")
        return re.split(r"\r*\n|\r", text), encoding
    raise ValueError(
        "This is a binary file, or damaged text. Save the table as CSV, ECSV, FITS or VOTable."
    )


def _decoded(content: bytes, encoding: str) -> str:
    # Text pasted from a legacy file must not garble the rest, and so split a label in two.
    text = content.decode(errors="surrogateescape") if encoding == "utf-8" else ""
    if not re.search("[\x80-\udc7f]", text):
        return content.decode(encoding)
    return re.sub("[\udc80-\udcff]", lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252"), text)


def _plain(text: str) -> str:
    text = re.sub(r"\x1b\[[\d;]*m", "", text.rstrip("\x00"))  # colours from a terminal
    return unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY).replace("-\u00b9", "-1")


def _likely_encodings(content: bytes) -> list[str]:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ["utf-32"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):  # which starts the above
        return ["utf-16"]
    start = content[:2000]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return [encoding]
    # Legacy code pages agree on digits, so a wrong guess among them changes only labels.
    return ["utf-8", "cp1252", "latin-1"]
