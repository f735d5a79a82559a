"""Run the stars' tasks on workers, and keep each in the checkpoint as soon as it ends."""

import json
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from queue import SimpleQueue

from threesd_bayes.bridge.identity import Fingerprint
from threesd_bayes.core.cores import cores
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.processes import Processes
from threesd_bayes.montecarlo.workers import Threads
from threesd_bayes.studies.survey.task import (
    CannotBeSent,
    StarOutcome,
    StarTask,
    packed,
    run_packed,
)
from threesd_bayes.words.surveys import ChangedStars, NotSent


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
