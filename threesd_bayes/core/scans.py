"""Where the fit starts the non-linear nuisance parameters: from scans across their priors."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.sparse.csgraph import connected_components

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance
from threesd_bayes.core.descent import Race
from threesd_bayes.core.linear import Fit
from threesd_bayes.core.problem import Problem
from threesd_bayes.core.signals import Joint, Scan

Settle = Callable[[Array, Array, Race | None], tuple[Array, Fit]]
"""Fits the nuisance of series from points. Gives the points and the fit, or a race's winners'."""


def _share_a_signal(problem: Problem, a: Scan, b: Scan) -> bool:
    """Whether two parameters move the same linear term, or an offset that is no sum of theirs."""
    low, high = np.quantile(problem.draws[:, [a.index, b.index]], [0.3, 0.7], axis=0)
    corners = np.array([low, [low[0], high[1]], [high[0], low[1]], high])
    offset = problem.design(problem.centred([a.index, b.index], corners))[0][:, 0]
    mixed = np.abs([1, -1, -1, 1] @ offset).max()
    return bool((a.moves & b.moves).any() or mixed > 1e-6 * np.ptp(offset, axis=0).max())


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

    def start(self, series: Array, points: Array, carried: Array | None, settle: Settle) -> None:
        """Set the non-linear nuisance parameters of the points (R, D), for series (R, 1, N).

        A scan holds the others at their priors' medians, where a strong signal of theirs leaves
        much behind. So if signals overlap, each is scanned again, without the others' first fit.
        """

        def challenge(entries: list, rivals: Array) -> None:
            """Fit from the points and from any rivals (R, S, entries), and keep the best."""
            values = np.concatenate([points[:, None, entries], rivals], axis=1)
            given = np.isfinite(values[..., 0])
            member, place = np.nonzero(given & given[:, 1:].any(axis=1, keepdims=True))
            if len(member):
                starts, race = points[member], Race(member, np.zeros(len(member)))
                starts[:, entries] = values[member, place]
                points[np.unique(member)] = settle(series[member], starts, race)[0]

        problem, mean = self._problem, self._problem.varying_mean
        left = series - problem.offset
        found = [scan.best(left, carried) for scan in self._each]
        for scan, values in zip(self._each, found, strict=True):
            points[:, scan.index] = values[:, 0]
        for scan, values in zip(self._each, found, strict=True):
            challenge(scan.entries, values[:, 1:, None])
        for joint in self._joint:
            challenge(joint.entries, joint.rivals(left, carried, points))
        if mean is None or not self._overlap:
            return

        first, fit = settle(series, points, None)
        points[:], centre = first, problem.centre[None]
        linear = fit.coefficients[:, 0, len(problem.columns) :]
        expected = problem.design(centre)[0][:, 0] - problem.offset  # what a scan subtracts

        def alone(entry: int) -> Array:
            others = expected - mean(centre, 0 * linear[:1], entry)
            return fit.residuals + (mean(first, linear, entry) + others)[:, None]

        for scan in self._each:
            rivals = scan.elsewhere(scan.best(alone(scan.index), carried), points[:, scan.index])
            challenge(scan.entries, rivals[..., None])
        for joint in self._joint:
            challenge(joint.entries, joint.rivals(alone(joint.entries[0]), carried, points))
