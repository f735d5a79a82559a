"""A replicate, with its draw of the parameters, as a function of standard normals."""

from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import cast

import numpy as np

from threesd_bayes.bridge.graph import Values
from threesd_bayes.bridge.quantiles import Quantiles
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.core.splitting_moves import Block, Walk, trace
from threesd_bayes.core.splitting_normals import Normals, Pool, Survey
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.origin import Origin


@lru_cache(maxsize=4)
def _with_quantiles(origin: Origin) -> Origin:
    """The same origin, with quantile functions where it would call PyMC's samplers."""
    if (forward := origin.simulator.forward) is None:
        return origin
    twin, outputs = Origin(origin.detector), dict(zip(forward.names, forward.graph, strict=True))
    twin.simulator = copy(origin.simulator)
    quantiles = Quantiles(outputs, forward.holders, origin.detector.null.sample)
    twin.simulator.forward = quantiles  # type: ignore[assignment]
    return twin


@lru_cache(maxsize=4)
def _priors(origin: Origin) -> Quantiles:
    model = origin.detector.null.model
    return Quantiles({name: model[name] for name in sorted(origin.needs)}, {}, {})


def sampler_calls(experiment: Experiment) -> int:
    """How often one replicate calls a sampler that has no quantile function."""
    forward = None if experiment.shuffles else _with_quantiles(experiment.origin).simulator.forward
    each = forward.calls if isinstance(forward, Quantiles) else 0
    return each * (1 + experiment.detector.training_count)


class Pooled:
    """Parameters chosen among given draws, such that a small move reaches a similar draw."""

    def __init__(self, origin: Origin, draws: Draws) -> None:
        self.values = {name: draws.values[name] for name in sorted(origin.needs)}
        linear = {variable.name for variable in origin.detector.null.linear}
        shaping = [x.reshape(len(x), -1) for name, x in self.values.items() if name not in linear]
        points = np.hstack([np.empty((len(draws), 0)), *shaping])
        self.points = points[:, np.ptp(points, axis=0) > 0]
        """(B, K): the parameters on which the statistic is most likely to depend."""
        self._pool = Pool(self.points)

    def index(self, count: int, normals: Normals) -> Array:
        """Which draw each of ``count`` states takes."""
        return self._pool(normals.standard_normal((count, self._pool.size)))


@dataclass(frozen=True, eq=False)
class States:
    """The work of splitting. It can be sent to another process."""

    experiment: Experiment
    pooled: Pooled | None
    """Without it, the parameters come from their priors, however far in the tails."""

    @property
    def _origin(self) -> Origin:
        origin = self.experiment.origin
        return origin if self.experiment.shuffles else _with_quantiles(origin)

    def replicates(self, count: int, normals: Normals) -> tuple[Replicates, Values]:
        """The data sets of ``count`` states, and their parameters."""
        values: Values = {}
        if self.pooled is not None:
            index = self.pooled.index(count, normals)
            values = {name: x[index] for name, x in self.pooled.values.items()}
        elif self.experiment.origin.needs:
            values = _priors(self.experiment.origin)({}, count, normals)
        return self._origin.simulate(values, count, cast(np.random.Generator, normals)), values

    def blocks(self) -> tuple[Block, ...]:
        """The parts of a state: parameters, noise, and any training or other series."""
        self.replicates(1, survey := Survey())
        return tuple(survey.blocks)

    def score(self, states: Array) -> Array:
        """The statistics (R,) of states (R, D); NaN where a draw is too extreme to give one."""
        try:
            return self.experiment.test(*self.replicates(len(states), Normals(states))).statistic
        except ValueError:
            if len(states) == 1:
                return np.full(1, np.nan)
        return np.concatenate([self.score(half) for half in np.array_split(states, 2)])

    def __call__(self, walks: list[Walk], seeds: Seeds) -> dict[str, Array]:
        return trace(walks, self.score)
