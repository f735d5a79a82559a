"""How a result is shown: as an account for a reader, and as a table whose bounds look like it."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from threesd_bayes.words import pvalues as words
from threesd_bayes.words.lists import listed

_MOST_ROWS = 16
"""Of a table that is to fit a screen with its sentences."""


def printable(text: str) -> str:
    """On one line, with control codes spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@dataclass(frozen=True)
class Account:
    """A result in words: the answer, a table of what repeats, and then what else to know."""

    answer: Sequence[str]
    rows: Sequence[Mapping[str, str]] = ()
    """The cells of each, by heading. A column with no text is left out."""
    notes: Sequence[str] = field(default_factory=list)

    def _table(self) -> pd.DataFrame:
        table = pd.DataFrame(list(self.rows), dtype=object).fillna("").map(printable)
        return table.loc[:, (table != "").any()].rename(columns=printable)

    def text(self, most: int | None = _MOST_ROWS) -> str:
        """With at ``most`` so many rows, or all."""
        table = self._table()
        cells = [list(table), *table.to_numpy().tolist()[:most]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        if left := len(table) + 1 - len(cells):
            lines.append(f"... and {left:,} more, which `summary` lists.")
        parts = map(printable, self.answer), lines, map(printable, self.notes)
        return "\n\n".join(filter(None, map("\n".join, parts)))

    def html(self) -> str:
        """For a notebook."""
        table = self._table().to_html(index=False, max_rows=4 * _MOST_ROWS) if self.rows else ""
        answer, notes = ("<br>".join(map(html.escape, x)) for x in (self.answer, self.notes))
        return f"<p>{answer}</p>{table}<p>{notes}</p>"


def beside_their_subjects(doubts: Iterable[tuple[str, Iterable[str]]]) -> list[str]:
    """A line for each doubt, headed by all the subjects of which it is said."""
    subjects: dict[str, list[str]] = {}
    for subject, own in doubts:
        for doubt in filter(None, own):
            subjects.setdefault(doubt, []).append(subject)
    return [f"{listed(names)}: {doubt}." for doubt, names in subjects.items()]


class Described(ABC):
    """A result of our own class, which prints as its account."""

    @abstractmethod
    def _account(self) -> Account:
        """All that `explain` says but the warnings."""

    def __repr__(self) -> str:
        return self._account().text()

    def _repr_html_(self) -> str:
        return self._account().html()


def flag_of(column: str) -> str:
    """The column that says where one of probabilities holds upper bounds."""
    named = {"p_value": "upper_bound", "q_value": "q_upper_bound"}
    return named.get(column, f"upper_bound_{column.removeprefix('p_')}")


class Table(pd.DataFrame):
    """A DataFrame of plain numbers, of which the upper bounds print as in ``< 0.01``.

    It knows them by column and value, and so does any selection of its rows or columns.
    """

    _metadata: ClassVar[list[str]] = ["_bounds"]
    _bounds: Mapping[Any, frozenset[float]] = {}

    @classmethod
    def of(cls, table: pd.DataFrame, masks: Mapping[Any, pd.Series] | None = None) -> pd.DataFrame:
        """``masks`` says where each column has bounds; by default its `flag_of` does.

        With no bound, the table stays a plain DataFrame.
        """
        if masks is None:
            masks = {x: table[flag_of(x)] for x in table if flag_of(str(x)) in table}
        own = cls(table)
        own._bounds = {x: frozenset(table.loc[mask.eq(True), x]) for x, mask in masks.items()}
        return own if any(own._bounds.values()) else pd.DataFrame(table)

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def _shown(self) -> pd.DataFrame:
        shown = pd.DataFrame(self).copy()
        for place, name in enumerate(self.columns):
            if (bounds := self._bounds.get(name)) and (own := self.iloc[:, place]).isin(
                bounds
            ).any():
                cells = [words.brief(x, math.log10(x), x in bounds) if x > 0 else x for x in own]
                shown.isetitem(place, cells)
        return shown

    def to_string(self, *arguments: Any, **options: Any) -> Any:
        return self._shown().to_string(*arguments, **options)

    def to_html(self, *arguments: Any, **options: Any) -> Any:
        return self._shown().to_html(*arguments, **options)

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        return self._shown().to_latex(*arguments, **options)

    def to_markdown(self, *arguments: Any, **options: Any) -> Any:
        return self._shown().to_markdown(*arguments, **options)

    def _repr_html_(self) -> Any:
        return self._shown()._repr_html_()  # type: ignore[operator]


def following(table: pd.DataFrame, column: str, **columns: Any) -> pd.DataFrame:
    """With these columns added, or moved, right after another."""
    others = [name for name in table if name not in columns]
    place = others.index(column) + 1
    return table.assign(**columns)[[*others[:place], *columns, *others[place:]]]
