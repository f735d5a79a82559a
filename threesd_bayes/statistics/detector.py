"""Algorithm 1 for a batch of series. The data and every replicate take this one path."""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache

import cloudpickle
import numpy as np
import pymc as pm

from threesd_bayes.core.arrays import Array, centred
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.core.fit.problem import Problem
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.power import Custom, Quadratic, Whitened
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.data.training import training_sample
from threesd_bayes.model.graph.batched import building
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.model.null.editing import observing
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import (
    FittedParameters,
    Parameterization,
    fitted_parameters,
)
from threesd_bayes.planets import outliers
from threesd_bayes.planets.null import WithPlanets
from threesd_bayes.planets.system import System
from threesd_bayes.planets.system_fit import LinearOrbits, SystemFit
from threesd_bayes.statistics import choices, grid
from threesd_bayes.statistics.base import Peaks, Statistic
from threesd_bayes.statistics.fits import FittedNoise
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.periodogram import Periodogram
from threesd_bayes.statistics.refitting import Refitting, held_noise, noises_of

_LARGEST = 1e150
"""In m/s: the sum of the squares of larger velocities overflows."""


class Detector:
    """A null model, a periodogram and a test, set up for one sampling.

    The ``model`` may be the `parameterization` of another detector with the same kind of
    periodogram, training series and latent noise. It is then not read again.
    """

    _dataset: Replicates | None = None
    """What it is `observing`, if not the data that it was set up with."""

    def __init__(
        self,
        data: RVData,
        model: pm.Model | Parameterization,
        options: DetectorOptions | None = None,
    ) -> None:
        require_data(data)
        self.data = self._first_data = data
        self.options = options = (options or DetectorOptions()).for_detector()
        trained = options.training is not None
        self.training = training_sample(data, options.training) if trained else None
        self.training_count = count = 0 if self.training is None else len(self.training)
        kind = choices.kind(data, options.periodogram)
        search = self._search(kind)  # refuses bad options before the model is read

        if not isinstance(model, Parameterization):
            with RANDOM_STATE_LOCK, building():  # a worker's threads may all arrive here at once
                null = Null(data, model, options.latent_noise, trained)
                # The paper's periodograms take the noise from the residuals as they stand.
                model = Parameterization(null, restricted=isinstance(kind, Whitened))
        self.null, self.parameterization = model.null, model
        self.fit = choices.fit(self.parameterization, count, kind)
        self.statistic = search(self.parameterization)

    def _search(self, kind: Quadratic | Custom) -> Callable[[Parameterization], Statistic]:
        """What builds the periodogram and the test that the options ask for, given a model."""
        options, time = self.options, self.data.time
        waves = TrigTable(time, choices.frequencies(time, options))
        searched = grid.searched_mask(waves.frequency, options.exclude)
        grid.named_peak(options.peak, waves.frequency[searched], self.span)
        divisor = choices.divisor(options.standardize, self.training_count, kind, waves.frequency)
        test = choices.statistic(options)
        return lambda model: test(Periodogram(model, kind, divisor, waves, searched))

    def with_options(self, options: DetectorOptions) -> "Detector":
        """The same model, fit and kind of periodogram, with another test or grid."""
        other = copy(self)
        other.options = options.for_detector()
        other.statistic = other._search(self.periodogram.kind)(self.parameterization)
        return other

    def __call__(
        self, batch: Replicates, fit: FittedNoise | None = None, level: float | None = None
    ) -> Peaks:
        """Algorithm 1 on R series. ``fit`` replaces the detector's own.

        With a ``level``, all that is asked of each statistic is whether it reaches that level.
        A series that is too extreme to have a statistic gets infinity, so that it can only raise a
        p-value.
        """
        fit = fit or self.fit
        statistic = self.statistic if level is None else self.statistic.near(level)
        parts = (slice(start, start + fit.batch) for start in range(0, len(batch), fit.batch))
        with np.errstate(all="ignore"):
            return Peaks.join(_tested(statistic, fit.take(x), batch.take(x)) for x in parts)

    @property
    def periodogram(self) -> Periodogram:
        """The periodogram that the test looks at."""
        return self.statistic.periodogram

    @property
    def synthetic_count(self) -> int:
        """How many synthetic series make the divisor of each periodogram."""
        return 0 if self.training_count else self.periodogram.divisor.count

    @property
    def time(self) -> Array:
        """(N,): the epochs in days, from the reference epoch of the periodogram's sinusoids."""
        return self.periodogram.waves.time

    @property
    def span(self) -> float:
        """From the first epoch to the last, in days."""
        return float(np.ptp(self.data.time))

    @property
    def problem(self) -> Problem:
        """The null model, as the fit sees it."""
        return self.parameterization.problem

    @property
    def optimizer(self) -> Optimizer:
        """Fits the null model to velocities."""
        return self.parameterization.optimizer

    @property
    def is_white(self) -> bool:
        """Whether the null model's noise is independent from point to point."""
        return self.parameterization.is_white

    @property
    def observed(self) -> Replicates:
        """The data, as a batch of one."""
        training = None if self.training is None else self.training[None]
        return Replicates(self.data.rv[None], {}, training)

    @cached_property
    def optimum(self) -> Optimum:
        """The null model's fit to the data. It is made once, for all who need it."""
        return self.fit(self.observed)

    @cached_property
    def fitted(self) -> FittedParameters:
        """The parameters of the fit to the data, with their standard errors."""
        return fitted_parameters(self.parameterization, self.optimum, self.training)

    def system_fit(self, system: System | None = None) -> SystemFit:
        """A system in the data; by default, one with no planet.

        A noise that training series give is held, up to a factor.
        """
        system, test = system or System(), self.statistic
        if system.noise is None:
            system = replace(system, noise=self.optimum.points[0])
        if isinstance(test, Refitting):
            noises = test.noises
        elif type(self.fit) is FittedNoise:
            noises = noises_of(self.parameterization)
        else:
            noises = held_noise(self.problem, self.optimum.fit.covariance)
        return SystemFit(noises, self.time, self.data.rv, system, test.sets_outliers_aside)

    def observing(self, dataset: Replicates, optimum: Optimum | None = None) -> "Detector":
        """The detector, had this one data set been observed; ``optimum`` is its fit, if known.

        It shares every graph and table with this one, and so costs almost nothing. Its PyMC model
        still holds the real data, so ``pm.sample`` needs `rebuilt_on`.
        """
        other = copy(self)
        other.data, other._dataset = self._data_of(dataset), dataset
        other.training = None if dataset.training is None else centred(dataset.training[0])
        other.null = self.null.observing(other.data, dataset.ancillary_series)
        other.parameterization = self.parameterization.of_null(other.null)
        other.fit = replace(self.fit, parameterization=other.parameterization)
        if optimum is not None:
            other.optimum = optimum
        return other

    def rebuilt_on(self, dataset: Replicates) -> "Detector":
        """A detector set up afresh, with a copy of the PyMC model that observes one data set."""
        training = None if dataset.training is None else dataset.training[0]
        model, options = observing(self.null, dataset), replace(self.options, training=training)
        return _set_up(self._data_of(dataset), model, options, self._orbits)

    @property
    def _orbits(self) -> LinearOrbits | None:
        """The planets that it has beside the terms of the PyMC model."""
        own = self.parameterization
        return own.orbits if isinstance(own, WithPlanets) else None

    def mended(self, batch: Replicates, optimum: Optimum | None = None) -> Replicates:
        """Data sets with each outlier moved to what the other points predict; given their fit.

        A wild point would inflate the noise that is estimated from a data set, and so all of its
        replicates. Nothing moves unless the test sets outliers aside and the noise is Gaussian.
        """
        if not self.statistic.sets_outliers_aside or not self.null.likelihood.gaussian:
            return batch
        optimum = optimum or self.fit(batch)
        robust = outliers.reviewed(
            self.optimizer, batch.series, outliers.plain(optimum), optimum.fit
        )
        if (robust.outliers == outliers.NONE).all():
            return batch
        return replace(batch, series=outliers.mended(self.optimizer, batch.series, robust))

    def without_outliers(self, sampled: bool) -> "Detector":
        """A detector of the `mended` data; this one, if nothing was mended.

        Its PyMC model observes them too if that is to be ``sampled``.
        """
        if not self.statistic.sets_outliers_aside:
            return self
        mended = self.mended(observed := self.observed, self.optimum)
        if mended is observed:
            return self
        return self.rebuilt_on(mended) if sampled else self.observing(mended)

    def _data_of(self, dataset: Replicates) -> RVData:
        data = self.data
        columns = data.time, dataset.series[0], data.rv_err, data.instrument, data.indicators
        return RVData(*columns, indicator_errors=data.indicator_errors)

    def completed(self, batch: Replicates, rng: np.random.Generator) -> Replicates:
        """The batch, with the standard normals that a synthetic divisor needs, if there is one."""
        if not self.synthetic_count:
            return batch
        shape = len(batch), self.synthetic_count, len(self.data)
        return replace(batch, synthetic=rng.standard_normal(shape))

    @cached_property
    def _recipe(self) -> bytes:
        parts = self._first_data, self.null.model, self.options, self._orbits, self._dataset
        return cloudpickle.dumps(parts)

    def __copy__(self) -> "Detector":
        """A detector with the same parts, but nothing that was computed from the data."""
        other = Detector.__new__(Detector)
        computed = ("optimum", "fitted", "_recipe")
        vars(other).update({name: x for name, x in vars(self).items() if name not in computed})
        return other

    def __reduce__(self) -> tuple:
        return _rebuilt, (self._recipe,)


def _tested(statistic: Statistic, fit: FittedNoise, batch: Replicates) -> Peaks:
    """The `Peaks` of a batch. One that fails is halved until the series at fault stand alone."""
    if (np.abs(batch.series) < _LARGEST).all():
        with suppress(ValueError):  # of which LinAlgError is one
            optimum = fit(batch)  # rows 1 to 3, 9 and 12: nuisance and noise
            return statistic(batch, optimum).checked()  # rows 4 to 16: periodogram and test
    if len(batch) == 1:
        return Peaks(np.full(1, np.inf), np.full(1, np.nan))
    halves = slice(len(batch) // 2), slice(len(batch) // 2, None)
    return Peaks.join(_tested(statistic, fit.take(x), batch.take(x)) for x in halves)


def _set_up(
    data: RVData, model: pm.Model, options: DetectorOptions, orbits: LinearOrbits | None
) -> Detector:
    alone = Detector(data, model, options)
    if orbits is None:
        return alone
    return Detector(data, WithPlanets(alone.parameterization, orbits), options)


@lru_cache(maxsize=4)
def _rebuilt(recipe: bytes) -> Detector:
    """A worker sets up each detector once, however many of its tasks it gets."""
    *parts, dataset = cloudpickle.loads(recipe)
    detector = _set_up(*parts) if dataset is None else _set_up(*parts).observing(dataset)
    detector._recipe = recipe
    return detector
