"""The evidence of sets of circular planets against none, for a batch of series.

    odds = sum over sets S of  p(S) int p(y | S, amplitudes, noise) / int p(y | noise)

Planets hide each other: each counts as noise while another is tested alone. So sets are sought as
wholes, among the highest peaks, under noises that were not fitted and so cannot have absorbed them.
The best are then weighed under the null's noise and under one that is fitted beside them. Each set
counts under the noise that suits it best, with the others integrated by Laplace's method.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit
from threesd_bayes.core.kernels.trig import OwnTile, TrigTable
from threesd_bayes.core.periodogram.peaks import PeakFinder
from threesd_bayes.planets import outliers, sets_kernels
from threesd_bayes.planets.joint_fit import Noises, beside
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.sets_kernels import ALIKE, NEAREST, NONE

FIRST_ODDS, FURTHER_ODDS = 0.3, 0.7
"""The prior odds of one planet against none, and of each further one. About a third of Sun-like
stars have a system of small planets, with three on average (Zhu et al. 2018, ApJ 860, 101)."""
_POWERS = 8.0 * 3 ** np.arange(6)
"""The typical amplitudes that a system may have, each as the mean power of its planets in the noise
that they leave. A weaker planet could never be told from noise, and does not count as one."""
_FREQUENCY_WIDTH = 0.4
"""In cycles over the span: a Gaussian of this width has the area of one peak."""
_RESCALING = 0.5, 2.0
"""The factor on a fitted noise that stands for fitting it again beside another set."""
_PEAK_COST = 1.5
"""In log probability: what the width of a typical planet's peak takes from its evidence."""
_BEHIND = 12.0
"""In log probability: a set that trails the best by more under a rigid noise is not weighed."""
_PRIOR_WEIGHT = 0.6
"""Of the log prior, beside the power by which peaks are chosen. A planet's power is higher in the
noise that its whole system leaves than in that of one periodogram."""
_ENTRIES = 2**20
"""Numbers in the largest array of one block of series."""


class Effort(NamedTuple):
    """How widely sets are sought."""

    peaks: int
    """Of the periodogram, among which the beam chooses."""
    width: int
    """Sets that the beam keeps of each size."""
    largest: int
    weighed_peaks: int
    weighed_sets: int
    twice: bool = False
    """Whether the priors' median noise is tried too, and the search is repeated with the peaks
    and the noises that the best sets leave."""


QUICK, THOROUGH = Effort(160, 4, 5, 14, 24), Effort(300, 40, 7, 80, 400, twice=True)
"""For a test statistic, which every replicate needs; and for probabilities, which only data do."""


@dataclass(frozen=True, eq=False)
class Sets:
    """K sets of at most M planets, for each of R series."""

    frequency: Array
    """(R, K, M), in cycles per day; NaN beyond a set's size."""
    log_odds: Array
    """(R, K): the posterior odds of each against no planet; -inf where a series has fewer sets."""
    first_estimate: Array
    """(R,): the log odds of the best set under a rigid noise."""

    @property
    def total(self) -> Array:
        """(R,): the log odds of any of them."""
        return np.logaddexp.reduce(self.log_odds, axis=1)


class _Shortlist(NamedTuple):
    """K sets of some U peaks, for each of R series."""

    frequency: Array
    """(R, U)"""
    log_mass: Array
    """(R, U): the prior probability of each peak."""
    sets: Array
    """(R, K, M), as in `sets_kernels`."""


class _Noise(NamedTuple):
    """One fitted noise for each of R series."""

    residuals: Residuals
    """Of the series, with every planet left in."""
    log_weight: Array
    """(R,): its log evidence, but for the term of the chi-square."""


def _freedom(view: Residuals) -> Array:
    """(R,): the points, less the null's linear terms."""
    count, size = view.series.shape
    return np.zeros(count) + size - view.basis.any(axis=2).sum(axis=1)


def _error(view: Residuals) -> Array:
    """(R,): the standard error of a sinusoid's amplitude, at a period too short for red noise."""
    return view.deviation * np.sqrt(2 / (1 / view.covariance.variance).sum(axis=1))


def _in_errors(view: Residuals, waves: Array) -> Array:
    """Waves (R, M, N) with an amplitude of one `_error`, as the view sees them."""
    view = replace(view, deviation=view.deviation / _error(view))
    if len(view.covariance) == len(view.basis) == 1 and waves.shape[1] > waves.shape[2]:
        (matrix,) = view.take(np.arange(1)).seen(np.eye(waves.shape[2])[None])
        return waves @ matrix.astype(waves.dtype)  # which serves all series at once
    return view.seen(waves).astype(waves.dtype, copy=False)


def _of_sets(values: Array, sets: Array, missing: float) -> Array:
    """The values (R, U) of peaks, for each member of some sets (R, ..., M)."""
    own = np.take_along_axis(values, sets.reshape(len(sets), -1), 1).reshape(sets.shape)
    return np.where(sets == NONE, missing, own)


class SetEvidence:
    """For the null model of ``noises``, on a grid where a peak has a prior ``mass`` (F,).

    ``earlier`` (J, 2) are the frequencies and the semi-amplitudes of the planets in that null. They
    raise the odds of another, keep it at a distance, and hint at its size.
    """

    def __init__(
        self, noises: Noises, finder: PeakFinder, waves: TrigTable, mass: Array, earlier: Array
    ) -> None:
        self._noises, self._optimizer, self._finder = noises, noises.optimizer, finder
        self._time, self._grid = waves.time, waves.frequency
        self._solver: LeastSquares | None = None
        self._width = _FREQUENCY_WIDTH / float(np.ptp(waves.time))
        self._log_mass = np.log(mass, out=np.full(len(mass), -np.inf), where=mass > 0)
        self._take(earlier)
        known = (1e-30, 1e30) if noises.optimizer.problem.scale_range else (1.0, 1.0)
        self._scales = np.array(_RESCALING if noises.are_free else known)

    def __call__(
        self, series: Array, null: RobustFit, fit: LinearFit, effort: Effort, least: float = -np.inf
    ) -> Sets:
        """The sets in series (R, N), given the null's fit of them and its linear part.

        A series has none unless its first estimate reaches ``least``.
        """
        rigid = self._noises.rigid_fits(fit, white=False)
        rigid = [self._under_quiet(rigid[0]), *rigid[: effort.twice]] if rigid else [fit]
        views, peaks = [*map(Residuals.of, rigid)], [self._peaks(rigid[0], effort.peaks)]
        listed, best, height = self._sought(views, peaks, effort)
        sets = Sets(
            np.full(listed.sets.shape, np.nan), np.full(listed.sets.shape[:2], -np.inf), height
        )
        if not len(own := np.flatnonzero(height >= least)):
            return sets
        series, null, listed = series[own], null.take(own), _Shortlist(*(x[own] for x in listed))
        views, best = [x.take(own) for x in views], best[:, own]
        noises, fits = self._fitted(series, null, views, best, with_none=True)
        if effort.twice:
            peaks = [(frequency[own], log_mass[own]) for frequency, log_mass in peaks]
            peaks += [self._peaks(x, effort.peaks // 2) for x in fits[1:]]
            views += [x.residuals for x in noises]
            listed, best, _ = self._sought(views, peaks, effort)
            noises += self._fitted(series, null, views[-2:], best[-2:], with_none=False)[0]
        sets.frequency[own], sets.log_odds[own] = self._weighed(noises, listed)
        return sets

    @cached_property
    def _quiet(self) -> Array:
        """(D,): the null's parameters for a quiet star, as they are fitted to fixed white noise.

        What the priors are sure of stays in it, and whatever could absorb a planet is small.
        """
        problem, white = self._optimizer.problem, self._noises.white
        noise = np.sqrt(white) * np.random.default_rng(0).standard_normal(len(white))
        series, extra = (
            problem.design(problem.centre[None])[0] + noise,
            np.empty((1, 0, len(white))),
        )
        return self._optimizer.refit(series, problem.centre[None], extra).points[0]

    def _under_quiet(self, rigid: LinearFit) -> LinearFit:
        """One of `Noises.rigid_fits`, with the same linear terms under the `_quiet` noise."""
        if self._solver is None:
            covariance = self._optimizer.problem.covariance(self._quiet[None])
            self._solver = LeastSquares(covariance, rigid.covariance.color(rigid.basis))
        return self._solver(rigid.covariance.color(rigid.innovations), (1e-100, np.inf))

    def beside(self, planet: Array) -> Self:
        """For the same null with one more planet (2,) taken out of the series."""
        other = copy(self)
        other._take(np.vstack([self._earlier, planet]))
        return other

    def _take(self, earlier: Array) -> None:
        self._earlier, self._log_mass = earlier, self._log_mass.copy()
        for low, high in np.searchsorted(self._grid, earlier[:, :1] * [1 / NEAREST, NEAREST]):
            self._log_mass[low:high] = -np.inf
        self._bias = (_PRIOR_WEIGHT * self._log_mass).astype(np.float32)

    def log_prior_odds(self, sizes: Array) -> Array:
        """Of so many more planets against none, times the orders in which they can be listed."""
        counts = len(self._earlier) + np.arange(1, sizes.max(initial=0) + 1)
        steps = np.log(counts * np.where(counts == 1, FIRST_ODDS, FURTHER_ODDS))
        return np.append(0, steps.cumsum())[sizes]

    def _fitted(
        self, series: Array, null: RobustFit, views: list[Residuals], best: Array, with_none: bool
    ) -> tuple[list[_Noise], list[LinearFit]]:
        """The noise beside the ``best`` set (V, R, M) of each view, and the linear fit of what that
        leaves. ``with_none``, those of the null come first.
        """
        each, count = np.tile(np.arange(len(series)), len(views) + with_none), len(series)
        signals = [np.zeros_like(series)] * with_none + [*map(self._signal, views, best)]
        signal, fitted = np.vstack(signals), null.take(each)
        left, new = series[each] - signal, np.arange(count * with_none, len(each))
        starts, wild = np.vstack([fitted.points[new]] * 2), fitted.outliers[new]
        if len(noise := self._noises.restarts.noise):  # the null's may have settled on a planet
            starts[len(new) :, noise] = self._quiet[noise]
        member, columns = (
            np.tile(np.arange(len(new)), 2),
            outliers.unit_columns(wild, left.shape[1]),
        )
        again = outliers.priced(self._noises.best_of(left[new], member, starts, columns), wild)
        fitted.points[new], fitted.loss[new] = again.points, again.loss
        fit, residuals, _ = beside(self._optimizer, series[each], signal, fitted)
        weight = Residuals.of(fit).chi_square / 2 - self._noises.cost(left, fitted)
        parts = list(blocks(len(each), count))
        return [_Noise(residuals.take(x), weight[x]) for x in parts], [*map(fit.take, parts)]

    def _peaks(self, fit: LinearFit, count: int) -> tuple[Array, Array]:
        """The frequencies (R, C) of the most probable peaks, and their log prior probabilities."""
        nodes, frequency = self._finder.rough_tops(fit, self._bias, count)
        return frequency, np.where(nodes < 0, -np.inf, self._log_mass[nodes])

    def _sought(
        self, views: list[Residuals], peaks: list[tuple[Array, Array]], effort: Effort
    ) -> tuple[_Shortlist, Array, Array]:
        """The best sets of some `_peaks`; the frequencies (V, R, M) of the very best under each of
        the views; and the highest log odds (R,) under any.
        """
        frequency, log_mass = map(np.hstack, zip(*peaks, strict=True))
        (count, listed), order = frequency.shape, np.argsort(frequency, axis=1)
        r, c = np.nonzero(np.diff(np.take_along_axis(frequency, order, 1)) < self._width)
        log_mass[r, np.maximum(order[r, c], order[r, c + 1])] = -np.inf  # one peak, listed twice
        shape = len(views), count, effort.largest, effort.width
        sets, scores = np.full((*shape, effort.largest), NONE), np.full(shape, -np.inf)
        for part in blocks(count, max(_ENTRIES // (2 * listed * len(self._time)), 1)):
            place = slice(part[0], part[-1] + 1)
            table = OwnTile(self._time, frequency[part]).table.astype(np.float32)
            for view, *out in zip(views, sets[:, place], scores[:, place], strict=True):
                own = view.take(part)
                arrays = [
                    np.ascontiguousarray(_in_errors(own, table)),
                    own.series.astype("f4", "C"),
                ]
                arrays += [frequency[part], log_mass[part] - _PEAK_COST, _freedom(own)]
                sets_kernels.beam(*arrays, 1 / _POWERS[1], *out)
        scores += self.log_prior_odds(np.arange(1, effort.largest + 1))[:, None]
        every, logs = sets.reshape(*shape[:2], -1, effort.largest), scores.reshape(*shape[:2], -1)
        best = np.take_along_axis(every, logs.argmax(axis=2)[..., None, None], 2)[:, :, 0]
        height = logs.max(axis=2)
        logs -= np.nan_to_num(height, neginf=0)[..., None]  # so that each view has its say
        used = np.full((count, effort.weighed_peaks), NONE)
        kept = np.full((count, effort.weighed_sets, effort.largest), NONE)
        sets_kernels.shortlist(np.hstack([*every]), np.hstack([*logs]), _BEHIND, used, kept)
        short = _Shortlist(_of_sets(frequency, used, 1), _of_sets(log_mass, used, 0), kept)
        return short, np.array([_of_sets(frequency, x, np.nan) for x in best]), height.max(axis=0)

    def _signal(self, view: Residuals, frequency: Array) -> Array:
        """The best sum (R, N) of sinusoids at some frequencies (R, M), of which any may be NaN."""
        waves = np.nan_to_num(OwnTile(self._time, frequency).table)
        seen = _in_errors(view, waves)
        gram = seen @ seen.swapaxes(1, 2) + np.eye(seen.shape[1]) / _POWERS[-1]
        amplitudes = np.linalg.solve(gram, seen @ view.series[..., None])
        return (amplitudes * waves).sum(axis=1) * _error(view)[:, None]

    def _typical(self, view: Residuals) -> Array:
        """(R, G): the probability of each typical amplitude, given those of the earlier planets."""
        x = (self._earlier[:, 1, None] / _error(view)[:, None, None]) ** 2 / (2 * _POWERS)
        anything = 1 / np.log(3 * _POWERS[-1] / _POWERS[0])  # as a density in log K^2
        weights = (ALIKE * x * np.exp(-x) + (1 - ALIKE) * anything).prod(axis=1)
        return weights / weights.sum(axis=1, keepdims=True)

    def _weighed(self, noises: list[_Noise], listed: _Shortlist) -> tuple[Array, Array]:
        """The fields of `Sets`. Each set has the noise that suits it best, as has no planet."""
        waves, sets = OwnTile(self._time, listed.frequency).table, listed.sets
        waves = np.hstack([waves, waves * (2 * np.pi * self._width * self._time)])
        offsets = np.zeros((len(noises), *sets.shape))
        logs, empty = np.empty(offsets.shape[:3]), []
        for (view, weight), *out in zip(noises, logs, offsets, strict=True):
            seen, freedom = (
                np.hstack([_in_errors(view, waves), view.series[:, None]]),
                _freedom(view),
            )
            priors = self._scales, _POWERS, self._typical(view)
            sets_kernels.weigh(seen @ seen.swapaxes(1, 2), sets, freedom, *priors, *out)
            out[0] += weight[:, None]
            scale = np.clip(view.chi_square / freedom, *self._scales)
            empty.append(weight - (view.chi_square / scale + freedom * np.log(scale)) / 2)
        logs -= np.fmax.reduce(empty)[:, None]
        logs[np.isnan(logs)] = -np.inf
        offsets = np.take_along_axis(offsets, logs.argmax(axis=0)[None, ..., None], 0)[0]
        offsets = offsets.clip(-1, 1)
        prior = self.log_prior_odds((sets != NONE).sum(axis=2))
        prior += _of_sets(listed.log_mass, sets, 0).sum(axis=2)
        prior += (offsets**2).sum(axis=2) / 2  # the Gaussian stands for a prior that is flat
        frequency = _of_sets(listed.frequency, sets, np.nan) + self._width * offsets
        return frequency, logs.max(axis=0) + prior
