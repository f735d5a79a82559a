"""Further starts for the noise of a null fit, which may be stuck at a false optimum."""

from dataclasses import dataclass

import numpy as np

from threesd_bayes.core.aliases import HARMONICS
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.problem import Problem

_QUANTILES = (0.5, 0.07, 0.27, 0.73, 0.93)  # of a rotation period's prior


@dataclass(frozen=True, eq=False)
class Rotation:
    """One entry of the points, and the rotation periods (K,) in days at some of its values."""

    entry: int
    values: Array
    periods: Array


@dataclass(frozen=True, eq=False)
class Restarts:
    """Each method gives the index (S,) of the member that a start is for, and the starts (S, D)."""

    problem: Problem
    rotations: list[Rotation]

    @property
    def noise(self) -> Array:
        """The entries that a refit moves."""
        return np.setdiff1d(self.problem.noise_index, self.problem.mean_index)

    def beside(self, points: Array, frequency: Array) -> tuple[Array, Array]:
        """The fits (R, D) beside sinusoids; and the same, with a harmonic on each sinusoid."""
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

    def afresh(self, points: Array) -> tuple[Array, Array]:
        """The priors' medians, with the rotation period stepped across its prior."""
        problem, entries = self.problem, [rotation.entry for rotation in self.rotations]
        quantiles = _QUANTILES[: len(_QUANTILES) if entries else 1]
        fresh = problem.centred(entries, np.quantile(problem.draws[:, entries], quantiles, axis=0))
        member = np.arange(len(points)).repeat(len(fresh))
        starts = points[member]
        starts[:, self.noise] = np.tile(fresh[:, self.noise], (len(points), 1))
        return member, starts
