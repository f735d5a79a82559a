"""Importance sampling on arrays: its weights, and resampling by them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from threesd_bayes.core.arrays import Array


def effective_draws(weights: Array) -> float:
    """Kish's effective sample size, 1 / sum(w^2), of weights that sum to 1."""
    return float(1 / (weights @ weights))


def evaluated(density: Callable[[Array], Array], points: Array) -> Array:
    """A log density (M,) at points (M, D), with -inf wherever it is not finite."""
    with np.errstate(all="ignore"):  # the tails may leave the model's domain
        values = density(points)
    return np.where(np.isfinite(values), values, -np.inf)


def systematic(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Indices (count,) in a random order, by systematic resampling of weights that sum to 1."""
    marks = (rng.permutation(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points (M, D), with weights (M,) that sum to 1 and their effective number."""

    points: Array
    weights: Array
    effective_draws: float

    @classmethod
    def of(cls, points: Array, log_weights: Array) -> "Weighted":
        """From logarithms that are known up to a constant; NaN counts as no weight."""
        usable = np.isfinite(log_weights)
        if not usable.any():
            return cls(points, np.full(len(points), 1 / len(points)), 0.0)
        weights = softmax(np.where(usable, log_weights, -np.inf))
        return cls(points, weights, effective_draws(weights))

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D) of equal weight in a random order, by systematic resampling."""
        return self.points[systematic(self.weights, count, rng)]
