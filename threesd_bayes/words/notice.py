"""Something that a user should know, as fields from which its words are made."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from pathlib import Path
from sys import _getframe
from typing import Any, ClassVar

_PACKAGE = Path(__file__).parents[1]
_GATHERED: ContextVar["list[Notice] | None"] = ContextVar("gathered notices", default=None)


@dataclass(frozen=True)
class Notice(ABC):
    """A subclass holds numbers, text and tuples of them, so that a result can store it."""

    of_the_fit: ClassVar[bool] = False
    """Whether it is a misfit that a signal added to the model may cure."""
    urgent: ClassVar[bool] = False
    """Whether it is said as soon as it arises, and not when the result is ready."""

    @abstractmethod
    def __str__(self) -> str:
        """The cause and the remedy."""

    def record(self) -> dict[str, Any]:
        """Its kind and its fields, as they are stored."""
        return {"kind": type(self).__name__, **asdict(self)}


def warn(notices: Iterable[Notice]) -> None:
    """Issue each as a `UserWarning`, at the line of the user's own code."""
    if (said := _GATHERED.get()) is not None:
        return said.extend(notices)
    frame, level = _getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warnings.warn(str(notice), stacklevel=level)


@contextmanager
def gathered() -> Iterator[list[Notice]]:
    """Keep this thread's notices in a list. `warnings.catch_warnings` would mix up threads."""
    said: list[Notice] = []
    token = _GATHERED.set(said)
    try:
        yield said
    finally:
        _GATHERED.reset(token)
