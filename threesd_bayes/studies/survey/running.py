"""One star's search as a task, and the workers and the checkpoint that run such tasks."""

import json
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

import cloudpickle
import pandas as pd
import pymc as pm

from threesd_bayes.core.cores import cores, one_core
from threesd_bayes.data import RVData
from threesd_bayes.model.identity import Fingerprint, fingerprint
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.workers import Processes, Threads, one_blas_thread
from threesd_bayes.studies.search import search
from threesd_bayes.words.notice import gathered
from threesd_bayes.words.studies import ChangedStars, NotSent


class CannotBeSent(Exception):
    """A task could not be pickled, or a worker could not rebuild it."""


@dataclass(frozen=True)
class StarOutcome:
    """A star's table and warnings, or else why it has none."""

    text: str = ""
    """The table and the warnings as JSON, which keeps every digit."""
    fingerprint: Fingerprint | None = None
    """Of the task, if a checkpoint is to keep it."""
    failure: str = ""

    @classmethod
    def failed(cls, error: BaseException) -> "StarOutcome":
        """With the error as its reason."""
        explained = isinstance(error, ValueError | TypeError | OSError) and str(error)
        return cls(failure=explained or f"{type(error).__name__}: {error}")

    def unpacked(self) -> tuple[pd.DataFrame, list[str]]:
        """The table of `search`, with ``step`` as a column, and the warnings."""
        columns, warnings = json.loads(self.text)
        return pd.DataFrame(columns), warnings


@dataclass(frozen=True, eq=False)
class StarTask:
    """All that decides one star's answer."""

    data: RVData
    model: Callable[..., pm.Model]
    model_options: Mapping[str, Any]
    search_options: Mapping[str, Any]
    inputs: Fingerprint | None
    """Of the data and the options of the search, before any ran. None without a checkpoint."""

    def run(self) -> StarOutcome:
        """Search the star on one core. Only Ctrl-C is raised."""
        try:
            with one_core(), one_blas_thread(), gathered() as said:
                model = self._model()
                identity = self.inputs and fingerprint((self.inputs, model))
                found = search(self.data, model, progressbar=False, **self.search_options)
        except Exception as error:
            return StarOutcome.failed(error)
        if found.interrupted:
            raise KeyboardInterrupt
        columns = found.signals.reset_index().to_dict("list")
        warnings = list(dict.fromkeys(map(str, said)))
        return StarOutcome(json.dumps([columns, warnings]), identity)

    def fingerprint(self) -> Fingerprint | None:
        """Of the data, the options and the model that is built; None if that fails."""
        try:
            with one_blas_thread(), gathered():
                return fingerprint((self.inputs, self._model()))
        except Exception:  # the search will fail alike, and say why
            return None

    def _model(self) -> pm.Model:
        model = self.model(self.data, **self.model_options)
        if not isinstance(model, pm.Model):
            raise TypeError(f"model(data) must return a pm.Model, not {type(model).__name__}.")
        return model


def packed(task: StarTask) -> bytes:
    """For another process. Unlike `pickle`, this takes a function from a notebook or a lambda."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise CannotBeSent(f"{type(error).__name__}: {error}") from None


def run_packed(content: bytes) -> StarOutcome:
    """`StarTask.run`, where a task that cannot be rebuilt does not break the worker."""
    try:
        task = cloudpickle.loads(content)
    except Exception as error:
        raise CannotBeSent(f"{type(error).__name__}: {error}") from None
    return task.run()


def run_stars(
    tasks: Mapping[str, StarTask], executor: Executor | None, loop: Loop
) -> dict[str, StarOutcome]:
    """The outcome of each task; after Ctrl-C, of those that had ended.

    `Loop.map` takes results in order, but one star may take a hundred times as long as the next.
    """
    with ExitStack() as stack:
        if executor is None and (workers := min(cores(), len(tasks))) > 1:
            executor = stack.enter_context(Processes(workers))
        elif isinstance(executor, ThreadPoolExecutor):
            executor = stack.enter_context(Threads(executor))
        run = _Schedule(
            tasks, executor, loop, stack.enter_context(loop.progress("stars", len(tasks)))
        )
        stack.callback(run.cancel)
        with loop.catch_interrupt(run.outcomes):
            run.finish()
    return run.outcomes


@dataclass(eq=False)
class _Schedule:
    tasks: Mapping[str, StarTask]
    executor: Executor | None
    loop: Loop
    advance: Callable[[int], None]
    outcomes: dict[str, StarOutcome] = field(default_factory=dict)
    _running: dict[Future, str] = field(default_factory=dict)
    _ended: SimpleQueue[Future] = field(default_factory=SimpleQueue)
    _unsent: list[str] = field(default_factory=list)

    def finish(self) -> None:
        # The longest series go first, so that the workers end together.
        names = sorted(self.tasks, key=lambda name: -len(self.tasks[name].data))
        stored = {name: self._stored(name) for name in names}
        for name in names:
            if not stored[name]:
                self._start(name)
        changed = []
        for name in filter(stored.get, names):
            own = self.tasks[name].fingerprint()
            same = [text for x, text in stored[name] if own and own.matches(Fingerprint.parse(x))]
            if same:
                self._record(name, StarOutcome(same[0]))
            else:
                changed.append(name)
                self._start(name)
            while not self._ended.empty():
                self._collect(self._ended.get())
        if changed:
            self.loop.add_warning(ChangedStars(tuple(changed)))
        while self._running or self._unsent:
            if self._unsent and self._ended.empty():
                name = self._unsent.pop(0)
                self._record(name, self.tasks[name].run())
            else:
                self._collect(self._ended.get())

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()

    def _stored(self, name: str) -> list[list[str]]:
        """A star's earlier fingerprints and outcomes. A run with another model erases none."""
        entry = self.loop.checkpoint.get(f"star {name!r}")
        return [] if entry is None else json.loads(entry["outcomes"].item())

    def _start(self, name: str) -> None:
        task = self.tasks[name]
        try:
            if self.executor is None:
                return self._unsent.append(name)
            if isinstance(self.executor, Threads):
                future = self.executor.submit(task.run)
            else:
                future = self.executor.submit(run_packed, packed(task))
        except CannotBeSent as error:
            return self._keep_here(name, error)
        self._running[future] = name
        future.add_done_callback(self._ended.put)

    def _keep_here(self, name: str, error: CannotBeSent) -> None:
        self.loop.add_warning(NotSent(str(error)))
        self._unsent.append(name)

    def _collect(self, future: Future) -> None:
        name = self._running.pop(future)
        try:
            outcome = future.result()
        except CannotBeSent as error:
            return self._keep_here(name, error)
        except Exception as error:  # the worker itself failed, perhaps for lack of memory
            outcome = StarOutcome.failed(error)
        self._record(name, outcome)

    def _record(self, name: str, outcome: StarOutcome) -> None:
        if outcome.fingerprint:
            outcomes = [*self._stored(name), [str(outcome.fingerprint), outcome.text]]
            self.loop.checkpoint.put(f"star {name!r}", {"outcomes": json.dumps(outcomes).encode()})
        self.outcomes[name] = outcome
        self.advance(1)
