"""Where tasks run: on threads, in processes of our own, or on a user's executor."""

import ctypes
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from functools import cache
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import loky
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


_GROWTH = "LOKY_MAX_MEMORY_LEAK_SIZE", "1e9"
"""Bytes by which a worker may grow before loky replaces it and warns of a leak. Compiling the
kernels alone can pass loky's default of 300 MB."""


def _follow_parent(lifeline: Connection) -> None:
    """Set up a worker. Ctrl-C in a terminal reaches every process, and only the parent is to act.

    Nothing is ever sent on the lifeline. The system closes it when the parent ends, even by
    ``kill -9``, and the worker then ends too.
    """

    def exit_with_parent() -> None:
        with suppress(OSError):  # as Windows reports a closed pipe
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()


class Processes(Executor):
    """An executor in which a process that dies takes only its own task with it.

    The processes are loky's, which need no main guard in a script and work in a notebook. A pool
    fails all its tasks when one worker dies, so each worker is a pool of its own, fed by a thread.
    Shutting down ends the tasks that are running, and so does the death of this process.
    """

    def __init__(self, workers: int) -> None:
        self._feeders = ThreadPoolExecutor(workers, "threesd-bayes")
        self._pools: dict[int, loky.ProcessPoolExecutor] = {}
        self._lock, self._closed = threading.Lock(), False
        self._busy: set[int] = set()
        self._lifeline, self._own_end = Pipe(duplex=False)

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        return self._feeders.submit(self._call, function, arguments, keywords)

    def _call(self, function: Callable, arguments: tuple, keywords: dict) -> Any:
        feeder = threading.get_ident()
        with self._lock:
            if self._closed:
                raise CancelledError
            if feeder not in self._pools:
                self._pools[feeder] = loky.ProcessPoolExecutor(
                    1,
                    initializer=_follow_parent,
                    initargs=(self._lifeline,),
                    env={_GROWTH[0]: os.environ.get(*_GROWTH)},
                )
            future = self._pools[feeder].submit(function, *arguments, **keywords)
            self._busy.add(feeder)
        try:
            return future.result()
        except BrokenExecutor:
            with self._lock:
                self._pools.pop(feeder, None)
            raise
        finally:
            self._busy.discard(feeder)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._closed, pools = True, dict(self._pools)
        self._feeders.shutdown(wait=False, cancel_futures=cancel_futures)
        for feeder, pool in pools.items():
            pool.shutdown(wait, kill_workers=feeder in self._busy)
