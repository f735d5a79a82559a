"""Algorithm 1 for a batch of series. The data and every replicate take this one path."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pymc as pm

from threesd_bayes.bridge.estimator import Estimator
from threesd_bayes.bridge.graph import Values
from threesd_bayes.bridge.null import Null
from threesd_bayes.bridge.simulator import Replicates, noise_series
from threesd_bayes.core import periodograms
from threesd_bayes.core.arrays import Array, rows
from threesd_bayes.core.covariance import Covariance, Diagonal
from threesd_bayes.core.fitting import Estimate
from threesd_bayes.core.linear import Fit
from threesd_bayes.core.periodograms import Custom, Whitened
from threesd_bayes.core.screening import Peaks
from threesd_bayes.core.statistics import find_test
from threesd_bayes.core.waves import Waves
from threesd_bayes.data import RVData
from threesd_bayes.data.rvdata import require_data
from threesd_bayes.inference import options as checked
from threesd_bayes.inference.limits import require_dense_within_limits
from threesd_bayes.inference.options import Options
from threesd_bayes.inference.training import centred, training_sample

_ENTRIES = 2**22  # numbers in the largest array that a batch of periodograms holds


class Held(NamedTuple):
    """A noise that is not refitted."""

    covariance: Covariance
    alone: Covariance | None
    """The same without a process that is subtracted, if there is one."""


class Detector:
    """A null model, a periodogram and a test, set up for one sampling."""

    def __init__(self, data: RVData, model: pm.Model, options: Options) -> None:
        require_data(data)
        self.data, self.options = data, options
        self.waves = Waves(data.time, checked.frequency_grid(data, options))
        self.searched = checked.searched_mask(self.waves.frequency, options.exclude)
        self.kind = checked.periodogram_kind(data, options.periodogram)
        self.standardize = options.standardize is not None
        self.synthetic = checked.synthetic_count(options)
        self.training = (
            None if options.training is None else training_sample(data, options.training)
        )
        self.training_count = 0 if self.training is None else len(self.training)
        self.divisors = (self.synthetic or self.training_count) if self.standardize else 0
        """How many series standardize each periodogram; 0 if its exact mean does, or nothing."""
        self.test = find_test(options.test, int(self.searched.sum()), self.divisors or None)
        self._require_exact_mean()

        self.null = Null(data, model, options.latent_noise)
        if self.null.is_dense:
            require_dense_within_limits(len(data))
        self.estimator = Estimator(self.null)

    def _require_exact_mean(self) -> None:
        if not self.standardize and self.options.test in ("higher-criticism", "berk-jones"):
            raise ValueError(
                f"The test {self.options.test!r} needs standardized power. Remove standardize=None."
            )
        kind, exact = self.kind, self.standardize and not self.divisors
        if exact and isinstance(kind, Custom) and not kind.is_quadratic(self.waves.frequency):
            raise ValueError(
                "Your periodogram is not a quadratic function of the series, so it has no exact "
                "mean. Pass standardize=20 to average that many synthetic series, or None."
            )

    @property
    def observed(self) -> Replicates:
        """The data, as a batch of one."""
        training = None if self.training is None else self.training[None]
        return Replicates(self.data.rv[None], {}, training)

    def fit(self, batch: Replicates, held: Held | None = None) -> Estimate:
        """Rows 2, 9 and 12: fit the nuisance, and the noise unless it is ``held``."""
        fitter, series = self.estimator.fitter, batch.series[:, None]
        carried = self.estimator.carry(self.null.known | batch.carried, len(batch))
        if held is not None:
            estimate = fitter(series, carried, held.covariance)
            return replace(estimate, fit=replace(estimate.fit, noise=held.alone))
        if batch.training is None or self.null.subtracts_a_process:
            return fitter(series, carried)
        if not isinstance(self.kind, Whitened):
            return fitter(series, carried, self._error_bars)
        learned = self.estimator.training_fitter(centred(batch.training), carried).fit
        estimate = fitter(series, carried, learned.covariance)
        return replace(estimate, fit=replace(estimate.fit, scale=learned.scale))

    def held_noise(self, draw: Values) -> Held | None:
        """The noise of one draw, for the paper's shortcut; None if no noise is fitted anyway."""
        null = self.null
        plain = not isinstance(self.kind, Whitened) and not null.subtracts_a_process
        if self.training is not None and plain:
            return None
        values = {**null.known, **draw}
        alone = null.noise_alone(values) if null.subtracts_a_process else None
        return Held(null.covariance(values), alone)

    @cached_property
    def _error_bars(self) -> Covariance:
        errors = np.ones(len(self.data)) if self.data.rv_err is None else self.data.rv_err
        return Diagonal(errors[None] ** 2)

    def _divisor_series(
        self, fit: Fit, training: Array | None, rng: np.random.Generator | None
    ) -> Array | None:
        """Rows 7 and 10: the series (R, L, N) whose mean periodogram is the divisor."""
        if not self.synthetic:
            return centred(training) if training is not None and self.standardize else None
        assert rng is not None
        noise = fit.covariance if isinstance(self.kind, Whitened) else fit.noise or fit.covariance
        return (
            noise_series(noise, len(fit), self.synthetic, rng) * np.sqrt(fit.scale)[:, None, None]
        )

    def periodogram(
        self, fit: Fit, training: Array | None = None, rng: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """Rows 4 and 14: the power (R, F) and its divisor (R, F)."""
        divisors = self._divisor_series(fit, training, rng)
        return periodograms.periodogram(self.kind, fit, self.waves, divisors, self.standardize)

    def apply_test(self, standardized: Array) -> tuple[Array, Array]:
        """Row 16: the statistic (R,), and the index of the highest peak."""
        searched = np.flatnonzero(self.searched)
        power = standardized if self.searched.all() else standardized[:, searched]
        return self.test(power), searched[power.argmax(axis=1)]

    @cached_property
    def _peaks(self) -> Peaks | None:
        if self.options.test != "max" or self.divisors or isinstance(self.kind, Custom):
            return None
        problem = self.estimator.problem
        fixed, varies = len(problem.columns), problem.varying is not None
        return Peaks(self.kind, self.waves, self.searched, self.standardize, fixed, varies)

    def statistics(
        self, fit: Fit, training: Array | None, rng: np.random.Generator | None
    ) -> tuple[Array, Array]:
        """Rows 4 to 16 in bounded memory: the statistic (R,), and the index of the highest peak."""
        if self._peaks is not None and (found := self._peaks(fit)):
            return found
        streams = self.options.test == "max" and not isinstance(self.kind, Custom)
        series = 1 + self.divisors + (fit.basis.shape[1] if len(fit.basis) > 1 else 0)
        width = 2 * min(self.waves.width, len(self.searched)) * series
        if not streams:
            width = max(width, len(self.searched) * (1 + self.divisors))
        step, parts = max(_ENTRIES // 4 // width, 1), []
        for start in range(0, len(fit), step):
            members = slice(start, start + step)
            part, own = fit.take(members), None if training is None else rows(training, members)
            if streams:
                divisors = self._divisor_series(part, own, rng)
                tiles = periodograms.tiles_of_power(
                    self.kind, part, self.waves, divisors, self.standardize
                )
                parts.append(periodograms.highest(tiles, self.searched))
            else:
                parts.append(self.apply_test(np.divide(*self.periodogram(part, own, rng))))
        return _joined(parts)

    def __call__(
        self,
        batch: Replicates,
        held: Held | None = None,
        rng: np.random.Generator | None = None,
    ) -> tuple[Array, Array]:
        """The statistic (R,) of each series, and the frequency (R,) of its highest peak.

        ``held`` is one covariance for the whole batch; ``rng`` draws synthetic divisors.
        """
        parts, step = [], self.estimator.fitter.batch
        if batch.training is not None and not isinstance(self.kind, Whitened):
            step = max(step, 2**17 // len(self.data) // self.training_count)
        for start in range(0, len(batch), step):
            part = batch.take(slice(start, start + step))
            parts.append(self.statistics(self.fit(part, held).fit, part.training, rng))
        statistic, index = _joined(parts)
        if not np.isfinite(statistic).all():
            raise ValueError(
                f"The test gave no finite statistic for {(~np.isfinite(statistic)).sum()} of "
                f"{len(batch)} simulated series. Narrow the priors, so that the covariance stays "
                "positive definite, and check any periodogram or test of your own."
            )
        return statistic, self.waves.frequency[index]


def _joined(parts: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    first, second = zip(*parts, strict=True)
    return np.concatenate(first), np.concatenate(second)
