"""Algorithm 1 for a batch of series. The data and every replicate take this one path."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.bridge.model.parameterization import Parameterization
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.power import Whitened
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.data.training import training_sample
from threesd_bayes.statistics import choices, grid
from threesd_bayes.statistics.base import Peaks
from threesd_bayes.statistics.fits import FittedNoise
from threesd_bayes.statistics.periodogram import Periodogram

OPTIONS = (
    *("frequency", "periodogram", "test", "training"),
    *("standardize", "period", "exclude", "latent_noise"),
)
"""The keywords of `Detector`, which `detect` documents."""


class Detector:
    """A null model, a periodogram and a test, set up for one sampling."""

    def __init__(
        self,
        data: RVData,
        model: pm.Model,
        frequency: Any = None,
        periodogram: Any = "whitened",
        test: Any = "max",
        training: Any = None,
        standardize: str | int | None = "model",
        period: Any = None,
        exclude: Any = None,
        latent_noise: Sequence[str] | None = None,
    ) -> None:
        self.options = {name: value for name, value in locals().items() if name in OPTIONS}
        require_data(data)
        self.data = data
        self.training = None if training is None else training_sample(data, training)
        self.training_count = count = 0 if self.training is None else len(self.training)
        waves = TrigTable(data.time, grid.frequency_grid(data.time, frequency, period))
        searched = grid.searched_mask(waves.frequency, exclude)
        kind, statistic = choices.kind(data, periodogram), choices.statistic(test)
        divisor = choices.divisor(standardize, count, kind, waves.frequency)
        self.synthetic_count = 0 if count else divisor.count

        with RANDOM_STATE_LOCK:  # a worker's threads may all arrive here at once
            self.null = Null(data, model, latent_noise, trained=training is not None)
            # The paper's periodograms take the noise from the residuals as they stand.
            self.parameterization = Parameterization(
                self.null, restricted=isinstance(kind, Whitened)
            )
        self.fit = choices.fit(self.parameterization, count, kind)
        self.periodogram = Periodogram(self.parameterization, kind, divisor, waves, searched)
        self.statistic = statistic(self.periodogram)

    def __call__(self, batch: Replicates, fit: FittedNoise | None = None) -> Peaks:
        """Algorithm 1. ``fit`` replaces the detector's own."""
        fit, found = fit or self.fit, []
        for start in range(0, len(batch), fit.batch):
            members = slice(start, start + fit.batch)
            series = batch.take(members)
            optimum = fit.take(members)(series)  # rows 1 to 3, 9 and 12: nuisance and noise
            found.append(self.test(series, optimum))  # rows 4 to 16: periodogram and test
        return Peaks.join(found)

    def test(self, batch: Replicates, optimum: Optimum) -> Peaks:
        """The statistic of fitted series. One that is not a number must never be counted."""
        peaks = self.statistic(batch, optimum)
        if failed := (~np.isfinite(peaks.statistic)).sum():
            raise ValueError(
                f"The test gave no finite statistic for {failed} of {len(batch)} series. Narrow "
                "the priors, so that the covariance stays positive definite, and check any "
                "periodogram or test of your own."
            )
        return peaks

    @property
    def observed(self) -> Replicates:
        """The data, as a batch of one."""
        training = None if self.training is None else self.training[None]
        return Replicates(self.data.rv[None], {}, training)

    def completed(self, batch: Replicates, rng: np.random.Generator) -> Replicates:
        """With the normals of a synthetic divisor, if this detector has one."""
        if not self.synthetic_count:
            return batch
        shape = len(batch), self.synthetic_count, len(self.data)
        return replace(batch, synthetic=rng.standard_normal(shape))

    @cached_property
    def _recipe(self) -> bytes:
        return cloudpickle.dumps((self.data, self.null.model, self.options))

    def __reduce__(self) -> tuple:
        return _rebuilt, (self._recipe,)


@lru_cache(maxsize=4)
def _rebuilt(recipe: bytes) -> Detector:
    """A worker sets up each detector once, however many of its tasks it gets."""
    data, model, options = cloudpickle.loads(recipe)
    detector = Detector(data, model, **options)
    detector._recipe = recipe
    return detector
