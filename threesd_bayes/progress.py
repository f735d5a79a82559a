"""Progress bars: on standard error in a terminal, and as one output of the cell in a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from html import escape
from time import monotonic
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Advance = Callable[[int], None]

_BETWEEN_UPDATES = 0.25
"""Seconds. A notebook's server drops a cell's output if messages come too fast."""
_WIDTH = 30
"""Characters of a bar, where a notebook is shown as plain text."""


def in_notebook() -> bool:
    """Whether output goes to a Jupyter notebook, where rich's bars would need ipywidgets."""
    return Console().is_jupyter


@contextmanager
def progress(label: str, total: int | None = None, *, shown: bool = True) -> Iterator[Advance]:
    """A bar, and what advances it by some steps. Without a total it only shows life."""
    if not shown:
        yield lambda steps: None
    elif in_notebook():
        from IPython import get_ipython

        with _output_of_cell(get_ipython().execution_count).bar(label, total) as advance:
            yield advance
    else:
        columns = Progress.get_default_columns()
        columns = columns[:2] if total is None else (*columns, MofNCompleteColumn())
        with Progress(
            *columns, console=Console(stderr=True), redirect_stdout=False, transient=total is None
        ) as bar:
            yield partial(bar.advance, bar.add_task(label, total=total))


@dataclass(eq=False)
class _Bar:
    label: str
    total: int | None
    done: int = 0

    def text(self) -> str:
        if not self.total:
            return f"{self.label} ..."
        filled = "━" * (_WIDTH * self.done // self.total)
        return f"{self.label} {filled:<{_WIDTH}} {self.done}/{self.total}"

    def html(self) -> str:
        """A browser animates a ``progress`` element that has no value."""
        if not self.total:
            return f"<div><progress></progress> {escape(self.label)}</div>"
        bar = f'<progress value="{self.done}" max="{self.total}"></progress>'
        return f"<div>{bar} {escape(self.label)} {self.done}/{self.total}</div>"


@dataclass(eq=False)
class _CellOutput:
    """The bars that are running, or else the last that counted. It is redrawn in place."""

    _running: list[_Bar] = field(default_factory=list)
    _finished: list[_Bar] = field(default_factory=list)
    _handle: Any = None
    _drawn_at: float = 0.0

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Advance]:
        self._running.append(bar := _Bar(label, total))
        try:
            self._draw()
            yield partial(self._advance, bar)
        finally:
            self._running.remove(bar)
            self._finished = [bar] if total else self._finished
            self._draw()

    def _advance(self, bar: _Bar, steps: int) -> None:
        bar.done += steps
        if monotonic() - self._drawn_at > _BETWEEN_UPDATES:
            self._draw()

    def _draw(self) -> None:
        from IPython.display import display

        bars = self._running or self._finished
        content = {
            "text/plain": "\n".join(bar.text() for bar in bars),
            "text/html": "".join(bar.html() for bar in bars),
        }
        if self._handle is None:
            self._handle = display(content, raw=True, display_id=True)
        else:
            self._handle.update(content, raw=True)
        self._drawn_at = monotonic()


@lru_cache(maxsize=1)
def _output_of_cell(execution_count: int) -> _CellOutput:
    """The same one for every call in one run of a cell."""
    return _CellOutput()
