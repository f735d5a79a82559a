"""Tests that are a function of the standardized power: the Max test, and those of many peaks."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from threesd_bayes.core import screening
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.power import Custom
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.base import Peaks, Statistic
from threesd_bayes.statistics.periodogram import Periodogram

_LEAST_POWER = 1e-12  # keeps a tail probability below 1
_LEAST_LOG_TAIL = -690  # keeps it above 1e-300


def largest(power: Array, rank: int = 1) -> Array:
    """The rank-th largest value: the Max test, or the test T_C of Sulis et al. (2022)."""
    return power.max(axis=1) if rank == 1 else np.partition(power, -rank, axis=1)[:, -rank]


def _ordered_log_tails(power: Array, training: int | None) -> tuple[Array, Array]:
    """Log tail probabilities of the higher half of the ordinates, and their expected levels."""
    count = power.shape[1]
    highest = np.maximum(-np.sort(-power, axis=1)[:, : max(count // 2, 1)], _LEAST_POWER)
    log_tail = -highest if training is None else -training * np.log1p(highest / training)
    return log_tail, np.arange(1, highest.shape[1] + 1) / count


def higher_criticism(power: Array, training: int | None) -> Array:
    """The higher criticism of Donoho & Jin (2004), capped near 1e150 to stay finite."""
    log_tail, level = _ordered_log_tails(power, training)
    tail = np.exp(np.maximum(log_tail, _LEAST_LOG_TAIL))
    return (np.sqrt(power.shape[1]) * (level - tail) / np.sqrt(tail * (1 - tail))).max(axis=1)


def berk_jones(power: Array, training: int | None) -> Array:
    """The one-sided likelihood-ratio statistic of Berk & Jones (1979)."""
    log_tail, level = _ordered_log_tails(power, training)
    divergence = level * (np.log(level) - log_tail)
    divergence += (1 - level) * (np.log1p(-level) - np.log(-np.expm1(log_tail)))
    return power.shape[1] * np.where(log_tail < np.log(level), divergence, 0).max(axis=1)


def row_by_row(function: Callable[[Array], float], power: Array) -> Array:
    """A user's test, which takes one periodogram at a time."""
    values = np.array([function(row) for row in power], dtype=float)
    if values.shape != (len(power),):
        raise ValueError("Your test must return one number for one standardized periodogram.")
    return values


class Maximum(Statistic):
    """The highest standardized power: by a fast screen if one applies, or else by brute force."""

    @cached_property
    def _screen(self) -> screening.MaximumFinder | None:
        periodogram = self.periodogram
        if isinstance(periodogram.kind, Custom):
            return None
        grid = periodogram.waves, periodogram.searched
        varies = periodogram.parameterization.problem.varying is not None
        return screening.MaximumFinder(
            periodogram.kind, *grid, periodogram.divisor.standardizes, varies
        )

    def of_power(self, standardized: Array) -> Array:
        return standardized.max(axis=1)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        found = None
        if len(batch) > 1 and self._screen:  # one series does not repay setting up the screen
            found = self._screen(optimum.fit, self.periodogram.divisor.series(batch, optimum.fit))
        statistic, index = found or Peaks.join(self.periodogram.highest(batch, optimum.fit))
        return Peaks(statistic, self.periodogram.frequency[index])


class Functional(Statistic):
    """``function`` takes the searched power (R, F) to statistics (R,)."""

    def __init__(self, periodogram: Periodogram, function: Callable[[Array], Array]) -> None:
        self.periodogram, self._function = periodogram, function
        self._frequency = periodogram.searched_frequency

    def of_power(self, standardized: Array) -> Array:
        return self._function(standardized)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        return Peaks.join(
            (self._function(power), self._frequency[power.argmax(axis=1)])
            for power in self.periodogram.standardized(batch, optimum.fit)
        )
