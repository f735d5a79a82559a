"""Several things in one phrase."""

from collections.abc import Iterable, Sequence
from typing import Any

_MOST_NAMED = 6


def listed(items: Iterable[Any]) -> str:
    """As in "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def some(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    """The first few, and how many more there are."""
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")


def quoted(names: Sequence[str]) -> str:
    """`some` names that a user chose, each in quotation marks."""
    return some([repr(name) for name in names])


def counted(count: int, noun: str) -> str:
    """As in "no star", "1 star" or "2 stars"."""
    return f"{count:,} {noun}{'s' * (count > 1)}" if count else f"no {noun}"


def said_once(texts: Iterable[str]) -> list[str]:
    """Each text less the sentences of earlier ones, as when two warnings have one remedy."""
    seen: set[str] = set()
    kept = []
    for text in texts:
        sentences = [sentence.removesuffix(".") for sentence in text.split(". ")]
        if new := [sentence for sentence in sentences if sentence not in seen]:
            kept.append(". ".join(new) + "." * text.endswith("."))
        seen.update(sentences)
    return kept
