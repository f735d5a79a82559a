"""Starting points for the fit, from tables that depend on the priors and not on the series."""

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance import Diagonal
from threesd_bayes.core.linear import LeastSquares, project
from threesd_bayes.core.problem import Problem

TABLE_BYTES = 2**27


class Penalty:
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


class Table:
    """The covariances at some nodes (K, D), of which a series takes the most probable."""

    def __init__(self, problem: Problem, nodes: Array) -> None:
        self._columns, self._nodes = problem.columns[None], nodes
        self._penalty = Penalty(problem, nodes)
        self._covariances = covariances = problem.covariance(nodes)
        solver = LeastSquares(covariances, self._columns, problem.restricted)
        self._volume = np.log(covariances.variance).sum(axis=1) + solver.restriction(True)
        weighted = covariances.whiten(solver.basis, transpose=True)
        self._weighted = weighted.reshape(-1, weighted.shape[2]).T

    def best(self, series: Array, carried: Array | None, any_scale: bool = False) -> Array:
        """The nodes (R, D) for series (R, M, N), with the covariances as they are or rescaled."""
        left, covariances = project(self._columns, series)[1], self._covariances
        if isinstance(covariances, Diagonal):
            chi2 = (left**2).sum(axis=1) @ (1 / covariances.variance.T)
        else:
            flat = left.reshape(-1, left.shape[2])
            pieces = blocks(len(flat), int(np.clip(2**23 // covariances.variance.size, 1, 64)))
            whitened = (covariances.whiten(flat[None, rows]) for rows in pieces)
            chi2 = np.hstack([np.vecdot(x, x) for x in whitened]).T
            chi2 = chi2.reshape(*left.shape[:2], -1).sum(axis=1)
        inside = left.reshape(-1, left.shape[2]) @ self._weighted
        inside = inside.reshape(*left.shape[:2], len(covariances), self._columns.shape[1])
        chi2 = chi2 - np.einsum("rmkp,rmkp->rk", inside, inside)
        if any_scale:
            chi2 = series[0].size * np.log(np.maximum(chi2, 1e-300))
        loss = (chi2 + series.shape[1] * self._volume) / 2 + self._penalty(carried, len(series))
        return self._nodes[np.nan_to_num(loss, nan=np.inf).argmin(axis=1)]


def prior_table(problem: Problem, index: Array, member_bytes: int, white: bool) -> Table:
    """At the centre, and at a fixed set of prior draws of some entries."""
    count = 2 ** (len(index) + (4 if white else 2))  # white nodes cost almost nothing
    count = min(count, len(problem.draws), max(TABLE_BYTES // member_bytes, 4))
    nodes = np.repeat(problem.centre[None], count, axis=0)
    nodes[1:, index] = problem.draws[: count - 1, index]
    return Table(problem, nodes)
