"""A parametric tail of the statistic: the GEV of Sulis et al. (2022, Section 5.4)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array

FEWEST = 20
"""The fewest statistics that a fit of three parameters needs."""

_HOSKING = 7.8590, 2.9554  # the polynomial for the shape, in Hosking, Wallis & Wood (1985)
_LEAST_SHAPE = 1e-7  # stands in for the Gumbel limit, where the formulae are 0 / 0
_LINEAR_BELOW = -30  # in log rate: there, 1 - exp(-rate) equals the rate to rounding
_CHECKED = 50  # exceedances at which a fit is checked: a count that is good to 14%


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
        k = _HOSKING[0] * c + _HOSKING[1] * c**2
        k = np.where(np.abs(k) < _LEAST_SHAPE, _LEAST_SHAPE, k)
        gamma = special.gamma(1 + k)
        scale = (2 * b1 - b0) * k / (gamma * (1 - 2.0**-k))
        return cls(b0 + scale * (gamma - 1) / k, scale, -k)

    def log_tail(self, level: float) -> Array:
        """The logarithm (B,) of the probability of exceeding a level."""
        base = np.maximum(1 + self.shape * (level - self.location) / self.scale, 0)
        with np.errstate(divide="ignore", over="ignore"):  # beyond either end of the support
            log_rate = -np.log(base) / self.shape
            return np.where(
                log_rate < _LINEAR_BELOW, log_rate, np.log(-np.expm1(-np.exp(log_rate)))
            )


def tail_check(fitted: GEV, statistics: Array) -> tuple[float, float]:
    """Compare a fit with the count, at the highest level that enough statistics (B, b) reach.

    Returns the ratio of fitted to counted exceedances, and the z-score of their difference.
    """
    count = min(_CHECKED, statistics.size // 4)
    level = np.partition(statistics.ravel(), -count)[-count]
    expected = max(float(np.exp(fitted.log_tail(level)).mean() * statistics.size), 1e-12)
    return expected / count, (expected - count) / float(np.sqrt(expected))
