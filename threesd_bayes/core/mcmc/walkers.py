"""Many Markov chains that step together, so that each step is one batch of the density."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.modes import Density
from threesd_bayes.core.mcmc.proposal import BlockProposal, mean_angle, wrapped

Leap = Callable[[Array, np.random.Generator], tuple[Array, Array]]
"""A fixed proposal: from points x (M, D) to x' (M, D) and log q(x | x') - log q(x' | x) (M,)."""

_BLOCKS_RENEWED, _STEP = np.array(
    [
        *[(count, 1.0) for count in (1, 2, 4, np.inf, 0)],
        *[(1, 0.4), (np.inf, 0.4), (0, 0.5), (0, 0.2), (1, 0.05), (0, 0.04)],
    ]
).T
"""The kinds of move: about how many blocks one renews (0 for the mixture over all coordinates),
and its step. Long steps suit a good proposal, and short ones still work with a poor one.
"""
_LEAST_MOVE_SHARE = 0.015
"""Every kind of move keeps this share, since one that seldom helps may be a walker's only way."""
_TAIL = 0.05
"""The probability in each tail whose mixing is checked, as in Vehtari et al. (2021)."""


def normal_scores(history: Array) -> Array:
    """States (S, M, D) with each coordinate's values replaced by the normal of the same rank."""
    flat = history.reshape(-1, history.shape[-1])
    return ndtri((rankdata(flat, axis=0) - 0.5) / len(flat)).reshape(history.shape)


def effective_sizes(values: Array) -> Array:
    """How many independent values (D,) those (S, M, D) of M independent walkers are worth.

    It is M var(values) / var(walkers' means), so it is M if no walker has moved.
    """
    between = values.mean(axis=0).var(axis=0, ddof=1)
    ratio = np.divide(values.var(axis=(0, 1)), between, np.ones(len(between)), where=between > 0)
    return values.shape[1] * np.minimum(ratio, len(values))


def tail_sizes(scores: Array) -> Array:
    """`effective_sizes` (D,) for the worse tail, where a minor mode or a funnel's neck shows."""
    return np.minimum(*(effective_sizes(sign * scores < ndtri(_TAIL)) for sign in (1, -1)))


@dataclass(eq=False)
class Trace:
    """The states of M walkers at S steps."""

    points: Array
    """(S, M, D)"""
    log_density: Array
    """(S, M), of the posterior itself and not of a tempered one."""
    accepted: Array
    """(S, M)"""

    @property
    def flat(self) -> Array:
        """All the states (S M, D)."""
        return self.points.reshape(-1, self.points.shape[-1])

    def scores(self, angles: Array) -> Array:
        """`normal_scores`, with each of the ``angles`` (D,) cut opposite its mean."""
        return normal_scores(wrapped(self.points, angles, mean_angle(self.points)))

    def effective(self, angles: Array) -> float:
        """How many independent points the states are worth, in a typical coordinate."""
        return float(np.median(effective_sizes(self.scores(angles))))

    def followed_by(self, other: "Trace") -> "Trace":
        """These steps and then those of ``other``."""
        return Trace(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


@dataclass(eq=False)
class Walkers:
    """A Metropolis-Hastings kernel that learns which kinds of move and which blocks pay."""

    density: Density
    rng: np.random.Generator
    move_shares: Array = field(default_factory=lambda: np.full(len(_STEP), 1 / len(_STEP)))
    attention: Array | None = None
    """(D,): how often a coordinate's block is renewed, relative to the others."""
    leap: Leap | None = None
    """Tried after each learned move, by a caller who knows where the modes are."""

    def run(
        self,
        proposal: BlockProposal,
        points: Array,
        values: Array,
        steps: int,
        tempering: tuple[Density, float] | None = None,
    ) -> Trace:
        """Take ``steps`` from points (M, D) that have the log density ``values`` (M,).

        With ``tempering`` = (log r, beta), the target is r^(1 - beta) density^beta. The kernel is
        fixed during a run, so that its target is exact, and is tuned after it.
        """
        rng, (count, size), points = self.rng, points.shape, proposal.wrapped(points)
        attention = np.ones(size) if self.attention is None else self.attention
        weights = np.array([attention[block].max() for block in proposal.blocks[:-1]])
        weights /= weights.sum()

        def target(points: Array, values: Array) -> Array:
            if tempering is None:
                return values
            return (1 - tempering[1]) * tempering[0](points) + tempering[1] * values

        here, moves = (
            target(points, values),
            rng.choice(len(_STEP), (steps, count), p=self.move_shares),
        )
        start, states = points, []

        def tried(new: Array, ratio: Array) -> Array:
            """Move the walkers that accept their proposals, and say which did."""
            nonlocal points, values, here
            there = target(new, new_values := self.density(new))
            accepted = there + ratio + rng.exponential(size=count) > here
            points = np.where(accepted[:, None], new, points)
            values, here = np.where(accepted, new_values, values), np.where(accepted, there, here)
            return accepted

        for move in moves:
            renewed = _BLOCKS_RENEWED[move]
            chosen = rng.random((len(weights), count)) < weights[:, None] * (renewed - 1)
            chosen[rng.choice(len(weights), count, p=weights), np.arange(count)] = renewed > 0
            chosen = np.vstack([chosen, renewed == 0])
            accepted = tried(*proposal.moved(points, chosen, _STEP[move], rng))
            if self.leap is not None:
                new, ratio = self.leap(points, rng)
                tried(proposal.wrapped(new), ratio)
            states.append((points, values, accepted))
        sample = Trace(*map(np.array, zip(*states, strict=True)))
        self._tune(np.concatenate([start[None], sample.points]), moves, attention, proposal)
        return sample

    def _tune(self, path: Array, moves: Array, attention: Array, proposal: BlockProposal) -> None:
        """Favour the moves that carry the slowest coordinates furthest, and their blocks."""
        jumps = np.diff(normal_scores(path), axis=0).reshape(moves.size, -1) ** 2
        speed = (jumps.sum(axis=0) + 1) / moves.size
        gained = np.bincount(moves.ravel(), jumps @ speed**-2, len(_STEP))
        worth = (gained / (np.bincount(moves.ravel(), minlength=len(_STEP)) + 1)) ** 3
        if worth.any():
            spare = 1 - _LEAST_MOVE_SHARE * len(_STEP)
            best = _LEAST_MOVE_SHARE + spare * worth / worth.sum()
            self.move_shares = (self.move_shares + 2 * best) / 3
        self.attention = np.empty(len(speed))
        for block in proposal.blocks[:-1]:  # the roots damp the noise of one run
            self.attention[block] = np.sqrt(attention[block].max() / speed[block].min())
