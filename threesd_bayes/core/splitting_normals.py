"""Standard normals in place of a random generator, and in place of a choice among draws."""

from math import prod

import numpy as np
from scipy.special import ndtr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.splitting_moves import Block


class Normals:
    """Plays back states (R, D) to code that asks a generator for standard normals.

    Each request is one block of the state. Its first axis runs over the replicates, or over a
    multiple of them with each replicate's entries together.
    """

    def __init__(self, states: Array) -> None:
        self._states = states
        self.blocks: list[Block] = []

    def _next(self, size: int) -> Array:
        used = sum(block.size for block in self.blocks)
        return self._states[:, used : used + size]

    def standard_normal(self, size: tuple[int, ...], smooth: bool = True) -> Array:
        """The next block, in this shape. See `Block` for ``smooth``."""
        each = prod(size) // len(self._states)
        values = self._next(each).reshape(size)
        self.blocks += [Block(each, smooth)] if each else []
        return values

    def permuted(self, values: Array, axis: int) -> Array:
        """Shuffled along an axis, such that a small move swaps values that are alike."""
        ranks = self.standard_normal(values.shape).argsort(axis).argsort(axis)
        return np.take_along_axis(np.sort(values, axis), ranks, axis)


class Survey(Normals):
    """Serves one replicate with any normals, to learn which blocks it takes."""

    def __init__(self) -> None:
        super().__init__(np.empty((1, 0)))
        self._rng = np.random.default_rng(0)

    def _next(self, size: int) -> Array:
        return self._rng.standard_normal((1, size))


class Pool:
    """Chooses among B points (B, K) with equal chances; nearby normals choose nearby points.

    The points are halved along one coordinate after another, as in a k-d tree, and the normal of
    each coordinate says which half to take.
    """

    def __init__(self, points: Array) -> None:
        self.depth = (len(points) - 1).bit_length()
        self.size = min(points.shape[1], self.depth) or min(self.depth, 1)
        """The number of normals that make a choice."""
        self._order, edges = np.arange(len(points)), np.array([0, len(points)])
        for level in range(self.depth if points.shape[1] else 0):
            cell = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
            self._order = self._order[np.lexsort((points[self._order, level % self.size], cell))]
            edges = np.union1d(edges, (edges[:-1] + edges[1:]) // 2)

    def __call__(self, normals: Array) -> Array:
        """The points' indices (R,), for normals (R, size)."""
        place = np.minimum(ndtr(normals), 1 - 1e-12)
        low, high = np.zeros(len(place), int), np.full(len(place), len(self._order))
        for level in range(self.depth):
            middle, own = (low + high) // 2, place[:, level % self.size]
            rank = own * (high - low)
            left = rank < middle - low
            rank -= np.where(left, 0, middle - low)
            low, high = np.where(left, low, middle), np.where(left, middle, high)
            own[:] = rank / (high - low)
        return self._order[low]
