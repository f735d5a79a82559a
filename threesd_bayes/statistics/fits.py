"""Where the fit of a series takes its noise from (Algorithm 1, rows 2, 9 and 12)."""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.core.covariance.base import Covariance, Diagonal
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.batched import Values
from threesd_bayes.model.null.parameterization import Parameterization

_VELOCITIES = 2**15
"""In a batch whose noise is not fitted: enough to hide the cost of a call, and under 1 MB."""


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """The noise is fitted to each series, with its nuisance."""

    parameterization: Parameterization

    def __call__(self, batch: Replicates) -> Optimum:
        return self._under(None, batch)

    @property
    def batch(self) -> int:
        """How many series to fit at once for the memory to stay bounded."""
        return self.parameterization.optimizer.batch

    def held(self, draw: Values) -> "FittedNoise":
        """The paper's shortcut (Algorithm 2, row 16): the noise stays at each draw's."""
        null = self.parameterization.null
        values = {**null.known, **draw}
        alone = null.noise_alone(values) if null.subtracts_a_process else None
        return HeldNoise(self.parameterization, null.covariance(values), alone)

    def take(self, members: slice) -> "FittedNoise":
        """The fit of some members of a batch."""
        return self

    def _ancillary_series(self, batch: Replicates) -> Array | None:
        series = self.parameterization.null.known | batch.ancillary_series
        return self.parameterization.pack_ancillary_series(series, len(batch))

    def _under(self, covariance: Covariance | None, batch: Replicates) -> Optimum:
        return self.parameterization.optimizer(
            batch.series[:, None], self._ancillary_series(batch), covariance
        )


@dataclass(frozen=True, eq=False)
class HeldNoise(FittedNoise):
    """The noise is held at a given covariance, and only the nuisance is fitted."""

    covariance: Covariance
    alone: Covariance | None
    """The covariance without the Gaussian process that the model subtracts, if it has one."""

    def __call__(self, batch: Replicates) -> Optimum:
        optimum = self._under(self.covariance, batch)
        return replace(optimum, fit=replace(optimum.fit, noise=self.alone))

    def take(self, members: slice) -> FittedNoise:
        alone = None if self.alone is None else self.alone.take(members)
        return HeldNoise(self.parameterization, self.covariance.take(members), alone)


class TrainedNoise(FittedNoise):
    """The noise is fitted to each data set's training series."""

    def __call__(self, batch: Replicates) -> Optimum:
        assert batch.training is not None
        learned = self.parameterization.training_optimizer(
            centred(batch.training), self._ancillary_series(batch)
        ).fit
        optimum = self._under(learned.covariance, batch)
        return replace(optimum, fit=replace(optimum.fit, scale=learned.scale))


class ErrorBars(FittedNoise):
    """No noise is fitted: the error bars weigh the nuisance, and training series do the rest."""

    def __call__(self, batch: Replicates) -> Optimum:
        data = self.parameterization.null.data
        errors = np.ones(len(data)) if data.rv_err is None else data.rv_err
        return self._under(Diagonal(errors[None] ** 2), batch)

    @property
    def batch(self) -> int:
        return max(super().batch, _VELOCITIES // len(self.parameterization.null.data))

    def held(self, draw: Values) -> FittedNoise:
        return self
