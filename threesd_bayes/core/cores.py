"""The size of this machine."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import loky

_ALONE: ContextVar[bool] = ContextVar("one core", default=False)


def cores() -> int:
    """How many cores this process may use, given its affinity and any container's quota."""
    return 1 if _ALONE.get() else loky.cpu_count()


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread's work to one core, since other tasks fill the rest."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)
