"""The log prior with its slope and curvature along some parameters, for the steps of a fit."""

import numpy as np
from scipy.interpolate import CubicSpline

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.problem import Problem

_REACH, _NODES = 10, 401  # of a table, in prior standard deviations each way
_MOST = 64  # parameters in a table
_AGREEMENT = 1e-4  # in log probability


class PriorSlopes:
    """By finite differences, which take 2 K + 1 evaluations of the model's graph.

    Most priors are a sum of one function of each parameter. Those are read from splines, which
    are first checked against the graph on draws from the prior.
    """

    def __init__(self, problem: Problem, free: Array) -> None:
        self._problem, self._free, self._pieces = problem, free, None
        size, spread = len(problem.centre), problem.spread
        if problem.prior_sees_carried or size > _MOST or not (spread > 0).all():
            return
        grid = np.linspace(-_REACH, _REACH, _NODES)
        nodes = problem.centre + grid[:, None, None] * np.diag(spread)
        values = problem.log_prior(nodes.reshape(-1, size)).reshape(_NODES, size)
        if np.isfinite(values).all():
            values = values - values[_NODES // 2] * (1 - 1 / size)
            self._pieces = CubicSpline(np.arange(_NODES), values).c
            draws = problem.draws[:64]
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
        step = 1e-3 * self._problem.spread[self._free]
        shifts = step[:, None] * np.eye(points.shape[1])[self._free]
        stencil = points[:, None] + np.concatenate([shifts, -shifts, 0 * shifts[:1]])
        values = self._problem.log_prior(stencil.reshape(-1, points.shape[1]))
        up, down, here = np.split(values.reshape(len(points), -1), [len(step), -1], axis=1)
        return here[:, 0], (up - down) / (2 * step), (up + down - 2 * here) / step**2
