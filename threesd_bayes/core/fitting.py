"""The fit of Algorithm 1 (rows 2, 9 and 12), for a batch of series at once.

It is one deterministic function of each series: tables drawn from the priors give a start, and
Fisher scoring refines it. Linear terms are solved exactly at every step, without their priors.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance, Diagonal
from threesd_bayes.core.linear import Fit, LeastSquares, misfit, project
from threesd_bayes.core.problem import Problem
from threesd_bayes.core.starts import NoiseTable, Scan

_STEPS = 40
_TOLERANCE = 0.005  # in log probability: a tenth of a standard error from the optimum
_BATCH_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Estimate:
    """The outcome of the fit for R series."""

    points: Array
    """(R, D): the non-linear parameters, unconstrained."""
    fit: Fit
    converged: Array
    loss: Array
    """(R,): the negative log probability, likelihood and prior together, less a constant."""
    information: Array | None = None
    """(R, D, D): the curvature of the loss, as far as the search has learned it."""


def _overwrite(target: Any, index: Array, source: Any, batch: int) -> None:
    """Copy the arrays of one fit into some members of another, leaving shared ones alone."""
    for field in fields(target):
        old, new = getattr(target, field.name), getattr(source, field.name)
        if old is new or field.name == "partner":
            continue
        if isinstance(old, Covariance):
            _overwrite(old, index, new, batch)
        elif len(old) == batch:
            old[index] = new


def _some(fit: Fit, index: Array) -> Fit:
    """Members at increasing indices, without a copy if that is all of them."""
    return fit if len(index) == len(fit) else fit.take(index)


def _secant(information: Array, step: Array, change: Array) -> Array:
    """The BFGS correction that makes the curvature along the last step the one that was seen."""
    pushed = (information @ step[:, :, None])[:, :, 0]
    expected, seen = (step * pushed).sum(axis=1), (step * change).sum(axis=1)
    usable = (seen > 0.1 * expected) & (expected > 0) & (expected < 4)
    added, removed = (np.where(usable, 1 / x, 0)[:, None, None] for x in (seen, expected))
    return (
        information
        + added * change[:, None] * change[..., None]
        - removed * pushed[:, None] * pushed[..., None]
    )


class Fitter:
    """Fits a `Problem` to series."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._centre, self._spread = problem.centre, problem.spread
        self._central = problem.covariance(self._centre[None])
        self._step = np.maximum(1e-6 * self._spread, 1e-10 * np.abs(self._centre))
        self._fixed = LeastSquares(self._central, problem.columns[None], problem.restricted)

        arrays = (getattr(self._central, field.name) for field in fields(self._central))
        member = sum(array.nbytes for array in arrays)
        member += 3 * problem.design(self._centre[None])[1].nbytes + 8 * len(self._centre)
        self._member_bytes = member
        searched = len(problem.noise_index) + len(problem.mean_index)
        if not searched and problem.varying is None:
            member = 64 * len(problem.offset)
        self.batch = int(np.clip(_BATCH_BYTES // (member * (1 + searched // 4)), 1, 1024))
        """How many series to fit at once for the memory to stay bounded."""

    @cached_property
    def scans(self) -> list[Scan]:
        """The starts of the non-linear nuisance parameters."""
        return [Scan(self.problem, j, self._central) for j in self.problem.mean_index]

    @cached_property
    def _table(self) -> NoiseTable:
        return NoiseTable(self.problem, self._member_bytes, isinstance(self._central, Diagonal))

    def __call__(
        self, series: Array, carried: Array | None = None, covariance: Covariance | None = None
    ) -> Estimate:
        """Fit series (R, M, N); the M series of a member share their non-linear parameters.

        ``carried`` (R, C) replaces the last entries of the points. With a ``covariance``, the
        noise is held at it and only the nuisance is fitted.
        """
        problem = self.problem
        points = np.repeat(self._centre[None], len(series), axis=0)
        if carried is not None:
            points[:, -carried.shape[1] :] = carried
        for scan in self.scans:
            points[:, scan.index] = scan.best(series - problem.offset, carried)

        free = problem.mean_index
        if covariance is None and len(problem.noise_index):
            left = series - problem.offset
            if problem.varying is not None:
                left = self.solve(series, points, self._central).residuals
            points[:, problem.noise_index] = self._table.best(left, carried)
            free = np.union1d(free, problem.noise_index)

        return self._search(series, points, free, covariance, None)

    def refit(
        self,
        series: Array,
        start: Array,
        extra: Array,
        covariance: Covariance | None = None,
        information: Array | None = None,
    ) -> Estimate:
        """Fit the noise again from points ``start`` (R, D), with ``extra`` columns (R, E, N).

        The extra columns come last in the fit. They are held at their best, never integrated out,
        so the loss compares with that of a fit without them. The non-linear nuisance parameters
        stay where they start. The ``information`` of the fit that gave the start saves steps.
        """
        free = np.setdiff1d(self.problem.noise_index, self.problem.mean_index)
        free = free if covariance is None else free[:0]
        return self._search(series, start.copy(), free, covariance, extra)

    def _search(
        self,
        series: Array,
        points: Array,
        free: Array,
        held: Covariance | None,
        extra: Array | None,
    ) -> Estimate:
        with np.errstate(all="ignore"):  # a trial step may leave the model's domain
            fit = self.solve(series, points, held, extra)
            converged = np.ones(len(series), dtype=bool)
            if len(free):
                fit, converged = self._refine(series, points, fit, free, held, extra)
            loss = misfit(fit) - self.problem.log_prior(points)
        if self.problem.noise is not None and held is None:
            fit = replace(fit, noise=self.problem.noise(points))
        return Estimate(points, fit, converged, loss)

    def solve(
        self, series: Array, points: Array, held: Covariance | None, extra: Array | None = None
    ) -> Fit:
        """The linear part of the fit, at given points."""
        problem = self.problem
        offset, columns = problem.design(points)
        linear, profiled = problem.varying is None, 0 if extra is None else extra.shape[1]
        if extra is not None:
            columns = np.broadcast_to(columns, (len(extra), *columns.shape[1:]))
            columns = np.concatenate([columns, extra], axis=1)
        if held is not None:
            return LeastSquares(held, columns)(series - offset)
        if len(problem.noise_index):
            solver = LeastSquares(problem.covariance(points), columns, problem.restricted, profiled)
            return replace(solver(series - offset), restriction=solver.restriction(linear))
        solver = self._fixed
        if profiled or not linear:
            solver = LeastSquares(self._central, columns, problem.restricted, profiled)
        return solver(series - offset, problem.scale_range)

    def _refine(
        self,
        series: Array,
        points: Array,
        fit: Fit,
        free: Array,
        held: Covariance | None,
        extra: Array | None,
    ) -> tuple[Fit, Array]:
        """Take scoring steps, in place, until each series has converged."""
        loss = misfit(fit) - self.problem.log_prior(points)
        radius = np.ones(len(series))  # of the trust region, in prior standard deviations
        direction = np.zeros((len(series), len(free)))
        gain = np.full(len(series), np.inf)
        slope, stride = np.zeros((2, *direction.shape))  # before and along the last step
        moved = np.flatnonzero(np.isfinite(loss))
        gain[~np.isfinite(loss)] = 0
        profiled = 0 if extra is None else extra.shape[1]
        for _ in range(_STEPS):
            if len(moved):
                part = _some(fit, moved)
                gradient, information = self.score(points[moved], part, free, held, profiled)
                information = _secant(information, stride[moved], gradient - slope[moved])
                slope[moved] = gradient
                step = -np.linalg.solve(information, gradient[..., None])[..., 0]
                direction[moved], gain[moved] = step, -(step * gradient).sum(axis=1) / 2
            length = np.abs(direction / self._spread[free]).max(axis=1)
            fraction = np.minimum(1, radius / length)
            active = np.flatnonzero(gain * fraction > _TOLERANCE)
            if not len(active):
                break
            trial = points[active]
            trial[:, free] += fraction[active, None] * direction[active]
            own = None if extra is None else extra[active]
            trial_fit = self.solve(series[active], trial, held and held.take(active), own)
            trial_loss = misfit(trial_fit) - self.problem.log_prior(trial)
            better = np.flatnonzero(trial_loss < loss[active])
            taken = (fraction * length)[active]
            radius[active] = taken / 3
            moved = active[better]
            radius[moved] = np.maximum(2 * taken[better], 0.1)
            stride[moved] = (trial[better] - points[moved])[:, free]
            surprise = loss[moved] - trial_loss[better] - gain[moved]
            points[moved], loss[moved] = trial[better], trial_loss[better]
            if len(moved) == len(series):
                fit = trial_fit
            elif len(moved):
                _overwrite(fit, moved, _some(trial_fit, better), len(series))
            # A short step that gained what was foreseen has arrived: no need to score again.
            arrived = (gain[moved] < 20 * _TOLERANCE) & (surprise**2 < _TOLERANCE * gain[moved] / 2)
            arrived &= fraction[moved] == 1
            gain[moved[arrived]], moved = 0, moved[~arrived]
        converged = np.isfinite(loss)
        converged[active] = False
        return replace(fit), converged

    def score(
        self,
        points: Array,
        fit: Fit,
        free: Array,
        held: Covariance | None = None,
        profiled: int = 0,
    ) -> tuple[Array, Array]:
        """The gradient (R, K) and the information (R, K, K) of the negative log posterior.

        Both come from finite differences of the innovations and their variances, which serves
        every kind of covariance alike (Harvey 1989, Section 3.4.6).
        """
        problem, errors = self.problem, fit.innovations
        batch, count, size = errors.shape
        residuals = fit.covariance.color(errors)
        d_errors: Array = np.zeros((batch, len(free), count, size))
        d_log_variance = np.zeros((batch, len(free), size))
        own = fit.basis.shape[1] - profiled
        linear = fit.coefficients[:, 0, len(problem.columns) : own]
        basis = fit.basis[:, : own if problem.restricted and held is None else 0]
        integrated = fit.covariance.color(basis) if basis.size else None
        d_restriction = np.zeros((batch, len(free)))
        for k, j in enumerate(free):
            step, shifted = self._step[j], points.copy()
            shifted[:, j] += step
            if held is None and j in problem.noise_index:
                covariance = problem.covariance(shifted)
                d_log_variance[:, k] = (covariance.variance / fit.covariance.variance - 1) / step
                d_errors[:, k] = (covariance.whiten(residuals) - errors) / step
                if integrated is not None:
                    change = covariance.whiten(integrated) - basis
                    d_restriction[:, k] = 2 * (change * basis).sum(axis=(1, 2)) / step
            if problem.varying_mean is not None and j in problem.mean_index:
                before, after = (problem.varying_mean(x, linear, j) for x in (points, shifted))
                change = (before - after) / step
                d_errors[:, k] += fit.covariance.whiten(change[:, None])

        gradient = np.einsum("rkmn,rmn->rk", d_errors, errors) / fit.scale[:, None]
        gradient += count * (d_log_variance.sum(axis=2) + d_restriction) / 2
        d_errors += d_log_variance[:, :, None] * errors[:, None] / 2
        d_errors = project(fit.basis, d_errors.reshape(batch, -1, size))[1]
        d_errors = d_errors.reshape(batch, len(free), -1)
        information = d_errors @ d_errors.transpose(0, 2, 1) / fit.scale[:, None, None]
        information += count / 2 * d_log_variance @ d_log_variance.transpose(0, 2, 1)

        slope, curvature = self._prior_shape(points, free)
        diagonal = np.arange(len(free))
        information[:, diagonal, diagonal] *= 1 + 1e-9
        information[:, diagonal, diagonal] += curvature
        gradient -= slope
        broken = ~np.isfinite(information.sum(axis=(1, 2)) + gradient.sum(axis=1))
        gradient[broken], information[broken] = 0, np.eye(len(free))
        return gradient, information

    def _prior_shape(self, points: Array, free: Array) -> tuple[Array, Array]:
        """The slope and a positive curvature of the log prior along each free parameter."""
        step = 1e-3 * self._spread[free]
        shifts = np.zeros((len(free), points.shape[1]))
        shifts[np.arange(len(free)), free] = step
        stencil = points[:, None] + np.concatenate([shifts, -shifts, 0 * shifts[:1]])
        values = self.problem.log_prior(stencil.reshape(-1, points.shape[1]))
        up, down, here = np.split(values.reshape(len(points), -1), [len(free), -1], axis=1)
        curvature = np.maximum((2 * here - up - down) / step**2, 0.5 / self._spread[free] ** 2)
        return (up - down) / (2 * step), curvature
