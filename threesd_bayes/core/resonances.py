"""Scans across the parameters of a covariance that act as a period does.

The likelihood has a dip for each fringe of such a parameter, and a table of prior draws misses most
of them. A signal that the fit then leaves in a replicate passes for a planet.
"""

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.linear import chi_square
from threesd_bayes.core.problem import Problem
from threesd_bayes.core.starts import TABLE_BYTES, Table

_COARSE, _MOST, _PROBES = 9, 2048, 16
_CLOSE = 0.2  # the gap between neighbouring nodes, as a share of that between distant ones
_SLIGHT = 1.0  # in log likelihood: a gap that leaves nothing to mistake for a planet


class Resonance:
    """Nodes along one entry of the points, with the others at their priors' medians.

    Intervals are halved until the noise of each node is well described by its neighbour's.
    """

    def __init__(self, problem: Problem, index: int, member_bytes: int) -> None:
        self.index, self._problem = index, problem
        self._batch = max(TABLE_BYTES // (8 * member_bytes), 1)
        self._room = int(np.clip(TABLE_BYTES // member_bytes, 4 * _COARSE, _MOST))
        self._normals = np.random.default_rng(0).standard_normal((1, _PROBES, len(problem.offset)))
        sample = problem.draws[:, index]
        inner = np.quantile(sample, np.linspace(0.1, 0.9, _COARSE))
        near, far = (self._gaps(inner[:-step], inner[step:]) for step in (1, _COARSE // 2))
        # The gap of a scale grows as the square of the distance. That of a period soon stops.
        largest = max(_CLOSE * float(np.median(far)), _SLIGHT)
        self.rugged = bool(np.median(near) > largest)
        self.resolved, self.nodes = True, inner
        if self.rugged:
            reach = problem.spread[index] / 2
            self.nodes = np.array([sample.min() - reach, *inner, sample.max() + reach])
            self._refine(largest)
            self._table = Table(problem, self._points(self.nodes))

    def _points(self, values: Array) -> Array:
        return self._problem.centred([self.index], values)

    def _gaps(self, true: Array, used: Array) -> Array:
        """The log likelihood that noise of some values loses under others, at its best scale."""
        found, size = [], self._normals.shape[2]
        for block in blocks(len(true), self._batch):
            with np.errstate(all="ignore"):  # a value may lie outside the model's domain
                a, b = (self._problem.covariance(self._points(x[block])) for x in (true, used))
                excess = chi_square(b.whiten(a.color(self._normals))) / chi_square(self._normals)
                gaps = size * np.log(excess) + np.log(b.variance / a.variance).sum(axis=1)
            found.append(np.broadcast_to(np.nan_to_num(gaps / 2, posinf=0), len(block)))
        return np.concatenate(found)

    def _refine(self, largest: float) -> None:
        low, high = self.nodes[:-1], self.nodes[1:]
        while (wide := self._gaps(low, high) > largest).any():
            low, high = low[wide], high[wide]
            if len(self.nodes) + len(low) > self._room:
                self.resolved = False
                return
            middle = (low + high) / 2
            self.nodes = np.union1d(self.nodes, middle)
            low, high = np.append(low, middle), np.append(middle, high)

    def best(self, series: Array, carried: Array | None) -> Array:
        """The best value (R,) for series (R, M, N), whatever their scale."""
        return self._table.best(series, carried, any_scale=True)[:, self.index]


def resonances(problem: Problem, index: Array, member_bytes: int) -> list[Resonance]:
    """Those of some entries that need a scan."""
    return [each for i in index if (each := Resonance(problem, i, member_bytes)).rugged]
