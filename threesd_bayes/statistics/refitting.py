"""What the tests share that fit the noise again beside each candidate, so it cannot swallow one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.noise_starts import Restarts, RotationParameter
from threesd_bayes.core.fit.optimizer import Optimizer
from threesd_bayes.core.fit.problem import Problem
from threesd_bayes.core.periodogram.grid import window
from threesd_bayes.core.periodogram.power import Whitened
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.model.star_drift import drift_columns
from threesd_bayes.planets.joint_fit import Noises
from threesd_bayes.statistics.base import Statistic
from threesd_bayes.statistics.periodogram import Divisor, Periodogram

_STEPS = np.linspace(-4, 4, 33)
"""Prior standard deviations at which a parameter is tried: all of its prior, in quarter steps."""
_LEAST_GAIN = 1e-6
"""The stored divisor is the power over the gain, so the gain is kept above zero."""


def _rotations(parameterization: Parameterization) -> list[RotationParameter]:
    """The parameters of the noise alone that move a rotation period; found by trial."""
    problem, found = parameterization.problem, []
    for entry in np.setdiff1d(problem.noise_index, problem.mean_index):
        points = problem.centred([entry], problem.centre[entry] + problem.spread[entry] * _STEPS)
        values = parameterization.coordinates.values(points)
        periods = parameterization.null.rotation_periods(values)
        if len(moved := periods.T[np.ptp(periods, axis=0) > 0]):
            found.append(RotationParameter(entry, points[:, entry], moved[0]))
    return found


def noises_of(parameterization: Parameterization) -> Noises:
    """The fits of a null model's noise beside a signal."""
    restarts = Restarts(parameterization.problem, _rotations(parameterization))
    return Noises(parameterization.optimizer, restarts, drift_columns(parameterization))


def held_noise(problem: Problem, covariance: Covariance) -> Noises:
    """In place of `noises_of`: fits that may only scale one covariance."""
    problem = replace(problem, covariance=lambda points: covariance, noise_index=np.arange(0))
    problem = replace(problem, scale_range=(1e-100, np.inf), restricted=True)
    return Noises(Optimizer(problem), Restarts(problem, []))


def divisor_for(power: Array, gain: Array) -> Array:
    """The divisor (F,) that turns the power (F,) into a gain (F,)."""
    return np.where(power > 0, power / gain.clip(_LEAST_GAIN), 1)


class Refitting(Statistic):
    """A test that compares whole fits, with a signal and without."""

    cost = 8
    refits_noise = True
    title: str
    """What errors call it."""

    def __init__(self, periodogram: Periodogram) -> None:
        if not isinstance(periodogram.kind, Whitened):
            raise ValueError(
                f"{self.title} compares whole fits, and the whitened periodogram is its part. "
                "Leave periodogram= at its default, or use test='max'."
            )
        if type(periodogram.divisor) is not Divisor:
            raise ValueError(
                f"{self.title} learns the noise from the velocities and has no divisor, so it "
                "takes neither training= nor standardize=. Remove that, or use test='max'."
            )
        self.periodogram, self.noises = periodogram, noises_of(periodogram.parameterization)

    def raised(self, power: Array, heights: Iterable[float], centres: Iterable[float]) -> Array:
        """The power (F,), with the peaks at some frequencies raised to the gains found there.

        Elsewhere it stays the power under the null's noise, which the gain can only exceed.
        """
        gain, time, frequency = (
            power.copy(),
            self.periodogram.waves.time,
            self.periodogram.frequency,
        )
        for height, centre in zip(heights, centres, strict=True):
            near = np.abs(frequency - centre) <= 1 / np.ptp(time)
            shape = window(time, frequency[near] - centre) ** 2
            gain[near] = np.maximum(gain[near], height * shape / shape.max(initial=1e-9))
        return gain
