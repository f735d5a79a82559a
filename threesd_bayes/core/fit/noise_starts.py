"""Where the fit starts the parameters of the noise.

- `Table` holds the covariances of fixed prior draws, and a series starts at the most probable.
- `Resonance` scans a parameter that acts as a period. The likelihood has a dip for each of its
  fringes, and prior draws miss most of them. A signal left in a replicate passes for a planet.
- `Restarts` gives further starts to a fit that may be stuck at a false optimum.

The tables depend on the priors alone, so the data and their replicates are treated alike.
"""

from dataclasses import dataclass

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square, project
from threesd_bayes.core.fit.problem import Problem

HARMONICS = 6
"""How many harmonics of its rotation a spotted star shows."""

TABLE_BYTES = 2**27
"""The most memory that one table of starts may take."""

_COARSE = 9  # nodes across a prior, which tell a period from a scale
_MOST_NODES = 2048  # of one scan, since every series is whitened under each
_PROBES = 16  # simulated series that measure the gap between two covariances
_CLOSE = 0.2  # the gap between neighbouring nodes, as a share of that between distant ones
_SLIGHT = 1.0  # in log likelihood: a gap that leaves nothing to mistake for a planet

# Restarts take these quantiles of a rotation period's prior: 0, 0.6 and 1.5 sigma to each side.
_QUANTILES = (0.5, 0.07, 0.27, 0.73, 0.93)


class Penalty:
    """Minus the log prior of K nodes (K, D), for each of R series: an array (R, K).

    It differs between series only if the prior holds the likelihood of their ancillary series.
    """

    def __init__(self, problem: Problem, nodes: Array) -> None:
        self._problem, self._nodes, self._shared = problem, nodes, -problem.log_prior(nodes)

    def __call__(self, ancillary_series: Array | None, count: int) -> Array:
        if ancillary_series is None or not self._problem.prior_sees_ancillary_series:
            return np.broadcast_to(self._shared, (count, len(self._nodes)))
        nodes, penalties = self._nodes.copy(), []
        for own in ancillary_series:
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

    def best(self, series: Array, ancillary_series: Array | None, any_scale: bool = False) -> Array:
        """The nodes (R, D) for series (R, M, N), with the covariances as they are or rescaled."""
        left, covariances = project(self._columns, series)[1], self._covariances
        chi2 = covariances.chi_squares(left.reshape(-1, left.shape[2])).T
        chi2 = chi2.reshape(*left.shape[:2], -1).sum(axis=1)
        inside = left.reshape(-1, left.shape[2]) @ self._weighted
        inside = inside.reshape(*left.shape[:2], len(covariances), self._columns.shape[1])
        chi2 = chi2 - np.einsum("rmkp,rmkp->rk", inside, inside)
        if any_scale:
            chi2 = series[0].size * np.log(np.maximum(chi2, 1e-300))
        loss = (chi2 + series.shape[1] * self._volume) / 2 + self._penalty(
            ancillary_series, len(series)
        )
        return self._nodes[np.nan_to_num(loss, nan=np.inf).argmin(axis=1)]


def prior_table(problem: Problem, index: Array, member_bytes: int, white: bool) -> Table:
    """A table of the prior median, and of prior draws of the entries in ``index``.

    It doubles with each entry, as far as memory allows when one covariance takes ``member_bytes``.
    """
    count = 2 ** (len(index) + (4 if white else 2))  # white nodes cost almost nothing
    count = min(count, len(problem.draws), max(TABLE_BYTES // member_bytes, 4))
    nodes = np.repeat(problem.centre[None], count, axis=0)
    nodes[1:, index] = problem.draws[: count - 1, index]
    return Table(problem, nodes)


class Resonance:
    """Nodes along one entry of the points, with the others at their priors' medians.

    Intervals are halved until the noise of each node is well described by its neighbour's.
    """

    def __init__(self, problem: Problem, index: int, member_bytes: int) -> None:
        self.index, self._problem = index, problem
        self._batch = max(TABLE_BYTES // (8 * member_bytes), 1)
        self._room = int(np.clip(TABLE_BYTES // member_bytes, 4 * _COARSE, _MOST_NODES))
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
        """The log likelihood (K,) that noise made with the ``true`` values (K,) loses when it is
        fitted with the ``used`` ones, at their best scale.
        """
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

    def best(self, series: Array, ancillary_series: Array | None) -> Array:
        """The best value (R,) for series (R, M, N), whatever their scale."""
        return self._table.best(series, ancillary_series, any_scale=True)[:, self.index]


def resonances(problem: Problem, index: Array, member_bytes: int) -> list[Resonance]:
    """The scans of those entries in ``index`` that act as periods."""
    return [each for i in index if (each := Resonance(problem, i, member_bytes)).rugged]


@dataclass(frozen=True, eq=False)
class RotationParameter:
    """One entry of the points, and the rotation periods (K,) in days at some of its values."""

    entry: int
    values: Array
    periods: Array


@dataclass(frozen=True, eq=False)
class Restarts:
    """Further starts for the noise of a null fit, which may be stuck at a false optimum.

    Each method returns the member (S,) that each start is for, and the starts (S, D).
    """

    problem: Problem
    rotations: list[RotationParameter]

    @property
    def noise(self) -> Array:
        """The entries that a refit moves."""
        return np.setdiff1d(self.problem.noise_index, self.problem.mean_index)

    def beside(self, points: Array, frequency: Array) -> tuple[Array, Array]:
        """Starts from the noise (R, D) that was fitted beside a sinusoid at each frequency (R,).

        Each is also tried with every rotation period that puts a harmonic on that frequency.
        """
        members, starts = [np.arange(len(points))], [points]
        for rotation in self.rotations:
            order = np.argsort(rotation.periods)
            periods = np.arange(1, HARMONICS + 1) / frequency[:, None]
            table = rotation.periods[order], rotation.values[order]
            values = np.interp(periods, *table, left=np.nan, right=np.nan)
            member, harmonic = np.nonzero(np.isfinite(values))
            members.append(member)
            starts.append(points[member])
            starts[-1][:, rotation.entry] = values[member, harmonic]
        return np.concatenate(members), np.concatenate(starts)

    def prior_restarts(self, points: Array) -> tuple[Array, Array]:
        """The priors' medians, with the rotation period stepped across its prior."""
        problem, entries = self.problem, [rotation.entry for rotation in self.rotations]
        quantiles = _QUANTILES[: len(_QUANTILES) if entries else 1]
        fresh = problem.centred(entries, np.quantile(problem.draws[:, entries], quantiles, axis=0))
        member = np.arange(len(points)).repeat(len(fresh))
        starts = points[member]
        starts[:, self.noise] = np.tile(fresh[:, self.noise], (len(points), 1))
        return member, starts
