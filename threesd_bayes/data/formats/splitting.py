"""Split lines of text into cells."""

import csv
import re
from collections.abc import Sequence

from threesd_bayes.data.cells import is_value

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
