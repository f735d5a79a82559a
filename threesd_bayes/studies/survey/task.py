"""One star's search, as a task that any worker can run and a checkpoint can keep."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import pandas as pd
import pymc as pm

from threesd_bayes.bridge.identity import Fingerprint, fingerprint
from threesd_bayes.core.cores import one_core
from threesd_bayes.data import RVData
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.studies.search import search
from threesd_bayes.words.notice import gathered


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
        if found.partial:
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
