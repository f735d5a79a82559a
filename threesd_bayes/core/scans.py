"""Where the fit starts each non-linear nuisance parameter: from a scan across its prior."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance
from threesd_bayes.core.descent import Race
from threesd_bayes.core.linear import Fit, LeastSquares, chi_square, orthonormalize, project
from threesd_bayes.core.problem import Problem
from threesd_bayes.core.starts import TABLE_BYTES, Penalty

Settle = Callable[[Array, Array, Race | None], tuple[Array, Fit]]
"""Fits the nuisance of series from points. Gives the points and the fit, or a race's winners'."""

_ANGLE = 0.6  # radians between the signals of neighbouring nodes of a scan
_RIVALS, _ROUGHNESS = 3, 0.05


def _parabolas(values: Array) -> tuple[Array, Array]:
    """The linear and the square coefficient through each node and its neighbours; 0 at an end."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    left, right = padded[:, :-2], padded[:, 2:]
    pair = np.array([right - left, left + right - 2 * values]) / 2
    slope, curve = np.where(np.isfinite(pair), pair, 0)
    return slope, curve


def _dips(chi2: Array, penalty: Array) -> Array:
    """The places (R, 3), between the nodes, of the lowest dips of ``chi2 exp(penalty)`` (R, K).

    Each factor has its own parabola: their product is far from one where the penalty is steep.
    The fringes of a strong signal differ by less than the error of that, a share of the highest
    chi-square. Dips that are surely higher than the first are NaN.
    """
    with np.errstate(all="ignore"):  # a neighbour may be outside the model's domain
        cost = np.nan_to_num(np.log(chi2) + penalty, nan=np.inf, posinf=np.inf)
        padded = np.pad(cost, ((0, 0), (1, 1)), constant_values=np.inf)
        (slope, curve), (tilt, bend) = _parabolas(chi2), _parabolas(penalty)
        bowl = curve + chi2 * bend
        shift = np.where(bowl > 0, -(slope + chi2 * tilt) / (2 * bowl), 0).clip(-0.5, 0.5)
        depth = chi2 + shift * (slope + shift * curve)
        factor = np.exp(np.clip(penalty + shift * (tilt + shift * bend), -100, 100))
        depth = np.where(depth > 0, depth * factor, depth)
        depth[(cost >= padded[:, :-2]) | (cost > padded[:, 2:])] = np.inf
        best = np.argsort(depth, axis=1)[:, :_RIVALS]
        depth, shift = (np.take_along_axis(x, best, axis=1) for x in (depth, shift))
        scale = np.nanmax(chi2, axis=1, keepdims=True)
        close = depth - depth[:, :1] < _ROUGHNESS * (scale - depth[:, :1])
    close[:, 0] = True
    return np.where(close, best + shift, np.nan)


class Scan:
    """One non-linear nuisance parameter, such as a period, stepped across its prior.

    The other parameters stay at their prior medians. Nodes are spaced by how fast the signal
    turns, so that no local minimum falls between two of them.
    """

    def __init__(self, problem: Problem, index: int, covariance: Covariance) -> None:
        self.index, self._problem, self._covariance = index, problem, covariance
        sample = problem.draws[:, index]
        columns = problem.design(self._points(np.quantile(sample, [0.25, 0.5, 0.75])))[1]
        self._moves = (columns != columns[1]).any(axis=(0, 2))
        self.epochs = columns[:, self._moves].any(axis=(0, 1))
        """(N,): where the linear terms that it moves act."""
        self._others = LeastSquares(covariance, columns[1:2, ~self._moves])

        limit = max(TABLE_BYTES // (8 * columns.shape[2] * (1 + self._moves.sum())), 9)
        probes, arc, (low, high) = self._arc(sample)
        count = int(min((high - low) / _ANGLE + 1, limit))
        self.resolved = count < limit
        self.nodes = np.interp(np.linspace(low, high, count), arc, probes)
        self._penalty = Penalty(problem, self._points(self.nodes))
        parts = [self._signals(part) for part in np.array_split(self.nodes, count // 256 + 1)]
        self._offset, self._basis = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        self._overlap = np.einsum("kmn,kn->km", self._basis, self._offset[:, 0])

    def _arc(self, sample: Array) -> tuple[Array, Array, tuple[float, float]]:
        """Values, the angle that the signal has turned through at each, and the ends to scan.

        One draw in a hundred lies outside the sample, and a signal that the fit misses looks like
        a planet. So the scan goes half as far again on each side, in value or in angle.
        """
        inner, beyond = np.quantile(sample, np.linspace(0, 1, 65)), np.arange(1, 9) / 16
        beyond = np.ptp(inner) * beyond
        probes = np.concatenate([inner[0] - beyond[::-1], inner, inner[-1] + beyond])
        with np.errstate(all="ignore"):  # the far ends may be outside the model's domain
            speed = np.nan_to_num(self._speed(probes, 1e-7 * self._problem.spread[self.index]))
        arc = np.concatenate([[0], np.cumsum(np.diff(probes) * (speed[1:] + speed[:-1]) / 2)])
        arc += np.linspace(0, 8 * _ANGLE, len(arc))  # a few nodes even where nothing turns
        first, last = arc[len(beyond)], arc[-1 - len(beyond)]
        half = (last - first) / 2
        return probes, arc, (max(first - half, 0), min(last + half, arc[-1]))

    def elsewhere(self, values: Array, fitted: Array) -> Array:
        """The values (R, S) that lie in another dip than the fitted ones (R,); NaN for the rest."""
        ranks = np.arange(len(self.nodes))
        gap = np.interp(values, self.nodes, ranks) - np.interp(fitted, self.nodes, ranks)[:, None]
        return np.where(np.abs(gap) > 1, values, np.nan)

    def apart_from(self, other: "Scan") -> bool:
        """Whether the two move different linear terms."""
        return not (self._moves & other._moves).any()

    def _points(self, values: Array) -> Array:
        points = np.repeat(self._problem.centre[None], len(values), axis=0)
        points[:, self.index] = values
        return points

    def _signals(self, values: Array) -> tuple[Array, Array]:
        offset, columns = self._problem.design(self._points(values))
        moving = np.concatenate([offset - self._problem.offset, columns[:, self._moves]], axis=1)
        moving = np.nan_to_num(self._others(moving).innovations)
        return moving[:, :1].copy(), orthonormalize(moving[:, 1:])[0]

    def _speed(self, values: Array, step: float) -> Array:
        here, there = (
            orthonormalize(np.concatenate(self._signals(at)[::-1], axis=1))[0]
            for at in (values, values + step)
        )
        return np.linalg.norm(project(here, there)[1], axis=2).max(axis=1) / step

    def best(self, series: Array, carried: Array | None) -> Array:
        """The best value, then its close rivals or NaN (R, 3), for series (R, 1, N) that are free
        of the fixed offset.
        """
        left = self._others(series).innovations[:, 0]
        size, best = left.shape[1], []
        penalty, pieces = self._penalty(carried, len(left)), len(left) * self._overlap.size // 2**22
        for rows in np.array_split(np.arange(len(left)), min(pieces + 1, len(left))):
            part = left[rows]
            inside = (part @ self._basis.reshape(-1, size).T).reshape(
                len(part), *self._overlap.shape
            )
            chi2 = (part**2).sum(axis=1)[:, None] - 2 * part @ self._offset[:, 0].T
            chi2 += chi_square(self._offset) - ((inside - self._overlap) ** 2).sum(axis=2)
            # With the noise's scale free, the loss is size / 2 times the logarithm of chi2.
            relative = penalty[rows] - penalty[rows].min(axis=1, keepdims=True)
            best.append(_dips(np.maximum(chi2, 1e-300), 2 * relative / size))
        return np.interp(np.concatenate(best), np.arange(len(self.nodes)), self.nodes)


class Scans:
    """All the scans of a problem, under one covariance."""

    def __init__(self, problem: Problem, covariance: Covariance) -> None:
        self._problem = problem
        self._each = [Scan(problem, index, covariance) for index in problem.mean_index]
        self.resolved = all(scan.resolved for scan in self._each)
        pairs = combinations(self._each, 2)
        self._overlap = any(a.apart_from(b) and (a.epochs & b.epochs).any() for a, b in pairs)

    def start(self, series: Array, points: Array, carried: Array | None, settle: Settle) -> None:
        """Set the non-linear nuisance parameters of the points (R, D), for series (R, 1, N).

        A scan holds the others at their priors' medians, where a strong signal of theirs leaves
        much behind. So if signals overlap, each is scanned again, without the others' first fit.
        """
        problem, mean = self._problem, self._problem.varying_mean
        found = [scan.best(series - problem.offset, carried) for scan in self._each]
        for scan, values in zip(self._each, found, strict=True):
            points[:, scan.index] = values[:, 0]
        for scan, values in zip(self._each, found, strict=True):
            _challenge(series, points, scan.index, values[:, 1:], settle)
        if mean is None or not self._overlap:
            return
        first, fit = settle(series, points, None)
        points[:], centre = first, problem.centre[None]
        linear = fit.coefficients[:, 0, len(problem.columns) :]
        expected = problem.design(centre)[0][:, 0] - problem.offset  # what a scan subtracts
        for scan in self._each:
            others = expected - mean(centre, 0 * linear[:1], scan.index)
            alone = fit.residuals + (mean(first, linear, scan.index) + others)[:, None]
            rivals = scan.elsewhere(scan.best(alone, carried), points[:, scan.index])
            _challenge(series, points, scan.index, rivals, settle)


def _challenge(series: Array, points: Array, entry: int, rivals: Array, settle: Settle) -> None:
    """Where an entry has ``rivals`` (R, S) that are not NaN, fit from each and keep the best."""
    values = np.column_stack([points[:, entry], rivals])
    member, place = np.nonzero(np.isfinite(values) & np.isfinite(rivals).any(1, keepdims=True))
    if len(member):
        starts, race = points[member], Race(member, np.zeros(len(member)))
        starts[:, entry] = values[member, place]
        points[np.unique(member)] = settle(series[member], starts, race)[0]
