"""What is said of a survey as a whole."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from threesd_bayes.words.notice import Notice

_MOST_NAMED = 5


def some(names: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    rest = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {rest} more" if rest > 0 else "")


@dataclass(frozen=True)
class UnusedColumns(Notice):
    """A table of stars has columns that are no options, which may be misspelt."""

    columns: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"These columns of the table of stars are not options, and are not used: "
            f"{', '.join(self.columns)}. See `survey` for the names that are."
        )


@dataclass(frozen=True)
class FailedStars(Notice):
    """Some stars could not be searched."""

    names: tuple[str, ...]
    total: int

    def __str__(self) -> str:
        return (
            f"{len(self.names)} of {self.total} stars could not be searched: {some(self.names)}. "
            "The result's `failures` gives each reason."
        )


@dataclass(frozen=True)
class NotSent(Notice):
    """The model or an option cannot go to another process."""

    reason: str
    urgent: ClassVar[bool] = True

    def __str__(self) -> str:
        return (
            f"The model or an option cannot be sent to another process ({self.reason}), so the "
            "stars are searched one at a time. Define it in a script, a notebook or a module that "
            "can be imported."
        )


@dataclass(frozen=True)
class ChangedStars(Notice):
    """A checkpoint holds these stars, but not as they are now."""

    names: tuple[str, ...]

    def __str__(self) -> str:
        return (
            f"The checkpoint holds other data, models or options for {some(self.names)}, so they "
            "were searched again."
        )
