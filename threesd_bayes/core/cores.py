"""The size of this machine."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ALONE: ContextVar[bool] = ContextVar("one core", default=False)


def cores() -> int:
    """How many cores this process may use."""
    if _ALONE.get():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread's work to one core, since other tasks fill the rest."""
    token = _ALONE.set(True)
    try:
        yield
    finally:
        _ALONE.reset(token)
