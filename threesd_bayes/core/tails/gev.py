"""A parametric tail of the statistic: the GEV of Sulis et al. (2022, Section 5.4)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array

FEWEST = 20
"""Statistics needed for a fit."""


@dataclass(frozen=True, eq=False)
class GEV:
    """Generalized extreme value distributions, with parameters of shape (B,)."""

    location: Array
    scale: Array
    shape: Array
    """The paper's xi: negative for a tail that ends."""

    @classmethod
    def fit(cls, statistics: Array) -> "GEV":
        """Fit each row of (B, b) by its L-moments (Hosking, Wallis & Wood 1985).

        They have a closed form, and for b near 100 a smaller error than the likelihood's maximum.
        """
        ordered, count = np.sort(statistics, axis=1), statistics.shape[1]
        rank = np.arange(count)
        first = rank / (count - 1)
        b0, b1, b2 = (
            ordered @ w / count for w in (rank**0, first, first * (rank - 1) / (count - 2))
        )
        c = (2 * b1 - b0) / (3 * b2 - b0) - np.log(2) / np.log(3)
        k = 7.8590 * c + 2.9554 * c**2
        k = np.where(np.abs(k) < 1e-7, 1e-7, k)
        gamma = special.gamma(1 + k)
        scale = (2 * b1 - b0) * k / (gamma * (1 - 2.0**-k))
        return cls(b0 + scale * (gamma - 1) / k, scale, -k)

    def log_tail(self, level: float) -> Array:
        """The logarithm (B,) of the probability of exceeding a level."""
        base = np.maximum(1 + self.shape * (level - self.location) / self.scale, 0)
        with np.errstate(divide="ignore", over="ignore"):  # beyond either end of the support
            log_rate = -np.log(base) / self.shape
            return np.where(log_rate < -30, log_rate, np.log(-np.expm1(-np.exp(log_rate))))


def tail_check(fitted: GEV, statistics: Array) -> tuple[float, float]:
    """Fitted over counted exceedances at the highest level that 50 reach, and its z-score."""
    count = min(50, statistics.size // 4)
    level = np.partition(statistics.ravel(), -count)[-count]
    expected = max(float(np.exp(fitted.log_tail(level)).mean() * statistics.size), 1e-12)
    return expected / count, (expected - count) / float(np.sqrt(expected))
