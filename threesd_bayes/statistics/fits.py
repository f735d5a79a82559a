"""Where the fit of a series takes its noise from (Algorithm 1, rows 2, 9 and 12)."""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.bridge.estimator import Estimator
from threesd_bayes.bridge.graph import Values
from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.core.covariance import Covariance, Diagonal
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.core.replicates import Replicates


@dataclass(frozen=True, eq=False)
class NullFit:
    """The noise is fitted to each series, with its nuisance."""

    estimator: Estimator

    def __call__(self, batch: Replicates) -> Estimate:
        return self.estimator.fitter(batch.series[:, None], self._carried(batch))

    @property
    def batch(self) -> int:
        """How many series to fit at once for the memory to stay bounded."""
        return self.estimator.fitter.batch

    def held(self, draw: Values) -> "NullFit":
        """The paper's shortcut (Algorithm 2, row 16): the noise stays at each draw's."""
        null = self.estimator.null
        values = {**null.known, **draw}
        alone = null.noise_alone(values) if null.subtracts_a_process else None
        return HeldNoise(self.estimator, null.covariance(values), alone)

    def take(self, members: slice) -> "NullFit":
        """The fit of some members of a batch."""
        return self

    def _carried(self, batch: Replicates) -> Array | None:
        return self.estimator.carry(self.estimator.null.known | batch.carried, len(batch))

    def _under(self, covariance: Covariance, batch: Replicates) -> Estimate:
        return self.estimator.fitter(batch.series[:, None], self._carried(batch), covariance)


@dataclass(frozen=True, eq=False)
class HeldNoise(NullFit):
    """The noise is given."""

    covariance: Covariance
    alone: Covariance | None
    """The same without a process that is subtracted, if there is one."""

    def __call__(self, batch: Replicates) -> Estimate:
        estimate = self._under(self.covariance, batch)
        return replace(estimate, fit=replace(estimate.fit, noise=self.alone))

    def take(self, members: slice) -> NullFit:
        alone = None if self.alone is None else self.alone.take(members)
        return HeldNoise(self.estimator, self.covariance.take(members), alone)


class TrainedNoise(NullFit):
    """The noise is fitted to each data set's training series."""

    def __call__(self, batch: Replicates) -> Estimate:
        assert batch.training is not None
        learned = self.estimator.training_fitter(centred(batch.training), self._carried(batch)).fit
        estimate = self._under(learned.covariance, batch)
        return replace(estimate, fit=replace(estimate.fit, scale=learned.scale))


class ErrorBars(NullFit):
    """No noise is fitted: the error bars weigh the nuisance, and training series do the rest."""

    def __call__(self, batch: Replicates) -> Estimate:
        data = self.estimator.null.data
        errors = np.ones(len(data)) if data.rv_err is None else data.rv_err
        return self._under(Diagonal(errors[None] ** 2), batch)

    @property
    def batch(self) -> int:
        return max(super().batch, 2**15 // len(self.estimator.null.data))

    def held(self, draw: Values) -> NullFit:
        return self
