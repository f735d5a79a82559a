"""Systemic's .sys files, which hold no rows but list the tables of a star."""

import re
from collections.abc import Sequence
from pathlib import Path

_TABLE = re.compile(r'RV\[\]\s+"?([^"]+?)"?\s*')


class ListOfTables(ValueError):
    """Raised for a file that only names other files."""

    def __init__(self, paths: list[Path]) -> None:
        super().__init__(f"This file only lists tables. Pass those: {', '.join(map(str, paths))}.")
        self.paths = paths


def require_rows(lines: Sequence[str], path: Path) -> None:
    """Raise `ListOfTables` for such a file. Its tables are looked for in its own folder."""
    if listed := [match[1] for line in lines if (match := _TABLE.fullmatch(line.strip()))]:
        raise ListOfTables([path.parent / Path(name).name for name in listed])
