"""Where tasks run: on threads, or on a user's executor."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Tasks already fill the cores, so the linear algebra inside them must not."""
    return _controller().limit(limits=1)


def as_executor(executor: Any) -> Executor | None:
    """A standard executor, from one or from a Dask client."""
    if executor is None or isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    raise TypeError(
        "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
        f"{type(executor).__name__}."
    )


class _Abandoned(BaseException):
    """Ends a task whose result nobody awaits. Like Ctrl-C, it passes ``except Exception``."""


class Threads(Executor):
    """Tasks on a pool of threads, which end when this is shut down. The pool itself stays.

    Python gives Ctrl-C to the main thread alone, and at exit waits for the others. One task can
    take minutes, in our code or a user's, so `shutdown` raises an exception in each.
    """

    def __init__(self, pool: ThreadPoolExecutor) -> None:
        self._pool, self._lock = pool, threading.Lock()
        self._running: set[int] = set()
        self._closed = False

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        return self._pool.submit(self._run, function, arguments, keywords)

    def _run(self, function: Callable, arguments: tuple, keywords: dict) -> Any:
        thread = threading.get_ident()
        try:
            with self._lock:
                if self._closed:
                    raise _Abandoned
                self._running.add(thread)
            return function(*arguments, **keywords)
        finally:
            with self._lock:
                self._running.discard(thread)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End each task as soon as it next runs a line of Python."""
        with self._lock:
            self._closed = True
            while self._running:
                thread = ctypes.c_ulong(self._running.pop())
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Abandoned))


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with one BLAS thread, in a worker that has no such limit yet."""
    with one_blas_thread():
        return function(*arguments)
