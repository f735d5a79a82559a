"""The gradient and the information of the negative log posterior, for the steps of a fit.

White, celerite and stationary noise go through compiled kernels, and any other through finite
differences.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.covariance.base import Covariance, Diagonal, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.fit.least_squares import LinearFit, log_volume, project
from threesd_bayes.core.fit.newton import LossDerivatives
from threesd_bayes.core.fit.problem import Problem
from threesd_bayes.core.kernels import dense, likelihood

# A prior's spline spans this many standard deviations each way, with 20 nodes to each.
_REACH, _NODES = 10, 401
_MOST_TABULATED = 64  # parameters: the table's cost grows as the square of their number
_AGREEMENT = 1e-4  # in log probability, between splines and graph: far below the fit's tolerance
_CHECKS = 64  # prior draws on which that is checked
_PROBES = 16  # prior draws that show which variances and terms each parameter moves

# Members times epochs in one evaluation. The model's graph holds dozens of arrays of that size,
# which then stay in the cache. A multiple of 16 members fills every lane.
_BLOCK_ENTRIES, _BLOCK_MULTIPLE = 2**15, 16

# Finite differences, in prior standard deviations. A second difference needs a longer step than a
# first, and no step may be so short beside the parameter itself that rounding swamps it.
_SECOND_STEP, _FIRST_STEP, _LEAST_RELATIVE_STEP = 1e-3, 1e-6, 1e-10

# A flat or convex log prior counts as this share of a normal one's curvature, and the diagonal is
# raised by this share of itself. Both keep the information positive definite.
_LEAST_CURVATURE, _RIDGE = 0.5, 1e-9


class PriorSlopes:
    """The log prior, with its first and second derivatives along the K ``free`` entries.

    Most log priors are a sum of one function of each parameter. Those are read from cubic splines,
    which are first checked against the model's graph on draws from the prior. Any other takes
    finite differences, at 2 K + 1 evaluations of the graph.
    """

    def __init__(self, problem: Problem, free: Array) -> None:
        self._problem, self._free, self._pieces = problem, free, None
        size, spread = len(problem.centre), problem.spread
        if problem.prior_sees_ancillary_series or size > _MOST_TABULATED or not (spread > 0).all():
            return
        grid = np.linspace(-_REACH, _REACH, _NODES)
        nodes = problem.centre + grid[:, None, None] * np.diag(spread)
        values = problem.log_prior(nodes.reshape(-1, size)).reshape(_NODES, size)
        if np.isfinite(values).all():
            values = values - values[_NODES // 2] * (1 - 1 / size)
            self._pieces = CubicSpline(np.arange(_NODES), values).c
            draws = problem.draws[:_CHECKS]
            if not np.allclose(self(draws)[0], problem.log_prior(draws), 0, _AGREEMENT):
                self._pieces = None

    def __call__(self, points: Array) -> tuple[Array, Array, Array]:
        """The value (R,), and the first and second derivatives (R, K), at points (R, D)."""
        if self._pieces is None:
            return self._differences(points)
        step = self._problem.spread * 2 * _REACH / (_NODES - 1)
        place = (points - self._problem.centre) / step + _NODES // 2
        inside = (place >= 0) & (place < _NODES - 1)
        node = np.where(inside, place, 0).astype(int)
        (a, b, c, d), x = self._pieces[:, node, np.arange(len(step))], place - node
        value = (((a * x + b) * x + c) * x + d).sum(axis=1)
        slope, bend = ((3 * a * x + 2 * b) * x + c) / step, (6 * a * x + 2 * b) / step**2
        slope, bend = slope[:, self._free], bend[:, self._free]
        if (far := ~inside.all(axis=1)).any():
            value[far], slope[far], bend[far] = self._differences(points[far])
        return value, slope, bend

    def _differences(self, points: Array) -> tuple[Array, Array, Array]:
        step = _SECOND_STEP * self._problem.spread[self._free]
        shifts = step[:, None] * np.eye(points.shape[1])[self._free]
        stencil = points[:, None] + np.concatenate([shifts, -shifts, 0 * shifts[:1]])
        values = self._problem.log_prior(stencil.reshape(-1, points.shape[1]))
        up, down, here = np.split(values.reshape(len(points), -1), [len(step), -1], axis=1)
        return here[:, 0], (up - down) / (2 * step), (up + down - 2 * here) / step**2


class NoiseSlopes:
    """The white variances and the terms of a noise, with their derivatives by K parameters.

    These are finite differences of the model's graph, with ``shifts`` (K, D) as the steps.
    Parameters that move no number in common, such as the jitters of several instruments, are
    stepped together (Curtis, Powell & Reid 1974, IMA J. Appl. Math. 13, 117). So `star_model`
    takes three evaluations, however many parameters it has.
    """

    def __init__(self, problem: Problem, shifts: Array) -> None:
        self._problem = problem
        self.kernel, self.epochs, _, central = ingredients(problem.covariance(problem.draws[:2]))
        """The compiled likelihood of this noise, and the epochs (N,) in the form that it takes."""
        self._term_shape = central.shape[1:]
        probes = problem.draws[:_PROBES]
        # Each parameter is given another draw's value, since a small step could round to nothing.
        stencil = np.where(shifts != 0, np.roll(probes, 1, axis=0)[:, None], probes[:, None])
        parts = self._evaluate(np.concatenate([probes[:, None], stencil], axis=1))
        white, terms = ((x[:, 1:] != x[:, :1]).any(axis=0) for x in parts)
        self._group = _disjoint_groups(np.hstack([white, terms]))
        self._shifts = np.zeros((self._group.max(initial=-1) + 2, shifts.shape[1]))
        np.add.at(self._shifts, 1 + self._group, shifts)
        self.of_white = np.flatnonzero(white.any(axis=1))
        """(W,): which of the K parameters move the white variances."""
        step = shifts.sum(axis=1, keepdims=True)
        self._white_scale, self._term_scale = (white / step)[self.of_white], terms / step

    def _evaluate(self, stencil: Array) -> tuple[Array, Array]:
        """At points (R, S, D): the white variances (R, S, N) and the terms, raveled (R, S, T)."""
        points = stencil.reshape(-1, stencil.shape[2])
        parts = ingredients(self._problem.covariance(points))[2:]
        white, terms = (
            np.broadcast_to(x, (len(points), *x.shape[1:])).reshape(*stencil.shape[:2], x[0].size)
            for x in parts
        )
        return white, terms

    def __call__(self, points: Array) -> tuple[tuple[Array, Array], Array, Array]:
        """At points (R, D): the ``noise`` that the kernel takes, and the derivatives of the white
        variances (R, W, N) and of the raveled terms (R, K, T).
        """
        white, terms = self._evaluate(points[:, None] + self._shifts)
        d_white = (white[:, 1:] - white[:, :1])[:, self._group[self.of_white]] * self._white_scale
        d_terms = (terms[:, 1:] - terms[:, :1])[:, self._group] * self._term_scale
        noise = packed(white[:, :1]), packed(terms[:, 0].reshape(len(points), *self._term_shape))
        return noise, packed(d_white), d_terms


def _disjoint_groups(moves: Array) -> Array:
    """A group (K,) for each row of flags (K, M), such that no two in a group share a flag."""
    group, taken = np.empty(len(moves), int), np.zeros(moves.shape, bool)
    for k, own in enumerate(moves):
        group[k] = (taken & own).any(axis=1).argmin()
        taken[group[k]] |= own
    return group


class Differentiator:
    """Derivatives of the negative log posterior, along the ``free`` entries of the points."""

    def __init__(self, problem: Problem, free: Array) -> None:
        self.problem, self.free, self.spread = problem, free, problem.spread[free]
        self._step = np.maximum(
            _FIRST_STEP * self.spread, _LEAST_RELATIVE_STEP * np.abs(problem.centre[free])
        )
        self._shifts = np.eye(len(problem.centre))[free]
        self._of_noise = np.flatnonzero(np.isin(free, problem.noise_index))
        moves_mean = np.isin(free, problem.mean_index) & (problem.varying_mean is not None)
        self._of_mean = np.flatnonzero(moves_mean)
        self._prior = PriorSlopes(problem, free)

    def mean_slopes(self, points: Array, coefficients: Array) -> Array:
        """(R, Q, N): the derivatives of the mean, whose varying columns have these coefficients."""
        mean = self.problem.varying_mean
        slopes = np.empty((len(points), len(self._of_mean), len(self.problem.offset)))
        for q, k in enumerate(self._of_mean):
            assert mean is not None
            shifted = points + self._step[k] * self._shifts[k]
            before, after = (mean(x, coefficients, self.free[k]) for x in (points, shifted))
            np.multiply(after - before, 1 / self._step[k], out=slopes[:, q])
        return slopes

    def with_prior(self, points: Array, data: LossDerivatives) -> LossDerivatives:
        """Add the log prior, its slope and a positive curvature along each free parameter."""
        value, slope, bend = self._prior(points)
        gradient, curvature = (
            data.gradient - slope,
            np.maximum(-bend, _LEAST_CURVATURE / self.spread**2),
        )
        information = data.information.copy()
        diagonal = np.einsum("rkk->rk", information)
        diagonal[:] = diagonal * (1 + _RIDGE) + curvature
        broken = ~np.isfinite(information.sum(axis=(1, 2)) + gradient.sum(axis=1))
        gradient[broken], information[broken] = 0, np.eye(len(self.free))
        return LossDerivatives(data.loss - value, gradient, information)

    def of_fit(
        self, points: Array, fit: LinearFit, held: bool, profiled: int = 0
    ) -> tuple[Array, Array]:
        """The likelihood's gradient (R, K) and information (R, K, K), for any covariance.

        Both come from finite differences of the innovations and their variances (Harvey 1989,
        Section 3.4.6). That costs one factorization for each noise parameter.
        """
        problem, errors, free = self.problem, fit.innovations, len(self.free)
        (batch, count, size), own = errors.shape, fit.basis.shape[1] - profiled
        d_errors, gradient = np.zeros((batch, free, count, size)), np.zeros((batch, free))
        information = np.zeros((batch, free, free))
        if len(self._of_mean):
            slopes = self.mean_slopes(points, fit.coefficients[:, 0, len(problem.columns) : own])
            d_errors[:, self._of_mean, 0] = -fit.covariance.whiten(slopes)
        if len(self._of_noise) and not held:
            basis = fit.basis[:, : own if problem.restricted else 0]
            basis = np.broadcast_to(basis, (batch, *basis.shape[1:]))
            colored = fit.covariance.color(np.concatenate([errors, basis], axis=1))
            d_log_variance = np.zeros((batch, free, size))
            for k in self._of_noise:
                step = self._step[k]
                covariance = problem.covariance(points + step * self._shifts[k])
                d_log_variance[:, k] = (covariance.variance / fit.covariance.variance - 1) / step
                seen = covariance.whiten(colored)
                d_errors[:, k] += (seen[:, :count] - errors) / step
                gradient[:, k] = count * ((seen[:, count:] - basis) * basis).sum(axis=(1, 2)) / step
            squares = (errors**2).sum(axis=1) / fit.scale[:, None]
            gradient += np.einsum("rkn,rn->rk", d_log_variance, count - squares) / 2
            d_errors += d_log_variance[:, :, None] * errors[:, None] / 2
            information += count / 2 * d_log_variance @ d_log_variance.transpose(0, 2, 1)
        gradient += np.einsum("rkmn,rmn->rk", d_errors, errors) / fit.scale[:, None]
        outside = project(fit.basis, d_errors.reshape(batch, -1, size))[1].reshape(batch, free, -1)
        return gradient, information + outside @ outside.swapaxes(1, 2) / fit.scale[:, None, None]

    @cached_property
    def _noise(self) -> NoiseSlopes:
        return NoiseSlopes(self.problem, (self._step[:, None] * self._shifts)[self._of_noise])

    def fused(self, points: Array, own: Array, varying: int, profiled: int) -> LossDerivatives:
        """The likelihood's loss and derivatives, for a noise that has `ingredients`.

        It costs about three factorizations, however many parameters there are. ``own`` (R, C, N)
        holds the ``varying`` columns, then the ``profiled`` ones, then the series.
        """
        size = _BLOCK_MULTIPLE * max(_BLOCK_ENTRIES // (_BLOCK_MULTIPLE * own.shape[2]), 1)
        parts = [
            self._fused_block(points[r : r + size], own[r : r + size], varying, profiled)
            for r in range(0, len(points), size)
        ]
        return LossDerivatives(*map(np.concatenate, zip(*parts, strict=True)))

    def _fused_block(
        self, points: Array, own: Array, varying: int, profiled: int
    ) -> LossDerivatives:
        problem, batch, free = self.problem, len(points), len(self.free)
        noise, d_white, of_terms = self._noise(points)
        kernel, epochs = self._noise.kernel, self._noise.epochs
        d_terms = np.zeros((batch, free, of_terms.shape[2]))
        d_terms[:, self._of_noise] = of_terms
        fixed = len(problem.columns)
        counts = (fixed + varying) * problem.restricted, fixed + varying + profiled
        results = np.empty((batch, 1, 1 + free)), np.empty((batch, free, free))
        coefficients, d_mean = np.empty((batch, 1, counts[1])), np.empty((batch, 0, len(epochs)))

        def run(d_terms: Array) -> None:
            index = self._of_noise[self._noise.of_white]
            slopes = d_white, index, packed(d_terms), d_mean, self._of_mean
            kernel(
                epochs,
                noise,
                slopes,
                packed(problem.columns),
                own,
                counts,
                (*results, coefficients),
            )

        if len(self._of_mean):
            run(d_terms[:, :0])
            d_mean = self.mean_slopes(points, coefficients[:, 0, fixed : fixed + varying])
        run(d_terms)
        loss = results[0][:, 0, 0]
        if varying and problem.restricted:
            loss = loss - log_volume(project(problem.columns[None], own[:, :varying])[1]) / 2
        return LossDerivatives(loss, results[0][:, 0, 1:], results[1])


def ingredients(covariance: Covariance) -> tuple[Callable, Array, Array, Array]:
    """The compiled likelihood of a `Diagonal`, `Semiseparable` or `Stationary` covariance, and what
    that takes: the lags or times (N,), the white variances (R, N) and the terms (R, K, 4 or 8).
    """
    if isinstance(covariance, Stationary):
        kernel = partial(dense.loglike_and_grad, packed(covariance.loadings))
        return kernel, packed(covariance.time), covariance.white, covariance.terms
    if isinstance(covariance, Semiseparable):
        return likelihood.loglike_and_grad, covariance.lag, covariance.white, covariance.terms
    assert isinstance(covariance, Diagonal)
    white = covariance.variance
    return likelihood.loglike_and_grad, np.zeros(white.shape[1]), white, np.empty((1, 0, 4))
