"""Markov chains whose proposals do not depend on their state, and so are evaluated in batches.

The proposal is fitted first, by adaptive multiple importance sampling (Cornuet et al. 2012), and
then held. Each chain is an independence sampler (Tierney 1994), whose target is exact.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.weights import Weighted, effective_draws

Density = Callable[[Array], Array]
"""From points (M, D) to logarithms (M,), up to a constant."""

_FIRST_BROAD_SHARE, _BROAD_SHARE = 0.25, 0.04
"""The share of proposals that cover the prior, before and after learning. It bounds the weights."""
_COMPONENTS = 8
"""The most in the mixture: enough for a curved ridge, and cheap beside the density."""


class Chains(NamedTuple):
    """C chains of S draws."""

    points: Array
    """(C, S, D)"""
    acceptance: Array
    """(C, S): the share of proposals accepted since the draw before."""


def _evaluated(density: Density, points: Array) -> Array:
    with np.errstate(all="ignore"):  # the tails may leave the model's domain
        values = density(points)
    return np.where(np.isfinite(values), values, -np.inf)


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
        values = _evaluated(self.density, points)
        self._rounds = [*self._rounds[-3:], (self.mixture, points, values)]
        return points, values - self.mixture.log_density(points)

    def adapt(self, rng: np.random.Generator) -> None:
        """Fit the mixture to the points of the last rounds."""
        mixtures, parts, values = zip(*self._rounds, strict=True)
        points, counts = np.concatenate(parts), np.array([[len(part)] for part in parts])
        offered = logsumexp([each.log_density(points) for each in mixtures], axis=0, b=counts)
        log_weights = np.concatenate(values) - offered
        if not np.isfinite(log_weights).any():
            return
        weights = _tempered(log_weights, max(8 * self.size, 30))
        count = int(np.clip(effective_draws(weights) / (40 + 15 * self.size), 1, _COMPONENTS))
        # Light points are thinned, and those that stay take their weight.
        least = 0.3 / effective_draws(weights)
        kept = weights > least * rng.random(len(weights))
        weights = np.maximum(weights[kept], least)
        fitted = Mixture.fitted(points[kept], weights / weights.sum(), count, rng)
        self.mixture = fitted.mixed(self._broad, _BROAD_SHARE)

    def learn(
        self, enough: Callable[[Weighted], bool], rounds: int, rng: np.random.Generator
    ) -> Weighted:
        """Sample and adapt until a round's weighted points are ``enough``. Gives the last ones."""
        for attempt in range(rounds):
            found = Weighted.of(*self.sample(max(600, 150 * self.size) * (1 + attempt // 6), rng))
            # The first proposal knows no correlation, and may miss a tail without showing it.
            if attempt and enough(found):
                break
            self.adapt(rng)
        return found


def chains(
    proposal: Proposal, shape: tuple[int, int], steps: int, rng: np.random.Generator
) -> Chains:
    """Chains of ``shape`` (C, S), with ``steps`` proposals from one draw to the next.

    A proposal x' replaces x with probability min(1, w(x') / w(x)), where w = density / proposal.
    """
    count, length = shape[0], (shape[1] + (warm := shape[1] // 10)) * steps
    points, log_weights = proposal.sample(count * length, rng)
    hurdles = (log_weights + rng.exponential(size=len(points))).tolist()
    weights, visited = log_weights.tolist(), []
    for chain in range(count):
        state = chain * length
        for offered in range(state, state + length):
            if hurdles[offered] > weights[state]:
                state = offered
            visited.append(state)
    index = np.reshape(visited, (count, -1, steps))
    accepted = index == np.arange(len(points)).reshape(index.shape)
    return Chains(points[index[:, warm:, -1]], accepted[:, warm:].mean(axis=2))
