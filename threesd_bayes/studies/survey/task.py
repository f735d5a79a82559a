"""One star's search, as a task that any worker can run and a checkpoint can keep."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm

from threesd_bayes.core.cores import one_core
from threesd_bayes.data import RVData
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.planet_priors import BayesFactor
from threesd_bayes.studies.search import search
from threesd_bayes.words.notice import gathered
from threesd_bayes.words.signals import InStep


class CannotBeSent(Exception):
    """A task could not be pickled, or a worker could not rebuild it."""


@dataclass(frozen=True)
class StarOutcome:
    """A star's table and warnings, or else why it has none."""

    text: str = ""
    """The table and the warnings as JSON, which keeps every digit."""
    fingerprint: str = ""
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
    checkpointed: bool

    def run(self) -> StarOutcome:
        """Search the star on one core. Only Ctrl-C is raised."""
        try:
            with one_core(), one_blas_thread(), gathered() as said:
                model = self._model()
                found = search(self.data, model, progressbar=False, **self.search_options)
                fingerprint = self._fingerprint(model) if self.checkpointed else ""
        except Exception as error:
            return StarOutcome.failed(error)
        if found.partial:
            raise KeyboardInterrupt
        columns = found.signals.reset_index().to_dict("list")
        # A search repeats, after a step's number, what was said when its model was built.
        once: dict[str, str] = {}
        for notice in said:
            once.setdefault(notice.text if isinstance(notice, InStep) else str(notice), str(notice))
        return StarOutcome(json.dumps([columns, list(once.values())]), fingerprint)

    def fingerprint(self) -> str:
        """What changes with the data, the model or an option; empty if the model fails."""
        try:
            with gathered():
                return self._fingerprint(self._model())
        except Exception:  # the search will fail alike, and say why
            return ""

    def _model(self) -> pm.Model:
        model = self.model(self.data, **self.model_options)
        if not isinstance(model, pm.Model):
            raise TypeError(f"model(data) must return a pm.Model, not {type(model).__name__}.")
        return model

    def _fingerprint(self, model: pm.Model) -> str:
        """A model is known by what it simulates, since its function's name or text may mislead."""
        data, latent = self.data, self.search_options.get("latent_noise")
        options = DetectorOptions(period=np.ptp(data.time) / 7.1, latent_noise=latent)
        generating = GeneratingModel(Detector(data, model, options))
        # Six digits, so that a run may resume on a machine that rounds otherwise.
        rounded = [f"{x:.6g}" for x in generating.probe()]
        series = [data.time, data.rv, data.rv_err, data.instrument, data.indicators]
        return _digest(json.dumps(described([rounded, series, self.search_options])).encode())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def described(value: Any) -> Any:
    """An option as plain values, which are the same in every process."""
    if isinstance(value, Mapping):
        return {str(name): described(value[name]) for name in sorted(value, key=str)}
    if isinstance(value, list | tuple):
        return [described(each) for each in value]
    if isinstance(value, np.ndarray | pd.Series):
        return _digest(np.asarray(value).tobytes()) + str(getattr(value, "unit", ""))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, BayesFactor):
        return value.priors()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__qualname__", type(value).__qualname__)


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
