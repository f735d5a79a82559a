"""Importance sampling on arrays: its weights and their checks."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from threesd_bayes.core.arrays import Array

HIGHEST_K = 0.7
"""The Pareto shape above which importance sampling is unreliable (Vehtari et al. 2024)."""
FEWEST_DRAWS = 50
"""The fewest effective draws to rely on: half of the 100 that `significance` takes by default."""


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


def pareto_k(weights: Array) -> float:
    """The shape of a generalized Pareto fitted to the largest weights (Vehtari et al. 2024).

    The estimator is that of Zhang and Stephens (2009). Above 0.7, the weights cannot be trusted.
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(np.partition(weights, -count - 1)[-count - 1 :])
    excess = largest[1:] - largest[0]
    quartile = excess[count // 4]
    if quartile <= 1e-100 * excess[-1]:
        return np.inf if excess[-1] > largest[0] else 0.0
    nodes = 30 + int(np.sqrt(count))
    rate = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    profile = count * (np.log(-rate / shape) - shape - 1)
    return float(np.log1p(-(softmax(profile) @ rate) * excess).mean())


@dataclass(frozen=True, eq=False)
class Weighted:
    """Points (M, D), with weights (M,) that sum to 1 and their two diagnostics."""

    points: Array
    weights: Array
    pareto_k: float
    effective_draws: float

    @classmethod
    def of(cls, points: Array, log_weights: Array) -> "Weighted":
        """From logarithms that are known up to a constant; NaN counts as no weight."""
        usable = np.isfinite(log_weights)
        if not usable.any():
            return cls(points, np.full(len(points), 1 / len(points)), np.inf, 0.0)
        weights = softmax(np.where(usable, log_weights, -np.inf))
        return cls(points, weights, pareto_k(weights), effective_draws(weights))

    @property
    def reliable(self) -> bool:
        """Whether the weighted points may stand for the target."""
        return self.pareto_k < HIGHEST_K and self.effective_draws >= FEWEST_DRAWS

    def resampled(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D) of equal weight in a random order, by systematic resampling."""
        return self.points[systematic(self.weights, count, rng)]
