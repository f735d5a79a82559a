"""The fit of Algorithm 1 (rows 2, 9 and 12), for a batch of series at once.

It is one deterministic function of each series: tables drawn from the priors give a start, and
Newton steps refine it. Linear terms are solved exactly at every step, without their priors.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance, Diagonal, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.fit.derivatives import Differentiator
from threesd_bayes.core.fit.least_squares import (
    LeastSquares,
    LinearFit,
    misfit,
    project,
    side_by_side,
)
from threesd_bayes.core.fit.newton import LossDerivatives, MultiStart, minimize
from threesd_bayes.core.fit.noise_starts import Resonance, Table, prior_table, resonances
from threesd_bayes.core.fit.nuisance_starts import Scans
from threesd_bayes.core.fit.problem import Problem

_BATCH_BYTES = 2**24  # of one batch's largest arrays, so that they stay in the processor's cache
_LARGEST_BATCH = 1024  # beyond this, Python's overhead is already negligible
_LAST_GAIN = 0.05  # in log probability; a step that predicts this much leaves a small part of it
_MEAN_LAST_GAIN = 10 * _LAST_GAIN  # the loss is far nearer to a parabola in the mean
_SURPRISE = 4 * _LAST_GAIN  # a last step that misses its prediction by this much is taken again


@dataclass(frozen=True, eq=False)
class Optimum:
    """The outcome of the fit for R series."""

    points: Array
    """(R, D): the non-linear parameters, unconstrained."""
    fit: LinearFit
    converged: Array
    loss: Array
    """(R,): the negative log probability, likelihood and prior together, less a constant."""


def _bytes(value: object) -> int:
    """The size of the arrays that an object holds."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    parts = vars(value).values() if isinstance(value, Covariance) else value
    return sum(map(_bytes, parts)) if isinstance(parts, Iterable) else 0


class Optimizer:
    """Fits a `Problem` to series."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._centre = problem, problem.centre
        self._central = problem.covariance(self._centre[None])
        self._fixed = LeastSquares(self._central, problem.columns[None], problem.restricted)
        pair = problem.covariance(problem.draws[:2])  # which shows any columns that differ
        self._fused = isinstance(pair, Diagonal | Semiseparable | Stationary)
        self.is_dense = bool(self._central.full_matrices)
        """Whether the covariance is a full matrix, whose cost grows as N cubed."""
        self._differentiators: dict[bytes, Differentiator] = {}
        # A parameter that also moves the mean keeps the start that its `Scan` gives.
        self._of_noise = np.setdiff1d(problem.noise_index, problem.mean_index)

        member = _bytes(self._central) + 3 * problem.design(self._centre[None])[1].nbytes
        self._member_bytes = member = member + 8 * len(self._centre)
        searched = len(problem.noise_index) + len(problem.mean_index)
        if not searched and problem.varying is None:
            member = 64 * len(problem.offset)
        member = member // 2 if self._fused and not self.is_dense else member * (1 + searched // 4)
        self.batch = int(np.clip(_BATCH_BYTES // member, 1, _LARGEST_BATCH))
        """How many series to fit at once for the memory to stay bounded."""

    @cached_property
    def scans(self) -> Scans:
        """The starts of the non-linear nuisance parameters."""
        return Scans(self.problem, self._central)

    @cached_property
    def resonances(self) -> list[Resonance]:
        """The starts of the noise parameters that act as periods."""
        if isinstance(self._central, Diagonal):
            return []
        return resonances(self.problem, self._of_noise, self._member_bytes)

    @property
    def resolved(self) -> bool:
        """Whether every scan is as fine as its parameter needs."""
        return self.scans.resolved and all(scan.resolved for scan in self.resonances)

    @cached_property
    def _table(self) -> Table:
        white = isinstance(self._central, Diagonal)
        return prior_table(self.problem, self._of_noise, self._member_bytes, white)

    def __call__(
        self,
        series: Array,
        ancillary_series: Array | None = None,
        covariance: Covariance | None = None,
    ) -> Optimum:
        """Fit series (R, M, N); the M series of a member share their non-linear parameters.

        ``ancillary_series`` (R, C) replaces the last entries of the points. With a
        ``covariance``, the noise is held at it and only the nuisance is fitted.
        """
        problem = self.problem
        points = np.repeat(self._centre[None], len(series), axis=0)
        if ancillary_series is not None:
            points[:, -ancillary_series.shape[1] :] = ancillary_series
        self.scans.start(series, points, ancillary_series, self._fit_nuisance)

        if covariance is not None or not len(problem.noise_index):
            return self._search(series, points, problem.mean_index, covariance, None, None)[1]

        left = series - problem.offset
        if problem.varying is not None:
            left = self.solve(series, points, self._central).residuals
        points[:, self._of_noise] = self._table.best(left, ancillary_series)[:, self._of_noise]
        free = np.union1d(problem.mean_index, problem.noise_index)
        if not self.resonances:
            return self._search(series, points, free, None, None, None)[1]

        def better(points: Array, scans: list[Resonance], scanned: Array) -> Optimum:
            """The fit from the points, or that from their scans."""
            member = np.arange(len(series)).repeat(2)
            starts, multistart = points[member], MultiStart(member, np.zeros(len(member)))
            for scan in scans:
                starts[1::2, scan.index] = scan.best(scanned, ancillary_series)
            return self._search(series[member], starts, free, None, None, multistart)[1]

        found = better(points, self.resonances, left)
        if len(self.resonances) > 1:  # one strong signal hides another, until it is weighted out
            for scan in self.resonances:
                found = better(found.points, [scan], found.fit.weighted)
        return found

    def _fit_nuisance(
        self, series: Array, points: Array, multistart: MultiStart | None
    ) -> tuple[Array, LinearFit]:
        best = self._search(
            series, points, self.problem.mean_index, self._central, None, multistart
        )[1]
        return best.points, best.fit

    def refit(self, series: Array, start: Array, extra: Array) -> Optimum:
        """Fit the model again from points ``start`` (R, D), with ``extra`` columns (R, E, N).

        The extra columns come last in the fit. They are held at their best, never integrated out,
        so the loss compares with that of a fit without them.
        """
        return self.best_refit(series, start, extra, None)[1]

    def best_refit(
        self, series: Array, start: Array, extra: Array, multistart: MultiStart | None
    ) -> tuple[Array, Optimum]:
        """`refit` from several starts, of which only the best in each group is finished.

        Returns the indices of those winners, and their fits.
        """
        free = np.union1d(self.problem.mean_index, self.problem.noise_index)
        return self._search(series, start.copy(), free, None, extra, multistart)

    def information(self, series: Array, points: Array, extra: Array, entries: Array) -> Array:
        """The curvature (R, K, K) of the loss of a `refit` at its points, along some entries."""
        free = np.union1d(self.problem.mean_index, self.problem.noise_index)
        derivatives = self._derivatives(series, points, self._differentiator(free), None, extra)
        with np.errstate(all="ignore"):  # a fit may have left the model's domain
            whole = derivatives(np.arange(len(series)), points).information
        own = np.searchsorted(free, entries)
        return whole[:, own][:, :, own]

    def _search(
        self,
        series: Array,
        points: Array,
        free: Array,
        held: Covariance | None,
        extra: Array | None,
        multistart: MultiStart | None,
    ) -> tuple[Array, Optimum]:
        """Minimize the loss over the ``free`` entries; returns the winners' indices and fits."""

        def solved(kept: Array, points: Array) -> tuple[LinearFit, Array]:
            own = slice(None) if multistart is None else kept
            fit = self.solve(series[own], points, held, None if extra is None else extra[own])
            return fit, misfit(fit) - self.problem.log_prior(points)

        kept, converged = np.arange(len(series)), np.ones(len(series), dtype=bool)
        with np.errstate(all="ignore"):  # a trial step may leave the model's domain
            if not len(free):
                fit, loss = solved(kept, points)
                kept = kept if multistart is None else multistart.winners(loss)
                points, fit, loss, converged = (
                    points[kept],
                    fit.take(kept),
                    loss[kept],
                    converged[kept],
                )
            else:
                differentiator = self._differentiator(free)
                derivatives = self._derivatives(series, points, differentiator, held, extra)
                of_noise = held is None and len(self.problem.noise_index)
                last_gain = _LAST_GAIN if of_noise else _MEAN_LAST_GAIN
                found = minimize(
                    derivatives, kept, points, free, differentiator.spread, last_gain, multistart
                )
                kept = kept if multistart is None else multistart.winners(found.loss)
                points, checked, predicted, converged = (values[kept] for values in found)
                fit, loss = solved(kept, points)
                surprised = np.isfinite(predicted) & ~(np.abs(loss - predicted) < _SURPRISE)
                if len(rest := np.flatnonzero(surprised)):
                    found = minimize(
                        derivatives, kept[rest], checked[rest], free, differentiator.spread, 0.0
                    )
                    points[rest], converged[rest] = found.points, found.converged
                    fit, loss = solved(kept, points)
        if self.problem.noise is not None and held is None:
            fit = replace(fit, noise=self.problem.noise(points))
        return kept, Optimum(points, fit, converged, loss)

    def solve(
        self, series: Array, points: Array, held: Covariance | None, extra: Array | None = None
    ) -> LinearFit:
        """The linear part of the fit, at given points."""
        problem = self.problem
        linear, profiled = problem.varying is None, 0 if extra is None else extra.shape[1]
        offset, columns = problem.offset, [problem.columns[None]]
        if problem.varying is not None:
            own, more = problem.varying(points)
            offset, columns = (offset + own)[:, None], [*columns, more]
        if extra is not None:
            columns.append(extra)
        if held is not None:
            return LeastSquares(held, columns)(series - offset)
        if len(problem.noise_index):
            solver = LeastSquares(problem.covariance(points), columns, problem.restricted, profiled)
            return replace(solver(series - offset), restriction=solver.restriction(linear))
        solver = self._fixed
        if profiled or not linear:
            solver = LeastSquares(self._central, columns, problem.restricted, profiled)
        return solver(series - offset, problem.scale_range)

    def mean_slopes(self, points: Array, fit: LinearFit) -> Array:
        """(R, K, N): what a prior's width in each non-linear nuisance parameter adds to a fit."""
        problem = self.problem
        if problem.varying is None or not len(problem.mean_index):
            return np.empty((len(points), 0, len(problem.offset)))
        count = problem.varying(points[:1])[1].shape[1]
        coefficients = fit.coefficients[:, 0, len(problem.columns) :][:, :count]
        differentiator = self._differentiator(problem.mean_index)
        return differentiator.mean_slopes(points, coefficients) * differentiator.spread[:, None]

    def _differentiator(self, free: Array) -> Differentiator:
        if (key := free.tobytes()) not in self._differentiators:
            self._differentiators[key] = Differentiator(self.problem, free)
        return self._differentiators[key]

    def _derivatives(
        self,
        series: Array,
        start: Array,
        differentiator: Differentiator,
        held: Covariance | None,
        extra: Array | None,
    ) -> Callable[[Array, Array], LossDerivatives]:
        """The function that `minimize` evaluates, by the fastest route that applies."""
        problem, profiled = self.problem, 0 if extra is None else extra.shape[1]

        def general(members: Array, points: Array) -> LossDerivatives:
            own = None if extra is None else extra[members]
            fit = self.solve(series[members], points, held and held.take(members), own)
            slopes = differentiator.of_fit(points, fit, held is not None, profiled)
            return differentiator.with_prior(points, LossDerivatives(misfit(fit), *slopes))

        if held is not None or not self._fused or not len(problem.noise_index):
            return general

        # A large offset would cost the products of the columns their precision.
        left = project(problem.columns[None], series - problem.offset)[1]

        def stacked(members: Array | slice, points: Array) -> Array:
            parts = [left[members]] if extra is None else [extra[members], left[members]]
            if problem.varying is not None:
                offset, columns = problem.varying(points)
                parts = [columns, *parts[:-1], parts[-1] - offset[:, None]]
            return side_by_side(parts)

        moves = np.isin(differentiator.free, problem.mean_index).any()
        steady = None if moves else stacked(slice(None), start)

        def fused(members: Array, points: Array) -> LossDerivatives:
            own = stacked(members, points) if steady is None else steady[members]
            varying = own.shape[1] - series.shape[1] - profiled
            return differentiator.with_prior(
                points, differentiator.fused(points, own, varying, profiled)
            )

        return fused

    def score(
        self, points: Array, fit: LinearFit, free: Array, held: Covariance | None = None
    ) -> tuple[Array, Array]:
        """The gradient (R, K) and the information (R, K, K) of the negative log posterior."""
        differentiator = self._differentiator(free)
        slopes = differentiator.of_fit(points, fit, held is not None)
        return differentiator.with_prior(points, LossDerivatives(misfit(fit), *slopes))[1:]
