"""Orbits and the noise fitted together, for batches of series.

A flexible noise grows until it covers a planet, so peaks are also sought under noises that were not
fitted to the series. And a fit of the noise can stop at a false optimum, such as a rotation period
whose harmonics miss a peak, so a promising peak earns the null more starts.
"""

from dataclasses import replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit
from threesd_bayes.core.fit.newton import MultiStart
from threesd_bayes.core.fit.noise_starts import Restarts
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.planets import outliers
from threesd_bayes.planets.orbit_fit import Residuals, fit_orbits, signal_of
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.priors import OrbitPrior, Priors

SETTLED = 0.5
"""In log probability: a round of a fit, or another start, that gains less changes nothing."""
ROUNDS, STEPS = 8, 25
"""The most rounds, and the most steps of the orbits in each."""
_QUIETEST = 1e-3
"""Of the largest white variance: a point with none would take all the weight of a white noise."""
_DRIFTING = 3.0
"""In log likelihood: a free drift that gains less can take little of an orbit's evidence."""


class Noises:
    """For one null model. The likelihood ratio and the Bayes factor both rest on it.

    ``drift`` (Q, N) spans a part of the noise that may have any size. The rigid fits leave it free.
    """

    def __init__(
        self, optimizer: Optimizer, restarts: Restarts, drift: Array | None = None
    ) -> None:
        problem, self.optimizer, self.restarts = optimizer.problem, optimizer, restarts
        typical = problem.covariance(problem.centre[None])
        white = typical.white_variance()
        white = np.maximum(white, _QUIETEST * white.max()) if white.any() else white + 1
        self.white: Array = white[0]
        """(N,): the white variances at the priors' medians."""
        rigid = [typical] if isinstance(typical, Diagonal) else [typical, Diagonal(white)]
        columns = problem.columns if drift is None else np.vstack([problem.columns, drift])
        self._rigid = [LeastSquares(x, columns[None]) for x in rigid if self.are_free]
        self._steady = None if drift is None else LeastSquares(typical, problem.columns[None])

    @property
    def are_free(self) -> bool:
        """Whether the noise has parameters that a refit moves."""
        return bool(len(self.restarts.noise))

    @property
    def can_scale(self) -> bool:
        """Whether a refit can shrink the noise."""
        return self.are_free or self.optimizer.problem.scale_range is not None

    def rigid_fits(self, fit: LinearFit, white: bool = True) -> list[LinearFit]:
        """A fit's residuals under the priors' median noise, and under ``white``, rescaled."""
        left = fit.covariance.color(fit.innovations)
        return [solver(left, (1e-100, np.inf)) for solver in self._rigid[: 1 + white]]

    def without_drift(self, fit: LinearFit) -> tuple[Array, LinearFit] | None:
        """The first of the `rigid_fits` with no free drift, where that may have taken up an orbit.

        Gives the indices of those series too, or None if there are none.
        """
        if self._steady is None:
            return None
        left = fit.covariance.color(fit.innovations)
        free, held = (solver(left, (1e-100, np.inf)) for solver in (self._rigid[0], self._steady))
        members = np.flatnonzero(left.shape[2] / 2 * np.log(held.scale / free.scale) > _DRIFTING)
        return (members, held.take(members)) if len(members) else None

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

    def cost(self, series: Array, fitted: RobustFit) -> Array:
        """Minus the log evidence (R,) of fits of series (R, N), less a constant.

        The noise's parameters are integrated by Laplace's method.
        """
        if not self.are_free:
            return fitted.loss
        columns = outliers.unit_columns(fitted.outliers, series.shape[1])
        arrays = series[:, None], fitted.points, columns, self.restarts.noise
        return fitted.loss + np.linalg.slogdet(self.optimizer.information(*arrays))[1] / 2


def beside(
    optimizer: Optimizer, series: Array, signal: Array, noise: RobustFit
) -> tuple[LinearFit, Residuals, Array]:
    """Under the noises of T fits: the linear fit of what signals (T, N) leave of series (T, N), the
    residuals with the signals left in, and each signal's gain (T,) in log likelihood.

    The non-linear nuisance is free to first order in those residuals, as the linear one is.
    """
    fit = outliers.linear_fit(optimizer, series - signal, noise)
    left = Residuals.of(fit).clear_of(optimizer.mean_slopes(noise.points, fit))
    seen = left.seen(signal[:, None])[:, 0]
    return fit, replace(left, series=left.series + seen), np.vecdot(seen, seen / 2 + left.series)


def settled(
    optimizer: Optimizer,
    time: Array,
    prior: OrbitPrior | Priors,
    series: Array,
    start: tuple[Array, RobustFit],
    windows: Array,
    rounds: int = ROUNDS,
) -> tuple[Array, RobustFit]:
    """Fit the noise, the outliers and the orbits of series (T, N) in turn, until none gains.

    Gives orbits (T, J, 5), with frequencies in ``windows`` (T, J, 2), and the fit of what they
    leave. ``start`` holds the same.
    """
    active = np.arange(len(series))
    orbits, noise = start[0].copy(), start[1].take(active)
    for rounds_left in range(rounds, 0, -1):
        signal = signal_of(time, prior, orbits[active])
        left = series[active] - signal
        own = outliers.refit(optimizer, left, noise.points[active], noise.outliers[active])
        own = outliers.reviewed(optimizer, left, own)
        for name, values in vars(own).items():
            getattr(noise, name)[active] = values
        if rounds_left == 1:
            break
        _, residuals, gain = beside(optimizer, series[active], signal, own)
        fit = fit_orbits(time, residuals, prior, orbits[active], windows[active], STEPS)
        if not (going := fit.gain - gain > SETTLED).any():
            break
        active = active[going]
        orbits[active] = fit.orbits[going]
    return orbits, noise
