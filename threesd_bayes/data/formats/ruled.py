"""Tables as VizieR prints them: heads over several lines between two rules, and several tables.

Both are rewritten line for line as plain delimited text, so that messages keep their line numbers.
"""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from threesd_bayes.data import names
from threesd_bayes.data.formats.header import legend
from threesd_bayes.data.formats.text import COMMENT

_PIPED_PAIR = re.compile(r"\| *[-+]?\d+\.\d+ +\d+\.\d+ *(\||$)")  # CDS keeps an error by its value
_BROKEN_RULE = re.compile(r"#?[ |]*-+([ |]+-+)+[ |]*")


def velocity_section(lines: list[str]) -> list[str]:
    """Blank out the other tables of a catalogue, if only one has times and velocities."""
    starts = [index for index, line in enumerate(lines) if re.match(r"#Table\s", line)]
    wanted = []
    for start, stop in pairwise([*starts, len(lines)]):
        if names.has_series([head.name for head in legend(lines[start:stop])]):
            wanted.append([""] * start + lines[start:stop])
    if len(wanted) > 1:
        raise ValueError("The file holds several tables of velocities. Save each as its own file.")
    return wanted[0] if wanted else lines


def unframed(lines: list[str]) -> list[str]:
    """Put framed heads on one line, and pipes between the columns that the frame marks out."""
    if 2 * sum(bool(_PIPED_PAIR.search(line)) for line in lines) > sum("|" in x for x in lines):
        return [line.replace("|", " ") for line in lines]
    rules = [index for index, line in enumerate(lines) if _BROKEN_RULE.fullmatch(line)]
    if len(rules) < 2 or not 1 < rules[1] - rules[0] < 10:
        return lines
    top, bottom = rules[:2]
    spans = [dashes.span() for dashes in re.finditer(r"(^#? ?)?-+", lines[bottom])]
    above = [re.sub("^#", " ", line) for line in lines[top + 1 : bottom] if line.strip()]
    heads = [line.split("|") if "|" in lines[bottom] else _cut(line, spans) for line in above]
    if not all(heads) or any(re.search(r"\d\.\d\d", line) for line in above):
        return lines
    rows = lines[bottom + 1 :]
    cut = {row: _cut(row, spans) for row in rows if re.search(r"\d", row) and row[0] != "#"}
    if all(cut.values()):
        rows = ["|".join(cut.get(row, [row])) for row in rows]
    prose = [line if COMMENT.match(line) else f"# {line}" for line in lines[:top]]
    return [
        *prose,
        *[""] * (bottom - top),
        "|".join(map(_joined, zip_longest(*heads, fillvalue=""))),
        *rows,
    ]


def _cut(line: str, spans: Sequence[tuple[int, int]]) -> list[str]:
    """The text under each run of dashes, or nothing if some of it lies elsewhere."""
    cells = [line[start:stop] for start, stop in spans]
    return cells if " ".join(cells).split() == line.split() else []


def _joined(pieces: Sequence[str]) -> str:
    """One head from its lines. A line that fills the column may end inside a word."""
    head, inside_word = "", False
    for piece in pieces:
        in_brackets = head.count("(") > head.count(")")
        starts_unit = piece.startswith("(") or names.VELOCITY_UNIT.fullmatch(piece.strip())
        head += ("" if in_brackets or (inside_word and not starts_unit) else " ") + piece.strip()
        inside_word = piece == piece.strip() or head.endswith("_")
    return head.strip()
