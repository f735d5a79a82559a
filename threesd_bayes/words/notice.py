"""Something that a user should know, as fields from which a template makes its words."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from sys import _getframe
from typing import Any, TypeVar

_PACKAGE = Path(__file__).parents[1]
_GATHERED: ContextVar["list[Notice] | None"] = ContextVar("gathered notices", default=None)

Raised = TypeVar("Raised", bound=BaseException)


@dataclass(frozen=True, kw_only=True)
class Notice:
    """A cause and its remedy. A `Kind` makes one, and documents the fields."""

    kind: str
    fields: tuple[tuple[str, Any], ...]
    text: str
    arguments: tuple[str, ...]
    of_the_fit: bool
    urgent: bool

    def __str__(self) -> str:
        return self.text

    def record(self) -> dict[str, Any]:
        """Its kind and its fields, as they are stored."""
        own = {name: x.record() if isinstance(x, Notice) else x for name, x in self.fields}
        return {"kind": self.kind, **own}


class Kind:
    """Called with the values of its fields, it gives a `Notice`.

    Parameters
    ----------
    name : str
        Results store it, and programs read it, so it must not change.
    fields : str
        Their names, between spaces. Each takes a number, a text, a notice or a tuple of these.
    template : str
        For `str.format`.
    arguments : str
        The library's arguments that the remedy sets, between spaces. The command adds their flags.
    of_the_fit : bool
        Whether it is a misfit that a signal added to the model may cure.
    urgent : bool
        Whether it is said as soon as it arises, and not when the result is ready.
    **wording
        For a field that needs more than a format: the function that puts its value in words.
    """

    def __init__(
        self,
        name: str,
        fields: str,
        template: str,
        *,
        arguments: str = "",
        of_the_fit: bool = False,
        urgent: bool = False,
        **wording: Callable[[Any], str],
    ):
        self.name, self.fields, self.template = name, fields.split(), template
        self.arguments, self.of_the_fit, self.urgent = tuple(arguments.split()), of_the_fit, urgent
        self.wording = wording

    def __call__(self, *values: Any) -> Notice:
        fields = dict(zip(self.fields, values, strict=True))
        worded = {name: word(fields[name]) for name, word in self.wording.items()}
        inner = [name for x in values if isinstance(x, Notice) for name in x.arguments]
        return Notice(
            kind=self.name,
            fields=tuple(fields.items()),
            text=self.template.format_map(fields | worded),
            arguments=(*self.arguments, *inner),
            of_the_fit=self.of_the_fit,
            urgent=self.urgent,
        )


def advising(error: Raised, *arguments: str) -> Raised:
    """A warning or an error of another class, marked as an `OptionError` is."""
    vars(error)["arguments"] = arguments
    return error


class OptionError(ValueError):
    """Bad input, with the library's arguments that its remedy sets."""

    def __init__(self, message: str, *arguments: str):
        super().__init__(message)
        self.arguments = arguments


def advised(error: BaseException | None) -> tuple[str, ...]:
    """The arguments with which an error is marked, or else the error that it restates."""
    return () if error is None else vars(error).get("arguments") or advised(error.__context__)


def warn(notices: Iterable[Notice]) -> None:
    """Issue each as a `UserWarning` that has its ``kind``, at the line of the user's own code."""
    if (said := _GATHERED.get()) is not None:
        return said.extend(notices)
    frame, level = _getframe(), 1
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for notice in notices:
        warning = advising(UserWarning(str(notice)), *notice.arguments)
        vars(warning)["kind"] = notice.kind
        warnings.warn(warning, stacklevel=level)


@contextmanager
def gathered() -> Iterator[list[Notice]]:
    """Keep this thread's notices in a list. `warnings.catch_warnings` would mix up threads."""
    said: list[Notice] = []
    token = _GATHERED.set(said)
    try:
        yield said
    finally:
        _GATHERED.reset(token)
