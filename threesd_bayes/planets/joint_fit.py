"""Orbits and the noise fitted together, and a star's planets with their errors.

A flexible noise grows until it covers a planet, so peaks are also sought under noises that were not
fitted to the series. And a fit of the noise can stop at a false optimum, such as a rotation period
whose harmonics miss a peak, so a promising peak earns the null more starts.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit
from threesd_bayes.core.fit.newton import MultiStart
from threesd_bayes.core.fit.noise_starts import Restarts
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.planets import kepler, outliers
from threesd_bayes.planets.candidates import from_the_bank
from threesd_bayes.planets.kepler import ELEMENTS, FREQUENCY, H, K
from threesd_bayes.planets.orbit_fit import OrbitFit, Residuals, fit_orbits, signal_of
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.priors import OrbitPrior

SETTLED = 0.5
"""In log probability: a round of a fit, or another start, that gains less changes nothing."""
_ROUNDS, _STEPS = 8, 25
"""The most rounds, and the most steps of the orbits in each."""
_QUIETEST = 1e-3
"""Of the largest white variance: a point with none would take all the weight of a white noise."""


class Noises:
    """For one null model. The likelihood ratio and the Bayes factor both rest on it."""

    def __init__(self, optimizer: Optimizer, restarts: Restarts) -> None:
        problem, self.optimizer, self.restarts = optimizer.problem, optimizer, restarts
        typical = problem.covariance(problem.centre[None])
        white = typical.white_variance()
        white = np.maximum(white, _QUIETEST * white.max()) if white.any() else white + 1
        self.white: Array = white[0]
        """(N,): the white variances at the priors' medians."""
        rigid = [typical] if isinstance(typical, Diagonal) else [typical, Diagonal(white)]
        self._rigid = [LeastSquares(x, problem.columns[None]) for x in rigid if self.are_free]

    @property
    def are_free(self) -> bool:
        """Whether the noise has parameters that a refit moves."""
        return bool(len(self.restarts.noise))

    def rigid_fits(self, fit: LinearFit, white: bool = True) -> list[LinearFit]:
        """A fit's residuals under the priors' median noise, and under ``white``, rescaled."""
        left = fit.covariance.color(fit.innovations)
        return [solver(left, (1e-100, np.inf)) for solver in self._rigid[: 1 + white]]

    def best_of(self, series: Array, member: Array, starts: Array, extra: Array) -> Optimum:
        """The best fit of each series (R, N) from the starts (S, D) that ``member`` (S,) gives it.

        Every series needs a start. ``extra`` (R, E, N) are further columns.
        """
        order = np.argsort(member, kind="stable")
        member, multistart = member[order], MultiStart(member[order], np.zeros(len(member)))
        arrays = series[member, None], starts[order], extra[member]
        return self.optimizer.best_refit(*arrays, multistart)[1]

    def restarted(
        self,
        series: Array,
        fitted: RobustFit,
        beside: RobustFit | None = None,
        frequency: Array | None = None,
    ) -> RobustFit:
        """Fits of series (R, N), after starts across the priors.

        Given the fits ``beside`` signals at some frequencies (R,), those are starts too, as they
        are and with a harmonic of the rotation on the signal.
        """
        everyone = np.arange(len(series))
        if beside is not None and (beside.outliers != fitted.outliers).any():
            other = outliers.refit(self.optimizer, series, fitted.points, beside.outliers)
            fitted = fitted.improved(everyone, other)
        if not self.are_free:
            return fitted
        tries = [(everyone, fitted.points), self.restarts.prior_restarts(fitted.points)]
        if beside is not None and frequency is not None:
            tries.append(self.restarts.beside(beside.points, frequency))
        member, starts = map(np.concatenate, zip(*tries, strict=True))
        columns = outliers.unit_columns(fitted.outliers, series.shape[1])
        again = outliers.priced(self.best_of(series, member, starts, columns), fitted.outliers)
        return fitted.improved(everyone, again)

    def afresh(self, series: Array, fitted: RobustFit) -> RobustFit:
        """Fits of series (R, N), after a start from scratch that frees the nuisance too."""
        problem = self.optimizer.problem
        if not len(problem.mean_index):
            return fitted
        moved = np.union1d(problem.mean_index, problem.noise_index).max() + 1
        ancillary = fitted.points[:, moved:] if moved < fitted.points.shape[1] else None
        points = self.optimizer(
            outliers.mended(self.optimizer, series, fitted)[:, None], ancillary
        ).points
        return fitted.improved(
            np.arange(len(series)), outliers.refit(self.optimizer, series, points, fitted.outliers)
        )

    def log_curvature(self, points: Array, fit: LinearFit) -> Array:
        """The log determinant (R,) of the information on the noise's parameters, at a fit."""
        if not self.are_free:
            return np.zeros(len(points))
        with np.errstate(all="ignore"):  # a fit may have left the model's domain
            information = self.optimizer.score(points, fit, self.restarts.noise)[1]
        return np.linalg.slogdet(information)[1]


def beside(
    optimizer: Optimizer, series: Array, signal: Array, noise: RobustFit
) -> tuple[LinearFit, Residuals, Array]:
    """Under the noises of T fits: the linear fit of what signals (T, N) leave of series (T, N), the
    residuals with the signals left in, and each signal's gain (T,) in log likelihood.
    """
    fit = outliers.linear_fit(optimizer, series - signal, noise)
    whole, left = Residuals.of(fit, signal), Residuals.of(fit).series
    return fit, whole, np.vecdot(whole.series - left, whole.series + left) / 2


def settled(
    optimizer: Optimizer,
    time: Array,
    prior: OrbitPrior,
    series: Array,
    start: tuple[Array, RobustFit],
    windows: Array,
) -> tuple[Array, RobustFit]:
    """Fit the noise, the outliers and the orbits of series (T, N) in turn, until none gains.

    Gives orbits (T, J, 5), with frequencies in ``windows`` (T, J, 2), and the fit of what they
    leave. ``start`` holds the same.
    """
    active = np.arange(len(series))
    orbits, noise = start[0].copy(), start[1].take(active)
    for rounds_left in range(_ROUNDS, 0, -1):
        signal = signal_of(time, prior, orbits[active])
        left = series[active] - signal
        own = outliers.refit(optimizer, left, noise.points[active], noise.outliers[active])
        own = outliers.reviewed(optimizer, left, own)
        for name, values in vars(own).items():
            getattr(noise, name)[active] = values
        _, residuals, gain = beside(optimizer, series[active], signal, own)
        fit = fit_orbits(time, residuals, prior, orbits[active], windows[active], _STEPS)
        if rounds_left == 1 or not (going := fit.gain - gain > SETTLED).any():
            break
        active = active[going]
        orbits[active] = fit.orbits[going]
    return orbits, noise


@dataclass(frozen=True, eq=False)
class System:
    """J planets in one series (N,), with the null model's fit of what they leave."""

    noises: Noises
    time: Array
    prior: OrbitPrior
    series: Array
    start: Array
    """(J, 5): the orbits beside which the noise was fitted."""
    windows: Array
    """(J, 2): the range of each one's frequency."""
    noise: RobustFit

    def _beside(self, orbits: Array) -> tuple[LinearFit, Residuals, Array]:
        signal = signal_of(self.time, self.prior, orbits[None])
        return beside(self.noises.optimizer, self.series[None], signal, self.noise)

    @cached_property
    def _best(self) -> OrbitFit:
        arrays = self.start[None], self.windows[None]
        return fit_orbits(self.time, self._beside(self.start)[1], self.prior, *arrays, _STEPS)

    @property
    def orbits(self) -> Array:
        """(J, 5), at their best."""
        return self._best.orbits[0]

    @cached_property
    def fit(self) -> LinearFit:
        """The linear fit of what the `orbits` leave. Its last columns are the outliers'."""
        return self._beside(self.orbits)[0]

    @cached_property
    def covariances(self) -> Array:
        """(J, 5, 5): of each planet's elements, with the others free too; 0 where one is fixed."""
        information, count = self._best.information[0], len(self.start)
        scale = np.outer(*[np.diag(information) ** -0.5] * 2)
        whole = (np.linalg.inv(information * scale) * scale).reshape(
            count, ELEMENTS, count, ELEMENTS
        )
        free = np.tile(self.prior.free, (count, 1))
        free[:, FREQUENCY] &= self.windows[:, 0] < self.windows[:, 1]
        return np.einsum("jajb->jab", whole) * free[:, None] * free[..., None]

    def elements(self, planet: int) -> dict[str, float]:
        """One planet's period (d), semi-amplitude (m/s) and eccentricity, each with its error.

        The error of one that is fixed is NaN. A circular orbit has no eccentricity.
        """
        orbit, covariance = self.orbits[planet], self.covariances[planet]
        omega, period = np.arctan2(orbit[K], orbit[H]), 1 / orbit[FREQUENCY]
        found = {
            "period": (period, [period**2, 0, 0, 0, 0]),
            "amplitude": (orbit[-1], np.eye(ELEMENTS)[-1]),
        }
        if not self.prior.circular:
            along = np.array([0, 0, np.cos(omega), np.sin(omega), 0]) * (
                not self.prior.eccentricity.fixed
            )
            found["eccentricity"] = kepler.eccentricity(orbit), along
        row = {}
        for name, (value, slopes) in found.items():
            row[name], row[f"{name}_error"] = (
                float(value),
                float(np.sqrt(slopes @ covariance @ slopes)) or np.nan,
            )
        return row

    @property
    def outliers(self) -> Array:
        """The indices of the points that are set aside, in ascending order."""
        return outliers.indices(self.noise.outliers)

    def with_planet(self, other: "System") -> Self:
        """With the planet of another system too, and everything fitted again."""
        windows = np.concatenate([self.windows, other.windows])
        order = np.argsort(windows.sum(axis=1))
        # Two orbits at one period can cancel, and then fit anything. So neighbours share a border.
        lower, upper = order[:-1], order[1:]
        borders = np.array([windows[lower, 1], windows[upper, 0]])
        frequency = np.concatenate([self.orbits, other.orbits])[:, FREQUENCY]
        limits = np.array([[0.7, 0.3], [0.3, 0.7]]) @ [frequency[lower], frequency[upper]]
        windows[lower, 1] = np.minimum(borders[0], limits[0]).clip(windows[lower, 0])
        windows[upper, 0] = np.maximum(borders[1], limits[1]).clip(max=windows[upper, 1])
        system = replace(self, start=np.concatenate([self.orbits, other.orbits]), windows=windows)
        return system._settled(system.start)._restarted()

    def first(self, count: int) -> Self:
        """With only so many of its first planets, and everything fitted again."""
        kept = replace(self, start=self.orbits[:count], windows=self.windows[:count])
        return kept._settled(kept.start)

    def _settled(self, orbits: Array) -> Self:
        """From these orbits (J, 5), with every parameter of the null model free again."""
        optimizer, series, noise = self.noises.optimizer, self.series[None], self.noise
        for _ in range(2):
            start = orbits[None], noise
            (orbits,), noise = settled(
                optimizer, self.time, self.prior, series, start, self.windows[None]
            )
            left = series - signal_of(self.time, self.prior, orbits[None])
            again = self.noises.restarted(left, self.noises.afresh(left, noise))
            if not (again.loss < noise.loss - SETTLED).all():
                break
            noise = again
        return replace(self, start=orbits, noise=noise)

    def _restarted(self) -> Self:
        """After new starts of each orbit in turn: a shape that was fitted before the last planet
        was known may have stood in for that planet.
        """
        if len(self.start) == 1 or self.prior.transit_time is not None:
            return self
        time, prior, orbits, count = self.time, self.prior, self.orbits, len(self.start)
        each, whole = np.arange(count), self._beside(self.start)[1]
        seen = whole.seen(orbits[None, :, -1:] * kepler.unit_velocities(time, orbits)[None])[0]
        alone = replace(whole.take(0 * each), series=whole.series - seen.sum(axis=0) + seen)
        starts = np.tile(orbits, (2 * count + 1, 1, 1))
        starts[each, each] = from_the_bank(time, alone, prior, orbits[:, :1]).orbits[:, 0]
        starts[count + each, each, H : K + 1] = starts[-1, :, H : K + 1] = 0
        windows = np.tile(self.windows, (len(starts), 1, 1))
        found = fit_orbits(
            time, whole.take(np.zeros(len(starts), int)), prior, starts, windows, 2 * _STEPS
        )
        if (found.loss >= self._best.loss[0] - SETTLED).all():
            return self
        return self._settled(found.orbits[found.loss.argmin()])
