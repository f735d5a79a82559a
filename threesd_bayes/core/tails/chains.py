"""Markov chains of standard normals that keep a statistic above a level.

A move is ``u' = sqrt(1 - s^2) u + s z`` in one block of ``u``. It leaves the normal distribution
as it is, so it is accepted whenever the statistic stays above the level.

For that, a replicate must be a function of standard normals alone. `Normals` stands in for the
simulator's random generator, and `Pool` for a random choice among parameter draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from threesd_bayes.core.arrays import Array

Score = Callable[[Array], Array]
"""The statistics (R,) of states (R, D); NaN where there is none."""

_ACCEPTANCE = 0.5  # the aim; near the best for such chains (Papaioannou et al. 2015)
_FIRST_STEP = 0.6  # s at the first level, as they advise
_ADAPTATION = 2.5  # the change of log s from one level to the next, per unit of excess acceptance
_LARGEST_STEP = 1.5  # above 1, so that nearly all of an easy block's moves can be fresh draws
_STEP_SPREAD = 0.7  # octaves each way, to serve chains in wide and narrow parts of the tail alike
_EVEN_SHARE = 0.3  # of the moves go evenly to all blocks, so that none stands still

TURNS = 12
"""The moves that a chain makes, at each level, in the block that stirs the statistic most."""


class NormalBlock(NamedTuple):
    """Consecutive normals of a state, which move together."""

    size: int
    smooth: bool = True
    """False if any change in one acts as a new draw. A move then redraws a share s^2 of them."""


@dataclass(frozen=True, eq=False)
class Moves:
    """How far each of K blocks moves, and how often."""

    blocks: tuple[NormalBlock, ...]
    steps: Array
    shares: Array

    @classmethod
    def of(cls, blocks: tuple[NormalBlock, ...]) -> "Moves":
        """The moves for the first level, before any adaptation."""
        return cls(blocks, np.full(len(blocks), _FIRST_STEP), np.full(len(blocks), 1 / len(blocks)))

    @property
    def length(self) -> int:
        """How many moves a chain makes at one level."""
        return round(TURNS / self.shares.max())

    def propose(self, states: Array, chosen: Array, rng: np.random.Generator) -> Array:
        """States (M, D), each moved in its ``chosen`` block."""
        moved, stop = states.copy(), 0
        steps = np.minimum(
            self.steps[chosen] * 2 ** rng.uniform(-_STEP_SPREAD, _STEP_SPREAD, len(chosen)), 1
        )
        for k, block in enumerate(self.blocks):
            place = chosen == k, slice(stop, stop := stop + block.size)
            old, step = states[place], steps[place[0], None]
            new = rng.standard_normal(old.shape)
            if block.smooth:
                moved[place] = np.sqrt(1 - step**2) * old + step * new
            else:
                order = rng.random(old.shape)
                redrawn = (order < step**2) | (order == order.min(axis=1, keepdims=True))
                moved[place] = np.where(redrawn, new, old)
        return moved

    def adapted(self, start: Array, trace: dict[str, Array]) -> "Moves":
        """Steps nearer the best acceptance, and more turns for blocks that stir the statistic."""
        count, chosen = len(self.blocks), trace["block"].ravel()
        turns = np.bincount(chosen, minlength=count) + 1
        accepted = (np.bincount(chosen, trace["accepted"].ravel(), count) + _ACCEPTANCE) / turns
        steps = np.minimum(
            self.steps * np.exp(_ADAPTATION * (accepted - _ACCEPTANCE)), _LARGEST_STEP
        )
        path = np.column_stack([start, trace["statistic"]])
        jumps = np.diff(rankdata(path).reshape(path.shape), axis=1) ** 2
        stir = (np.bincount(chosen, jumps.ravel(), count) + 1) / turns
        return replace(
            self, steps=steps, shares=_EVEN_SHARE / count + (1 - _EVEN_SHARE) * stir / stir.sum()
        )


@dataclass(frozen=True, eq=False)
class Walk:
    """M chains of P moves above one level. It can be sent to another process.

    Its trace holds no states, which may be large: `states` replays the moves to get those wanted.
    """

    start: Array
    """(M, D)"""
    statistic: Array
    """(M,)"""
    level: float
    """Minus infinity asks for independent draws in place of moves."""
    moves: Moves
    length: int
    seed: int

    def _rng(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self.seed))

    def _proposal(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The block (M,) that each chain moves in, and where it would go (M, D)."""
        chosen = rng.choice(len(self.moves.blocks), len(states), p=self.moves.shares)
        if self.level == -np.inf:
            return chosen, rng.standard_normal(states.shape)
        return chosen, self.moves.propose(states, chosen, rng)

    def states(self, accepted: Array, chain: Array, turn: Array) -> Array:
        """The states (len(chain), D) of some chains after some turns, given the trace's record."""
        found, states, rng = np.empty((len(chain), self.start.shape[1])), self.start, self._rng()
        for now in range(self.length):
            states = np.where(accepted[:, now, None], self._proposal(states, rng)[1], states)
            found[turn == now] = states[chain[turn == now]]
        return found


def trace(walks: Sequence[Walk], score: Score) -> dict[str, Array]:
    """Arrays (M, P): each move's block, if it was accepted or failed, and the statistic.

    The walks, of one level, go in step and are scored together. Each ends as it would alone.
    """
    states = np.concatenate([walk.start for walk in walks])
    current, turns = np.concatenate([walk.statistic for walk in walks]), []
    rngs, ends = [walk._rng() for walk in walks], np.cumsum([len(walk.start) for walk in walks])
    for _ in range(walks[0].length):
        parts = map(Walk._proposal, walks, np.split(states, ends[:-1]), rngs)
        chosen, proposed = map(np.concatenate, zip(*parts, strict=True))
        found = score(proposed)
        above = found > walks[0].level
        states, current = (
            np.where(above[:, None], proposed, states),
            np.where(above, found, current),
        )
        turns.append((current, chosen.astype(np.int8), above, np.isnan(found)))
    columns = map(np.column_stack, zip(*turns, strict=True))
    return dict(zip(("statistic", "block", "accepted", "failed"), columns, strict=True))


class Normals:
    """Plays back states (R, D) to code that asks a generator for standard normals.

    Each request is one block of the state. Its first axis runs over the replicates, or over a
    multiple of them with each replicate's entries together.
    """

    def __init__(self, states: Array) -> None:
        self._states = states
        self.blocks: list[NormalBlock] = []

    def _next(self, size: int) -> Array:
        used = sum(block.size for block in self.blocks)
        return self._states[:, used : used + size]

    def standard_normal(self, size: tuple[int, ...], smooth: bool = True) -> Array:
        """The next block, in this shape. See `NormalBlock` for ``smooth``."""
        each = prod(size) // len(self._states)
        values = self._next(each).reshape(size)
        self.blocks += [NormalBlock(each, smooth)] if each else []
        return values

    def permuted(self, values: Array, axis: int) -> Array:
        """Shuffled along an axis, such that a small move swaps values that are alike."""
        ranks = self.standard_normal(values.shape).argsort(axis).argsort(axis)
        return np.take_along_axis(np.sort(values, axis), ranks, axis)


class BlockRecorder(Normals):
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
