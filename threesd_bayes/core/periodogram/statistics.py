"""Detection tests: from standardized periodograms (R, F) to statistics (R,)."""

from collections.abc import Callable

import numpy as np

from threesd_bayes.core.arrays import Array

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
