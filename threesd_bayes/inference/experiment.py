"""The inner loop of Algorithm 2 (rows 5 to 16): simulate replicates, and test each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import cloudpickle
import numpy as np
import pymc as pm

from threesd_bayes.bridge.priors import RANDOM_STATE_LOCK
from threesd_bayes.bridge.simulator import Replicates, Simulator
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.data import RVData
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.options import Options
from threesd_bayes.inference.seeds import Seeds


@dataclass(frozen=True, eq=False)
class Task:
    """Some replicates of some draws. Its size never depends on the number of workers."""

    seeds: Seeds
    draws: range
    replicates: range
    values: list[dict[str, Array]] | None
    """The parameters of each draw; None to shuffle the residuals instead."""

    @property
    def key(self) -> str:
        """Its name in a checkpoint."""
        return f"{self.seeds.path} {self.draws} {self.replicates}"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What B draws of b replicates gave."""

    statistic: Array
    """(B, b)"""
    peak_frequency: Array
    """(B, b), in cycles per day."""
    rv: Array
    """(B, N): the first replicate of each draw, in m/s."""


class Experiment:
    """A detector, and the model that feeds it. It can be sent to another process."""

    def __init__(
        self,
        data: RVData,
        model: pm.Model,
        options: Options,
        generator: pm.Model | None = None,
        refit_noise: bool = True,
    ) -> None:
        self.data, self.model, self.options = data, model, options
        self.generator, self.refit_noise = generator, refit_noise

    @cached_property
    def _recipe(self) -> bytes:
        arguments = self.data, self.model, self.options, self.generator, self.refit_noise
        return cloudpickle.dumps(arguments)

    def __reduce__(self) -> tuple:
        return _rebuilt, (self._recipe,)

    @cached_property
    def detector(self) -> Detector:
        """Algorithm 1."""
        with RANDOM_STATE_LOCK:  # a worker's threads may all arrive here at once
            return Detector(self.data, self.model, self.options)

    @cached_property
    def source(self) -> Detector:
        """The same for the model that is simulated, whose parameters are estimated with it."""
        if self.generator is None:
            return self.detector
        with RANDOM_STATE_LOCK:
            return Detector(self.data, self.generator, replace(self.options, latent_noise=None))

    @cached_property
    def simulator(self) -> Simulator:
        """Makes replicates from draws."""
        null = self.source.null
        with RANDOM_STATE_LOCK:
            return Simulator(null)

    def tasks(self, draws: Draws | int, replicates: int, seeds: Seeds) -> Iterator[Task]:
        """Cut the work into tasks. A number in place of draws asks for shuffles."""
        series = len(self.data) * (1 + self.detector.training_count)
        size = int(np.clip(2**21 // series, 16, 1024))
        count = draws if isinstance(draws, int) else len(draws)
        together = max(min(size // replicates, -(-count // 2)), 1)
        edges = np.linspace(0, replicates, -(-replicates // size) + 1).astype(int).tolist()
        for first in range(0, count, together):
            index = range(first, min(first + together, count))
            values = None
            if isinstance(draws, Draws):
                values = [draws.one(i, self.simulator.needs) for i in index]
            for start, stop in pairwise(edges):
                yield Task(seeds, index, range(start, stop), values)

    def run(self, task: Task) -> Outcome:
        """Rows 6 to 16."""
        count, detector = len(task.replicates), self.detector
        streams = [task.seeds.rng(index, task.replicates.start) for index in task.draws]
        if task.values is None:
            batches = [self._shuffled(count, rng) for rng in streams]
        else:
            pairs = zip(task.values, streams, strict=True)
            batches = [self.simulator(v, count, rng, detector.training_count) for v, rng in pairs]

        if self.refit_noise or task.values is None:
            results = [detector(Replicates.join(batches), None, streams[0])]
        else:
            held = (detector.held_noise(values) for values in task.values)
            results = [detector(*each) for each in zip(batches, held, streams, strict=True)]
        statistic, frequency = (np.reshape(x, (-1, count)) for x in zip(*results, strict=True))
        return Outcome(statistic, frequency, np.array([batch.series[0] for batch in batches]))

    @cached_property
    def _fitted(self) -> Estimate:
        return self.detector.fit(self.detector.observed)

    def _shuffled(self, count: int, rng: np.random.Generator) -> Replicates:
        """The classical bootstrap: the fitted nuisance, plus its residuals in a random order."""
        fit, detector = self._fitted.fit, self.detector
        residuals = fit.residuals[0, 0]
        size = fit.covariance.deviation[0, 0] if detector.estimator.is_white else np.ones(1)
        noise = size * rng.permuted(np.tile(residuals / size, (count, 1)), axis=1)
        training = None
        if detector.training is not None:
            training = rng.permuted(np.tile(detector.training, (count, 1, 1)), axis=2)
        return Replicates(self.data.rv - residuals + noise, {}, training)


@lru_cache(maxsize=2)
def _rebuilt(recipe: bytes) -> Experiment:
    """A worker sets up each experiment once, however many of its tasks it gets."""
    experiment = Experiment(*cloudpickle.loads(recipe))
    experiment._recipe = recipe
    return experiment
