"""The one Monte Carlo loop. It owns seeds, workers, progress, checkpoints and Ctrl-C."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence, Sized
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from os import PathLike
from threading import Event
from typing import Any, TypeVar, cast

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.cores import cores
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.checkpoint import Checkpoint, Probes
from threesd_bayes.montecarlo.workers import Threads, alone, as_executor, one_blas_thread
from threesd_bayes.progress import Advance, progress
from threesd_bayes.words.notice import Notice, warn

Task = TypeVar("Task")
Arrays = dict[str, Array]

_IN_FLIGHT = 1024
"""Tasks that are submitted at once: enough for a cluster, and few enough for the memory."""
_LARGE_BLOCK = 31 * 2**20
"""Bytes. Once glibc has freed a block this large (its limit is 32 MB), it stops returning smaller
ones to the system, where each batch would have to fault them in again."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RunOptions:
    """How a study is run. `significance` documents the fields."""

    random_seed: int | np.random.Generator | None = None
    progressbar: bool = True
    executor: Any = None
    checkpoint: str | PathLike[str] | None = None


@dataclass(frozen=True, eq=False)
class Loop:
    """One part of a run. Its parts share the workers, the checkpoint and the notices."""

    seeds: Seeds
    progressbar: bool
    checkpoint: Checkpoint
    notices: list[Notice]
    _executor: Executor
    _scope: str = ""
    _stopped: Event = field(default_factory=Event)

    @classmethod
    @contextmanager
    def open(cls, options: RunOptions) -> "Iterator[Loop]":
        """Start a run. Without a seed it takes the checkpoint's, or else a fresh one."""
        executor = as_executor(options.executor)
        notices: list[Notice] = []
        with ExitStack() as stack:
            store = Checkpoint(options.checkpoint, partial(_add_warning, notices))
            stack.callback(store.close)
            seeds = Seeds.of(store.seed if options.random_seed is None else options.random_seed)
            stack.enter_context(one_blas_thread())
            if executor is None:
                executor = ThreadPoolExecutor(cores(), "threesd-bayes")
                stack.callback(executor.shutdown, wait=False)
            np.empty(_LARGE_BLOCK, np.uint8)
            yield cls(seeds, options.progressbar, store, notices, executor)

    def below(self, *names: str | int) -> "Loop":
        """A part with random streams, and so checkpoint entries, of its own."""
        return replace(self, seeds=self.seeds.below(*names))

    def apart(self, name: str) -> "Loop":
        """Another analysis with the same streams. It has its own notices and checkpoint entries."""
        return replace(self, notices=[], _scope=f"{self._scope}{name}/")

    def map(
        self,
        label: str,
        work: Callable[[Task, Seeds], Arrays],
        tasks: Sequence[Task],
        *,
        sizes: Sequence[int] | None = None,
        keep: Callable[[list[Arrays]], Any] | None = None,
        advance: Advance | None = None,
    ) -> list[Arrays]:
        """``work(task, seeds)`` of each task, in order, whoever does it and whenever.

        ``label`` names the tasks' streams, so a loop uses it once. After Ctrl-C, the results so
        far are returned if ``keep`` finds them worth it.
        Progress counts ``sizes``, on a bar of its own unless one is given to ``advance``.
        """
        if self.interrupted:
            raise KeyboardInterrupt
        own, sizes = self.below(label), sizes or [1] * len(tasks)
        results: list[Arrays] = []
        running: deque[Future | Arrays] = deque()
        waiting = enumerate(tasks)

        def start(number: int, task: Task) -> Future | Arrays:
            stored = self.checkpoint.get(own._key(number))
            return stored or submit(work, task, own.seeds.below(number))

        with ExitStack() as stack:
            if type(self._executor) is ThreadPoolExecutor:  # a subclass may send tasks elsewhere
                submit: Callable[..., Future] = stack.enter_context(Threads(self._executor)).submit
            else:
                submit = partial(cast(Callable[..., Future], self._executor.submit), alone)
            advance = advance or stack.enter_context(self.progress(label, sum(sizes)))
            stack.enter_context(self.catch_interrupt(lambda: keep and keep(results)))
            stack.callback(lambda: [x.cancel() for x in running if isinstance(x, Future)])
            for number, size in enumerate(sizes):
                running.extend(start(*x) for x in islice(waiting, _IN_FLIGHT - len(running)))
                if not isinstance(result := running[0], dict):
                    result = result.result()
                    self.checkpoint.put(own._key(number), result)
                running.popleft()
                results.append(result)
                advance(size)
        return results

    def remember(
        self, name: str, compute: Callable[[], dict[str, xr.Dataset]]
    ) -> dict[str, xr.Dataset]:
        """Work that must be done here and not by a worker, through the checkpoint."""
        return self.checkpoint.groups(self._key(name), compute)

    def claim(self, identity: Callable[[], tuple[Mapping[str, Any], Probes]]) -> None:
        """Make sure, by its settings and its probes, that the checkpoint is this analysis's."""
        if self.checkpoint.path is not None:
            self.checkpoint.claim(self._scope, *identity())

    def _key(self, name: str | int) -> str:
        return f"{self._scope}{self.seeds.path} {name}"

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C has ended the run, whose result is then partial."""
        return self._stopped.is_set()

    @contextmanager
    def catch_interrupt(self, done: Sized | Callable[[], Any]) -> Iterator[None]:
        """Ctrl-C ends this block, and not the call, if something is ``done``."""
        try:
            yield
        except KeyboardInterrupt:
            if not (done() if callable(done) else len(done)):
                raise
            self._stopped.set()

    def add_warning(self, *notices: Notice) -> None:
        """Keep notices for the result."""
        for notice in notices:
            _add_warning(self.notices, notice)

    def warn(self) -> None:
        """Issue the warnings that have waited for the result."""
        warn(notice for notice in self.notices if not notice.urgent)

    def progress(self, label: str, total: int | None = None) -> AbstractContextManager[Advance]:
        """A bar, if the run shows any, and what advances it. Without a total it only shows life."""
        return progress(label, total, shown=self.progressbar)


def _add_warning(notices: list[Notice], notice: Notice) -> None:
    if notice not in notices:
        notices.append(notice)
        warn([notice] if notice.urgent else [])
