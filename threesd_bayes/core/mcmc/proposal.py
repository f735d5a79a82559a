"""Metropolis-Hastings proposals that are learned from a sample, in blocks of coordinates.

One mixture cannot follow thirty skewed coordinates at once, but most of them are nearly
independent: each planet's orbit, each instrument's jitter. So every group of dependent coordinates
gets a mixture of its own, and a move renews some of the groups. One more mixture spans them all,
for the modes and the correlations that tie the groups together.

A mixture that was fitted to a walker's own path overrates where that walker is, so the walker
leaves too readily, and minor modes drain away. So the walkers form two teams, the even and the odd,
and each team moves by mixtures that were fitted to the other, as in emcee's parallel stretch move.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.modes import clusters

_LEAST_CORRELATION, _CHANCE = 0.2, 4.0
"""Coordinates share a block if they correlate by this much, and by this many standard errors."""
_BROAD_SHARE, _BROAD_SHARE_OF_ALL = 0.05, 0.12
"""The share of a block's proposals that cover the prior, and the most for all blocks together."""
_LEAST_CLUSTER_SHARE = 0.02
"""Added to each cluster's share, so that a minor mode is offered often enough to be weighed."""
_ANGLE_SPREAD = 2.0
"""Radians: the width of a component that covers the whole circle."""


def wrapped(points: Array, angles: Array, centre: Array) -> Array:
    """Points (..., D) whose ``angles`` (D,) are brought within half a turn of ``centre``."""
    return np.where(angles, centre + (points - centre + np.pi) % (2 * np.pi) - np.pi, points)


def mean_angle(points: Array) -> Array:
    """The mean direction (D,) of each coordinate of points (..., D), taken as an angle."""
    return np.angle(np.exp(1j * points.reshape(-1, points.shape[-1])).sum(axis=0))


def _blocks(points: Array, effective: float) -> list[Array]:
    """Groups of coordinates, linked where their ranks or their distances from the middle correlate.

    The distances show a funnel, in which one coordinate sets the spread of another.
    """
    size, ranks = points.shape[1], rankdata(points, axis=0) / len(points) - 0.5
    features = np.hstack([ranks, np.abs(ranks)])
    features -= features.mean(axis=0)
    features /= np.linalg.norm(features, axis=0) + np.finfo(float).tiny
    strength = np.abs(features.T @ features).reshape(2, size, 2, size).max(axis=(0, 2))
    linked = strength > max(_LEAST_CORRELATION, _CHANCE / np.sqrt(effective))
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _learned(points: Array, effective: float, floor: Array, rng: np.random.Generator) -> Mixture:
    """A mixture for each cluster of a sample (M, D) that is worth ``effective`` points."""
    distinct, counts = np.unique(points, axis=0, return_counts=True)
    parts, shares = [], []
    groups = clusters(distinct, counts * effective / len(points))
    largest = max(groups, key=lambda index: counts[index].sum())
    for index in groups:
        share, weights = counts[index].sum() / len(points), counts[index] / counts[index].sum()
        worth, size = min(share * effective, len(index)), points.shape[1]
        # The few points of a minor mode understate its width, and show false correlations.
        slack = 0 if index is largest else min(size / worth, 1) * distinct[index].var(axis=0)
        count = Mixture.affordable(worth, size)
        parts.append(Mixture.fitted(distinct[index], weights, count, rng, floor + slack))
        shares.append(share + _LEAST_CLUSTER_SHARE)
    return Mixture.joined(parts, np.array(shares) / sum(shares))


@dataclass(frozen=True, eq=False)
class BlockProposal:
    """A mixture for each block of coordinates, and a last one for all of them."""

    blocks: list[Array]
    mixtures: list[list[Mixture]]
    """For each block, one for each team. A single coordinate is hard to overfit, and has one."""
    angles: Array
    """(D,): which coordinates are angles. Each is kept within half a turn of its ``centre``."""
    centre: Array

    @classmethod
    def learned(
        cls,
        points: Array,
        effective: float,
        prior: Array,
        angles: Array,
        floor: Array,
        rng: np.random.Generator,
        teams: bool = True,
    ) -> "BlockProposal":
        """From a sample (M, D) worth ``effective`` independent points, and prior draws (S, D).

        ``floor`` (D,) is added to all variances, in case a coordinate has not moved in the sample.
        With ``teams``, the even points are the even walkers', and the odd points the odd walkers'.
        """
        centre = mean_angle(points)
        points = wrapped(points, angles, centre)
        low, median, high = np.quantile(prior, [0.16, 0.5, 0.84], axis=0)
        middle = np.where(angles, centre, median)
        width = np.where(angles, _ANGLE_SPREAD, (high - low) / 2)
        blocks = _blocks(points, effective)
        share = min(_BROAD_SHARE, _BROAD_SHARE_OF_ALL / len(blocks))

        def of_block(block: Array) -> list[Mixture]:
            parts = [points[1::2], points[::2]] if teams and len(block) > 1 else [points]
            own = (_learned(x[:, block], effective / len(parts), floor[block], rng) for x in parts)
            return [x.mixed(Mixture.around(middle[block], width[block]), share) for x in own]

        mixtures, whole = [of_block(block) for block in blocks], np.arange(points.shape[1])
        mixtures.append(mixtures[0] if len(blocks) == 1 else of_block(whole))
        return cls([*blocks, whole], mixtures, angles, centre)

    def wrapped(self, points: Array) -> Array:
        """Points (M, D) with their angles in the range that this proposal covers."""
        return wrapped(points, self.angles, self.centre)

    def _inside(self, values: Array, block: Array) -> Array:
        return ((np.abs(values - self.centre[block]) <= np.pi) | ~self.angles[block]).all(axis=1)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Of ``count`` draws with independent blocks, those (M, D) whose angles are in range."""
        points = np.empty((count, len(self.centre)))
        for block, (mixture, *_) in zip(self.blocks[:-1], self.mixtures, strict=False):
            points[:, block] = mixture.draw(count, rng)
        return points[self._inside(points, self.blocks[-1])]

    def log_density(self, points: Array) -> Array:
        """The log density (M,) of `draw` at points (M, D)."""
        points, pairs = self.wrapped(points), zip(self.blocks[:-1], self.mixtures, strict=False)
        return np.sum([own[0].log_density(points[:, block]) for block, own in pairs], axis=0)

    def moved(
        self, points: Array, chosen: Array, step: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Proposals (M, D), and the log of the Hastings ratio q(x) / q(x') of each.

        ``chosen`` (blocks, M) says which blocks each point renews, and ``step`` (M,) how far: see
        `Mixture.stepped`. A block whose angle would leave its range stays where it is.
        """
        new, ratio = points.copy(), np.zeros(len(points))
        for block, mixtures, own in zip(self.blocks, self.mixtures, chosen, strict=True):
            for team, mixture in enumerate(mixtures):
                if not len(
                    rows := team + len(mixtures) * np.flatnonzero(own[team :: len(mixtures)])
                ):
                    continue
                values, change = mixture.stepped(points[np.ix_(rows, block)], step[rows], rng)
                inside = self._inside(values, block)
                new[np.ix_(rows[inside], block)] = values[inside]
                ratio[rows[inside]] += change[inside]
        return new, ratio
