"""Importance sampling on arrays: its weights, resampling by them, and an adaptive proposal.

It is a cheap way to a posterior with one mode near a guess, as `calibrate` needs by the hundred.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, softmax

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.modes import Density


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


_FIRST_BROAD_SHARE, _BROAD_SHARE = 0.25, 0.04
"""The share of proposals that cover the prior, before and after learning. It bounds the weights."""
_REMEMBERED_ROUNDS = 4
"""Rounds whose points the mixture is fitted to. Earlier ones came from poorer proposals."""
_FEWEST_POINTS, _POINTS_PER_COORDINATE = 600, 150
"""The size of a round: enough to fit a few components even if most weights are small."""
_FEWEST_CARRIERS, _CARRIERS_PER_COORDINATE = 30, 8
"""The effective points that must carry the weights, for a covariance to be estimated."""
_LIGHT = 0.3
"""Points lighter than this share of a typical weight are thinned before the fit, to save time."""


def _tempered(log_weights: Array, fewest: float) -> Array:
    """The weights, flattened until enough points carry them to estimate a covariance."""
    for power in 0.7 ** np.arange(30):
        if effective_draws(weights := softmax(power * log_weights)) >= fewest:
            break
    return weights


class Proposal:
    """A mixture that learns a density, from a first ``guess`` and a ``broad`` one that it keeps."""

    def __init__(self, density: Density, guess: Mixture, broad: Mixture) -> None:
        self.density, self._broad, self.size = density, broad, guess.centres.shape[1]
        self.mixture = guess.mixed(broad, _FIRST_BROAD_SHARE)
        self._rounds: list[tuple[Mixture, Array, Array]] = []

    def sample(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """New points (count, D), and their log importance weights."""
        points = self.mixture.draw(count, rng)
        values = evaluated(self.density, points)
        self._rounds = [*self._rounds[1 - _REMEMBERED_ROUNDS :], (self.mixture, points, values)]
        return points, values - self.mixture.log_density(points)

    def adapt(self, rng: np.random.Generator) -> None:
        """Fit the mixture to the points of the last rounds."""
        mixtures, parts, values = zip(*self._rounds, strict=True)
        points, counts = np.concatenate(parts), np.array([[len(part)] for part in parts])
        offered = logsumexp([each.log_density(points) for each in mixtures], axis=0, b=counts)
        log_weights = np.concatenate(values) - offered
        if not np.isfinite(log_weights).any():
            return
        weights = _tempered(
            log_weights, max(_FEWEST_CARRIERS, _CARRIERS_PER_COORDINATE * self.size)
        )
        count = Mixture.affordable(effective_draws(weights), self.size)
        # Light points are thinned, and those that stay take their weight.
        least = _LIGHT / effective_draws(weights)
        kept = weights > least * rng.random(len(weights))
        weights = np.maximum(weights[kept], least)
        fitted = Mixture.fitted(points[kept], weights / weights.sum(), count, rng)
        self.mixture = fitted.mixed(self._broad, _BROAD_SHARE)

    def learn(
        self, enough: Callable[[Weighted], bool], rounds: int, rng: np.random.Generator
    ) -> Weighted:
        """Sample and adapt until a round's weighted points are ``enough``. Gives the last ones."""
        count = max(_FEWEST_POINTS, _POINTS_PER_COORDINATE * self.size)
        for attempt in range(rounds):
            found = Weighted.of(*self.sample(count * (1 + 2 * attempt // rounds), rng))
            # The first proposal knows no correlation, and may miss a tail without showing it.
            if attempt and enough(found):
                break
            self.adapt(rng)
        return found
