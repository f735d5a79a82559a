"""The model that replicates are simulated from, with its fit to the data."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.bridge.model.fitted import FittedParameters, fitted_parameters
from threesd_bayes.bridge.model.simulator import Simulator
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector


@dataclass(eq=False)
class GeneratingModel:
    """It can be sent to another process, which sets it up once."""

    detector: Detector
    """Of the model that is simulated, whose parameters are estimated with it."""

    def __reduce__(self) -> tuple:
        return _rebuilt, (type(self), self.detector)

    @cached_property
    def simulator(self) -> Simulator:
        """Makes series from draws."""
        with RANDOM_STATE_LOCK:
            return Simulator(self.detector.null)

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

    @cached_property
    def optimum(self) -> Optimum:
        """The fit to the data."""
        return self.detector.fit(self.detector.observed)

    @cached_property
    def fitted(self) -> FittedParameters:
        """Its parameters, with their errors."""
        return fitted_parameters(
            self.detector.parameterization, self.optimum, self.detector.training
        )

    @cached_property
    def best(self) -> dict[str, Array]:
        """The fit, as one draw."""
        return self.values_at(self.fitted.point[None], self.fitted.linear[None])

    def values_at(self, points: Array, linear: Array) -> dict[str, Array]:
        """The fitted parameters by name, and a typical value of any that the fit does not see."""
        null, values = self.detector.null, self.detector.parameterization.values(points, linear)
        for variable in null.model.free_RVs:
            if variable.name not in values and variable not in null.latent:
                typical = np.quantile(null.sample[variable.name], 0.5, 0, method="nearest")
                values[variable.name] = np.repeat(typical[None], len(points), axis=0)
        return values


@lru_cache(maxsize=4)
def _rebuilt(kind: type[GeneratingModel], detector: Detector) -> GeneratingModel:
    return kind(detector)
