"""Starting points for the fit, from tables that depend on the priors and not on the series."""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance, Diagonal
from threesd_bayes.core.linear import LeastSquares, chi_square, orthonormalize, project
from threesd_bayes.core.problem import Problem

_TABLE_BYTES = 2**27
_ANGLE = 0.6  # radians between the signals of neighbouring nodes of a scan


class _Penalty:
    """Minus the log prior of some nodes, with each series' own carried ones where they count."""

    def __init__(self, problem: Problem, nodes: Array) -> None:
        self._problem, self._nodes, self._shared = problem, nodes, -problem.log_prior(nodes)

    def __call__(self, carried: Array | None, count: int) -> Array:
        if carried is None or not self._problem.prior_sees_carried:
            return np.broadcast_to(self._shared, (count, len(self._nodes)))
        nodes, penalties = self._nodes.copy(), []
        for own in carried:
            nodes[:, -len(own) :] = own
            penalties.append(-self._problem.log_prior(nodes))
        return np.array(penalties)


class NoiseTable:
    """Covariances at a fixed set of prior draws; a series starts at the most probable."""

    def __init__(self, problem: Problem, member_bytes: int, white: bool) -> None:
        self.index = np.setdiff1d(problem.noise_index, problem.mean_index)
        """A parameter that also moves the mean keeps the start that its `Scan` gives."""
        self._columns = problem.columns[None]
        count = 2 ** (len(self.index) + (4 if white else 2))  # white nodes cost almost nothing
        count = min(count, len(problem.draws), max(_TABLE_BYTES // member_bytes, 4))
        self._nodes = np.repeat(problem.centre[None], count, axis=0)
        self._nodes[1:, self.index] = problem.draws[: count - 1, self.index]
        self._penalty = _Penalty(problem, self._nodes)
        self._covariances = covariances = problem.covariance(self._nodes)
        solver = LeastSquares(covariances, self._columns, problem.restricted)
        self._volume = np.log(covariances.variance).sum(axis=1) + solver.restriction(True)
        weighted = covariances.whiten(solver.basis, transpose=True)
        self._weighted = weighted.reshape(-1, weighted.shape[2]).T
        self._each = [covariances.take(slice(k, k + 1)) for k in range(0 if white else count)]

    def best(self, series: Array, carried: Array | None) -> Array:
        """The noise parameters (R, len(index)) for series (R, M, N)."""
        left, covariances = project(self._columns, series)[1], self._covariances
        if isinstance(covariances, Diagonal):
            chi2 = (left**2).sum(axis=1) @ (1 / covariances.variance.T)
        else:
            chi2 = np.stack([chi_square(one.whiten(left)) for one in self._each], axis=1)
        inside = left.reshape(-1, left.shape[2]) @ self._weighted
        inside = inside.reshape(*left.shape[:2], len(covariances), self._columns.shape[1])
        chi2 = chi2 - np.einsum("rmkp,rmkp->rk", inside, inside)
        loss = (chi2 + series.shape[1] * self._volume) / 2 + self._penalty(carried, len(series))
        return self._nodes[np.nan_to_num(loss, nan=np.inf).argmin(axis=1)][:, self.index]


def _vertex(loss: Array) -> Array:
    """The place of each row's minimum, from a parabola through its three lowest neighbours."""
    best = loss.argmin(axis=1)
    middle = np.clip(best, 1, loss.shape[1] - 2)
    left, centre, right = np.take_along_axis(loss, np.add.outer(middle, [-1, 0, 1]), axis=1).T
    with np.errstate(all="ignore"):  # a neighbour may be outside the model's domain
        shift = (left - right) / (2 * (left + right - 2 * centre))
    return best + np.where((best == middle) & np.isfinite(shift), shift, 0)


class Scan:
    """One non-linear nuisance parameter, such as a period, stepped across its prior.

    The other parameters stay at their prior medians. Nodes are spaced by how fast the signal
    turns, so that no local minimum falls between two of them.
    """

    def __init__(self, problem: Problem, index: int, covariance: Covariance) -> None:
        self.index, self._problem, self._covariance = index, problem, covariance
        sample = problem.draws[:, index]
        probes = np.quantile(sample, np.linspace(0, 1, 65))
        columns = problem.design(self._points(probes[[16, 32, 48]]))[1]
        self._moves = (columns != columns[1]).any(axis=(0, 2))
        self._others = LeastSquares(covariance, columns[1:2, ~self._moves])

        limit = max(_TABLE_BYTES // (8 * columns.shape[2] * (1 + self._moves.sum())), 9)
        speed = self._speed(probes, 1e-7 * problem.spread[index])
        arc = np.concatenate([[0], np.cumsum(np.diff(probes) * (speed[1:] + speed[:-1]) / 2)])
        arc += np.linspace(0, 8 * _ANGLE, len(arc))  # a few nodes even where nothing turns
        count = int(min(arc[-1] / _ANGLE + 1, limit))
        self.resolved = count < limit
        self.nodes = np.interp(np.linspace(0, arc[-1], count), arc, probes)
        self._penalty = _Penalty(problem, self._points(self.nodes))
        parts = [self._signals(part) for part in np.array_split(self.nodes, count // 256 + 1)]
        self._offset, self._basis = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        self._overlap = np.einsum("kmn,kn->km", self._basis, self._offset[:, 0])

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
        """The best value (R,) for series (R, 1, N) that are free of the fixed offset."""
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
            loss = size / 2 * np.log(np.maximum(chi2, 1e-300)) + penalty[rows]
            best.append(_vertex(np.nan_to_num(loss, nan=np.inf)))
        return np.interp(np.concatenate(best), np.arange(len(self.nodes)), self.nodes)
