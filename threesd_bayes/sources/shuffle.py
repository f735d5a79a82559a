"""Shuffle mode: the classical bootstrap, which has no parameters."""

import numpy as np

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector


class Shuffled(GeneratingModel):
    """The fitted nuisance, plus its residuals in a random order."""

    @property
    def needs(self) -> set[str]:
        return set()

    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Replicates:
        detector, fit = self.detector, self.optimum.fit
        residuals = fit.residuals[0, 0]
        size = fit.covariance.deviation[0, 0] if detector.is_white else np.ones(1)
        noise = size * rng.permuted(np.tile(residuals / size, (count, 1)), axis=1)
        training = None
        if detector.training is not None:
            training = rng.permuted(np.tile(detector.training, (count, 1, 1)), axis=2)
        series = detector.data.rv - residuals + noise
        return detector.completed(Replicates(series, {}, training), rng)


class Shuffle(Source):
    """A baseline, valid for white noise only."""

    def __init__(self, detector: Detector) -> None:
        super().__init__(Shuffled(detector))

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        return Draws.of(self.generating.null.model, {}, count)

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        return [DatasetDraws({})] * len(datasets)
