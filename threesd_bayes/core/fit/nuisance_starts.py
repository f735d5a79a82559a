"""Where the fit starts the non-linear parameters of the nuisance, such as a period or a phase.

The signals that a parameter makes across its prior are tabulated once, and matched with each
series.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import qmc

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import (
    LeastSquares,
    LinearFit,
    chi_square,
    orthonormalize,
    project,
)
from threesd_bayes.core.fit.newton import MultiStart
from threesd_bayes.core.fit.noise_starts import TABLE_BYTES, Penalty
from threesd_bayes.core.fit.problem import Problem

_ANGLE = 0.6  # radians between the signals of neighbouring nodes: a peak spans several
_ALTERNATIVES = 3  # dips that are fitted in full: a fringe and its two neighbours
_ROUGHNESS = 0.05  # the error of a dip's interpolated depth, as a share of the whole range
_JOINT = 4096  # the most nodes of a joint table, since every series is matched with each
_BLOCK_NODES, _BLOCK_ENTRIES = 256, 2**22  # bound the memory of making a table, and of using it
_STEP = 1e-7  # of a finite difference, in prior standard deviations, which may span many fringes
_ADDITIVE = 1e-6  # two parameters whose joint effect is below this share act separately
_GAIN = 1.0  # in log likelihood: a node that gains less is not worth a fit of its own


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
        best = np.argsort(depth, axis=1)[:, :_ALTERNATIVES]
        depth, shift = (np.take_along_axis(x, best, axis=1) for x in (depth, shift))
        scale = np.nanmax(chi2, axis=1, keepdims=True)
        close = depth - depth[:, :1] < _ROUGHNESS * (scale - depth[:, :1])
    close[:, 0] = True
    return np.where(close, best + shift, np.nan)


class _Signals:
    """A table of signals: some entries take the nodes' values, and the rest their prior medians.

    ``moves`` (P,) marks the linear terms that depend on those entries.
    """

    def __init__(self, problem: Problem, covariance: Covariance, index: list, moves: Array) -> None:
        self.entries, self.moves, self._problem = index, moves, problem
        columns = problem.design(problem.centre[None])[1]
        self._others = LeastSquares(covariance, columns[:, ~moves])
        self._room = max(TABLE_BYTES // (8 * columns.shape[2] * (1 + moves.sum())), 9)

    def _signals(self, values: Array) -> tuple[Array, Array]:
        offset, columns = self._problem.design(self._problem.centred(self.entries, values))
        moving = np.concatenate([offset - self._problem.offset, columns[:, self.moves]], axis=1)
        moving = np.nan_to_num(self._others(moving).innovations)
        return moving[:, :1].copy(), orthonormalize(moving[:, 1:])[0]

    def _tabulate(self, nodes: Array) -> None:
        self.nodes = nodes
        self._penalty = Penalty(self._problem, self._problem.centred(self.entries, nodes))
        parts = [self._signals(nodes[block]) for block in blocks(len(nodes), _BLOCK_NODES)]
        self._offset, self._basis = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        self._overlap = np.einsum("kmn,kn->km", self._basis, self._offset[:, 0])

    def _costs(
        self, series: Array, ancillary_series: Array | None
    ) -> Iterator[tuple[Array, Array]]:
        """In blocks of series (R, 1, N) that are free of the fixed offset: each node's chi-square
        and penalty. With the noise's scale free, the loss is N / 2 times ``log(chi2) + penalty``.
        """
        left = self._others(series).innovations[:, 0]
        size, penalty = left.shape[1], self._penalty(ancillary_series, len(left))
        for rows in blocks(
            len(left), max(_BLOCK_ENTRIES // (self._overlap.size + len(self.nodes)), 1)
        ):
            part = left[rows]
            inside = (part @ self._basis.reshape(-1, size).T).reshape(
                len(part), *self._overlap.shape
            )
            chi2 = (part**2).sum(axis=1)[:, None] - 2 * part @ self._offset[:, 0].T
            chi2 += chi_square(self._offset) - ((inside - self._overlap) ** 2).sum(axis=2)
            relative = penalty[rows] - penalty[rows].min(axis=1, keepdims=True)
            yield np.maximum(chi2, 1e-300), 2 * relative / size


class Scan(_Signals):
    """One parameter, such as a period, stepped across its prior.

    Nodes are spaced by how fast the signal turns, so that no local minimum falls between two.
    """

    def __init__(self, problem: Problem, index: int, covariance: Covariance) -> None:
        self.index, sample = index, problem.draws[:, index]
        offset, columns = problem.design(
            problem.centred([index], np.quantile(sample, [0.25, 0.5, 0.75]))
        )
        super().__init__(problem, covariance, [index], (columns != columns[1]).any(axis=(0, 2)))
        acts = np.concatenate([offset - offset[1], columns[:, self.moves]], axis=1)
        self.epochs = acts.any(axis=(0, 1))
        """(N,): where the terms that it moves act."""

        probes, arc, (low, high) = self._arc(sample)
        count = int(min((high - low) / _ANGLE + 1, self._room))
        self.resolved = count < self._room
        self._tabulate(np.interp(np.linspace(low, high, count), arc, probes))

    def _arc(self, sample: Array) -> tuple[Array, Array, tuple[float, float]]:
        """Values, the angle that the signal has turned through at each, and the ends to scan.

        One draw in a hundred lies outside the sample, and a signal that the fit misses looks like
        a planet. So the scan goes half as far again on each side, in value or in angle.
        """
        inner, beyond = np.quantile(sample, np.linspace(0, 1, 65)), np.arange(1, 9) / 16
        beyond = np.ptp(inner) * beyond
        probes = np.concatenate([inner[0] - beyond[::-1], inner, inner[-1] + beyond])
        with np.errstate(all="ignore"):  # the far ends may be outside the model's domain
            speed = np.nan_to_num(self._speed(probes, _STEP * self._problem.spread[self.index]))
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

    def _speed(self, values: Array, step: float) -> Array:
        here, there = (
            orthonormalize(np.concatenate(self._signals(at)[::-1], axis=1))[0]
            for at in (values, values + step)
        )
        return np.linalg.norm(project(here, there)[1], axis=2).max(axis=1) / step

    def best(self, series: Array, ancillary_series: Array | None) -> Array:
        """The values (R, 3) at the lowest dips of series (R, 1, N); NaN for a clear loser."""
        places = np.concatenate([_dips(*costs) for costs in self._costs(series, ancillary_series)])
        return np.interp(places, np.arange(len(self.nodes)), self.nodes)


class Joint(_Signals):
    """The parameters of one signal together, such as a period and a phase, spread evenly over the
    nodes of their scans. With the phase held, a scan of the period can miss the signal altogether.
    """

    def __init__(self, problem: Problem, scans: Sequence[Scan], covariance: Covariance) -> None:
        moves = np.any([scan.moves for scan in scans], axis=0)
        super().__init__(problem, covariance, [scan.index for scan in scans], moves)
        count = min(np.prod([len(scan.nodes) / 1.5 for scan in scans]), _JOINT, self._room)
        unit = qmc.Halton(len(scans), scramble=False).random(int(count))
        axes = (
            np.interp(along, np.linspace(0, 1, len(scan.nodes)), scan.nodes)
            for along, scan in zip(unit.T, scans, strict=True)
        )
        self._tabulate(np.column_stack(list(axes)))

    def alternatives(self, series: Array, ancillary_series: Array | None, points: Array) -> Array:
        """The values (R, 3, entries) of the best nodes; NaN where the points (R, D) do as well."""
        offset, basis = self._signals(points[:, self.entries])
        own = chi_square(project(basis, self._others(series).innovations - offset)[1])
        places, lowest = [], []
        for chi2, penalty in self._costs(series, ancillary_series):
            places.append(
                np.argpartition(np.log(chi2) + penalty, _ALTERNATIVES, axis=1)[:, :_ALTERNATIVES]
            )
            lowest.append(np.take_along_axis(chi2, places[-1], axis=1))
        better = np.concatenate(lowest) < own[:, None] * (1 - 2 * _GAIN / series.shape[2])
        return np.where(better[..., None], self.nodes[np.concatenate(places)], np.nan)


FitNuisance = Callable[[Array, Array, MultiStart | None], tuple[Array, LinearFit]]
"""Fits the nuisance of series from starts. Returns the points and the fit of the winners."""


def _share_a_signal(problem: Problem, a: Scan, b: Scan) -> bool:
    """Whether two parameters move the same linear term, or an offset that is no sum of theirs."""
    low, high = np.quantile(problem.draws[:, [a.index, b.index]], [0.3, 0.7], axis=0)
    corners = np.array([low, [low[0], high[1]], [high[0], low[1]], high])
    offset = problem.design(problem.centred([a.index, b.index], corners))[0][:, 0]
    mixed = np.abs([1, -1, -1, 1] @ offset).max()
    return bool((a.moves & b.moves).any() or mixed > _ADDITIVE * np.ptp(offset, axis=0).max())


class Scans:
    """All the scans of a problem, under one covariance."""

    def __init__(self, problem: Problem, covariance: Covariance) -> None:
        self._problem = problem
        self._each = each = [Scan(problem, index, covariance) for index in problem.mean_index]
        self.resolved = all(scan.resolved for scan in each)
        pairs, linked = list(combinations(range(len(each)), 2)), np.zeros((len(each), len(each)))
        for i, j in pairs:
            linked[i, j] = linked[j, i] = _share_a_signal(problem, each[i], each[j])
        count, signal = connected_components(linked)
        order = np.argsort(-linked.sum(axis=0), kind="stable")  # the first moves all of its signal
        groups = ([each[i] for i in order if signal[i] == k] for k in range(count))
        self._joint = [Joint(problem, group, covariance) for group in groups if len(group) > 1]
        self._overlap = any(
            signal[i] != signal[j] and (each[i].epochs & each[j].epochs).any() for i, j in pairs
        )

    def start(
        self,
        series: Array,
        points: Array,
        ancillary_series: Array | None,
        fit_nuisance: FitNuisance,
    ) -> None:
        """Set the non-linear nuisance parameters of the points (R, D), for series (R, 1, N).

        A scan holds the others at their priors' medians, where a strong signal of theirs leaves
        much behind. So if signals overlap, each is scanned again, without the others' first fit.
        """

        def challenge(entries: list, alternatives: Array) -> None:
            """Fit from the points and from any alternatives (R, S, entries), and keep the best."""
            values = np.concatenate([points[:, None, entries], alternatives], axis=1)
            given = np.isfinite(values[..., 0])
            member, place = np.nonzero(given & given[:, 1:].any(axis=1, keepdims=True))
            if len(member):
                starts, multistart = points[member], MultiStart(member, np.zeros(len(member)))
                starts[:, entries] = values[member, place]
                points[np.unique(member)] = fit_nuisance(series[member], starts, multistart)[0]

        problem, mean = self._problem, self._problem.varying_mean
        left = series - problem.offset
        found = [scan.best(left, ancillary_series) for scan in self._each]
        for scan, values in zip(self._each, found, strict=True):
            points[:, scan.index] = values[:, 0]
        for scan, values in zip(self._each, found, strict=True):
            challenge(scan.entries, values[:, 1:, None])
        for joint in self._joint:
            challenge(joint.entries, joint.alternatives(left, ancillary_series, points))
        if mean is None or not self._overlap:
            return

        first, fit = fit_nuisance(series, points, None)
        points[:], centre = first, problem.centre[None]
        linear = fit.coefficients[:, 0, len(problem.columns) :]
        expected = problem.design(centre)[0][:, 0] - problem.offset  # what a scan subtracts

        def alone(entry: int) -> Array:
            others = expected - mean(centre, 0 * linear[:1], entry)
            return fit.residuals + (mean(first, linear, entry) + others)[:, None]

        for scan in self._each:
            alternatives = scan.elsewhere(
                scan.best(alone(scan.index), ancillary_series), points[:, scan.index]
            )
            challenge(scan.entries, alternatives[..., None])
        for joint in self._joint:
            challenge(
                joint.entries, joint.alternatives(alone(joint.entries[0]), ancillary_series, points)
            )
