"""Worker processes, for tasks that spend their time in Python and so gain nothing from threads."""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from typing import Any

import loky

_GROWTH = "LOKY_MAX_MEMORY_LEAK_SIZE", "1e9"
"""Bytes by which a worker may grow before loky replaces it and warns of a leak. Compiling the
kernels alone can pass loky's default of 300 MB."""


def _ignore_interrupts() -> None:
    """Ctrl-C in a terminal reaches every process, and the parent alone is to act on it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class Processes(Executor):
    """An executor in which a process that dies takes only its own task with it.

    The processes are loky's, which need no main guard in a script and work in a notebook. A pool
    fails all its tasks when one worker dies, so each worker is a pool of its own, fed by a thread.
    Shutting down ends the tasks that are running.
    """

    def __init__(self, workers: int) -> None:
        self._feeders = ThreadPoolExecutor(workers, "threesd-bayes")
        self._pools: dict[int, loky.ProcessPoolExecutor] = {}
        self._lock, self._closed = threading.Lock(), False

    def submit(self, function: Callable, /, *arguments: Any, **keywords: Any) -> Future:
        return self._feeders.submit(self._call, function, arguments, keywords)

    def _call(self, function: Callable, arguments: tuple, keywords: dict) -> Any:
        feeder = threading.get_ident()
        with self._lock:
            if self._closed:
                raise CancelledError
            if feeder not in self._pools:
                self._pools[feeder] = loky.ProcessPoolExecutor(
                    1, initializer=_ignore_interrupts, env={_GROWTH[0]: os.environ.get(*_GROWTH)}
                )
            future = self._pools[feeder].submit(function, *arguments, **keywords)
        try:
            return future.result()
        except BrokenExecutor:
            with self._lock:
                self._pools.pop(feeder, None)
            raise

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._closed, pools = True, list(self._pools.values())
        self._feeders.shutdown(wait=False, cancel_futures=cancel_futures)
        for pool in pools:
            pool.shutdown(wait, kill_workers=True)
