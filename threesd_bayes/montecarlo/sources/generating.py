"""The model that replicates are simulated from, with its fit to the data."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import FittedParameters
from threesd_bayes.model.null.simulator import Simulator
from threesd_bayes.statistics.detector import Detector


@dataclass(eq=False)
class GeneratingModel:
    """Simulates replicates. It can be sent to another process, which sets it up once."""

    detector: Detector
    """Holds the model that is simulated, and fits it to the data."""

    def __reduce__(self) -> tuple:
        return _rebuilt, (type(self), self.detector)

    @property
    def null(self) -> Null:
        """The model that is simulated."""
        return self.detector.null

    @cached_property
    def simulator(self) -> Simulator:
        """Makes series from draws."""
        with RANDOM_STATE_LOCK:
            return Simulator(self.null)

    @property
    def needs(self) -> set[str]:
        """The parameters that a draw must give."""
        return self.simulator.needs

    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Replicates:
        """Rows 7 to 15 of Algorithm 2: ``count`` replicates of one draw, or one of each of many."""
        made = self.simulator(values, count, rng, self.detector.training_count)
        return self.detector.completed(
            Replicates(made.series, made.ancillary_series, made.training), rng
        )

    def one_of_each(self, draws: Values, index: Array, rng: np.random.Generator) -> Replicates:
        """One replicate of each of the draws (B, ...) that ``index`` lists, in bounded batches."""
        parts = []
        for block in blocks(len(index), self.detector.optimizer.batch):
            values = {name: draws[name][index[block]] for name in self.needs}
            parts.append(self.simulate(values, len(block), rng))
        return Replicates.join(parts)

    def observing(self, dataset: Replicates, optimum: Optimum | None = None) -> "GeneratingModel":
        """The model, had this one data set been observed. See `Detector.observing`."""
        other = type(self)(self.detector.observing(dataset, optimum))
        other.simulator = copy(self.simulator)
        other.simulator.null = other.null
        return other

    def observing_each(self, datasets: Replicates) -> "Iterator[GeneratingModel]":
        """`observing` each of K data sets in turn, with their fits made in batches."""
        for block in blocks(len(datasets), self.detector.fit.batch):
            fits = self.detector.fit(datasets.take(block))
            for place, member in enumerate(block):
                one = slice(place, place + 1)
                own = Optimum(
                    fits.points[one], fits.fit.take(one), fits.converged[one], fits.loss[one]
                )
                yield self.observing(datasets.take(member[None]), own)

    @property
    def optimum(self) -> Optimum:
        """The model's fit to the data."""
        return self.detector.optimum

    @property
    def fitted(self) -> FittedParameters:
        """The parameters of the fit to the data, with their standard errors."""
        return self.detector.fitted

    @cached_property
    def best(self) -> dict[str, Array]:
        """The fitted parameters by name, as one draw."""
        return self.values_at(self.fitted.point[None], self.fitted.linear[None])

    def values_at(self, points: Array, linear: Array) -> dict[str, Array]:
        """The fitted parameters by name, and a typical value of any that the fit does not see."""
        null, values = self.null, self.detector.parameterization.values(points, linear)
        for variable in null.model.free_RVs:
            if variable.name not in values and variable not in null.latent:
                typical = np.quantile(null.sample[variable.name], 0.5, 0, method="nearest")
                values[variable.name] = np.repeat(typical[None], len(points), axis=0)
        return values


class MendedModel(GeneratingModel):
    """The model that detects, fitted to the data with their outliers mended."""


@lru_cache(maxsize=4)
def _rebuilt(kind: type[GeneratingModel], detector: Detector) -> GeneratingModel:
    return kind(detector)
