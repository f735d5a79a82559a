"""The null model given some planets: the same reading of the same model, with more columns."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import orthonormalize
from threesd_bayes.model.graph.affine import Signal
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.planets.system_fit import LinearOrbits


@dataclass(eq=False)
class _Moved(Signal):
    """A model's mean, plus fixed velocities (N,)."""

    mean: Signal
    signal: Array

    def __post_init__(self) -> None:
        self.inputs = self.mean.inputs

    def __call__(self, values: Values) -> Array:
        return self.mean(values) + self.signal


class WithPlanets(Parameterization):
    """A null model that has been read, with planets among its linear terms.

    Every fit solves for their elements. Replicates hold them at their best, since no statistic
    depends on the true value of a term that is projected out. PyMC knows nothing of them, so
    where it samples or simulates, it needs `planets.model.with_linear_orbits` instead.
    """

    def __init__(self, alone: Parameterization, orbits: LinearOrbits) -> None:
        vars(self).update(vars(alone))
        for cached in ("optimizer", "training_optimizer", "is_pivotal"):
            vars(self).pop(cached, None)
        self.orbits, self.null, problem = orbits, copy(alone.null), alone.problem
        self.null.mean = _Moved(alone.null.mean, orbits.signal)

        count = len(problem.columns)
        (basis,), (inverse_r,) = orthonormalize(np.vstack([problem.columns, orbits.columns])[None])
        kept = basis.any(axis=1)
        # Each new column is made of the planets' and of the model's own, which take their share.
        self._to_parameters = inverse_r[kept, :count] @ self._to_parameters
        self.problem = replace(problem, offset=problem.offset + orbits.signal, columns=basis[kept])
        self._require_enough_points()
