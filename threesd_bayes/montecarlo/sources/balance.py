"""A test of whether draws are from a density that is known only up to a constant.

Move a draw x by an invertible map T with Jacobian J, and let

    a(T) = min(1, p(Tx) |J| / p(x)),

the chance that Metropolis would accept the move. If x is from p, then a(T) and a(inverse of T)
have the same mean, since each is the overlap of p with its image. That holds for funnels, heavy
tails, separate modes and hard bounds alike. Draws that are too wide would rather be shrunk than
stretched, and draws that are off centre would rather move one way than the other. The *imbalance*
is the mean of a(T) - a(inverse of T), and lies between -1 and 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from threesd_bayes.core.arrays import Array
from threesd_bayes.montecarlo.sources.chains import effective_size

DRAWS = 400
"""The most draws that the test needs. They give an imbalance to about 0.03."""
_TRIAL_DRAWS, _COORDINATES, _KEPT_MOVES = 40, 24, 4
"""So many draws try the moves of so many coordinates; the worst moves are then tried by all."""
_TOLERATED = 0.1
"""The imbalance of a normal whose mean is a tenth of its width off, or its width 15%. A sampler
with divergences may be as far out."""
_CHANCE = 1e-5
"""The tail of Student's t beyond which an excess is not chance, even for the worst of 50 moves."""
_LEAST_SCATTER = 0.35
"""A floor on the scatter of a(T) - a(inverse of T), which a few draws may understate."""


@dataclass(frozen=True, eq=False)
class _Move:
    """x -> centre + scale (x - centre) + shift, in some columns of a point."""

    columns: Array
    centre: Array | float = 0.0
    scale: float = 1.0
    shift: Array | float = 0.0

    def differences(self, density: Callable[[Array], Array], points: Array, logs: Array) -> Array:
        """a(T) - a(inverse of T), (M,), at points (M, D) with these log densities."""
        offsets, chances = points[:, self.columns] - self.centre, []
        images = self.scale * offsets + self.shift, (offsets - self.shift) / self.scale
        for sign, image in zip((1, -1), images, strict=True):
            moved = points.copy()
            moved[:, self.columns] = self.centre + image
            log_jacobian = sign * len(self.columns) * np.log(self.scale)
            chances.append(np.exp(np.minimum(density(moved) - logs + log_jacobian, 0)))
        return chances[0] - chances[1]


class Imbalance(NamedTuple):
    """The move that the draws are furthest from balancing."""

    size: float
    error: float
    effective: float
    """The number of independent draws that it rests on."""
    column: int | None
    """The coordinate that it moves; None if it moves all."""

    @property
    def excess(self) -> float:
        """The standard errors by which it exceeds what is tolerated."""
        return (self.size - _TOLERATED) / self.error

    @property
    def is_clear(self) -> bool:
        """Whether the draws are from another density."""
        return self.excess > stats.t.isf(_CHANCE, max(self.effective - 1, 1))


def _moves(points: Array, logs: Array, columns: Array) -> list[_Move]:
    """A shift by its width and a stretch by 2 of each coordinate, and stretches of all at once.

    Those show a fault in correlated coordinates, none of which can move far alone.
    """
    low, median, high = np.quantile(points, [0.16, 0.5, 0.84], axis=0)
    scale = 2 ** (len(columns) ** -0.5)  # changes a normal's log density alike in any dimension
    moves = [_Move(columns, centre[columns], scale) for centre in (median, points[logs.argmax()])]
    spaced = np.linspace(0, len(columns) - 1, min(_COORDINATES, len(columns))).astype(int)
    for j in columns[spaced, None]:
        moves += [_Move(j, shift=(high - low)[j] / 2), _Move(j, median[j], 2.0)]
    return moves


def imbalance(
    density: Callable[[Array], Array], chains: Array, columns: Array, angles: Array
) -> Imbalance:
    """Test draws (chain, draw, D) against a log ``density`` of points (M, D).

    Only ``columns`` are moved. In the ``angles`` (D,) the density repeats after 2 pi, so it is
    taken over one turn.
    """
    points = chains.reshape(-1, chains.shape[2]).copy()
    points[:, angles] = np.angle(np.exp(1j * points[:, angles]))

    def in_one_turn(moved: Array) -> Array:
        with np.errstate(all="ignore"):  # a move may leave the model's domain
            return np.where(
                (np.abs(moved[:, angles]) <= np.pi).all(axis=1), density(moved), -np.inf
            )

    def judged(move: _Move, differences: Array, effective: float) -> Imbalance:
        error = max(differences.std(), _LEAST_SCATTER) / np.sqrt(effective)
        column = int(move.columns[0]) if len(move.columns) == 1 else None
        return Imbalance(abs(differences.mean()), error, effective, column)

    logs = in_one_turn(points)
    few = np.linspace(0, len(points) - 1, min(_TRIAL_DRAWS, len(points))).astype(int)

    def trial(move: _Move) -> float:
        return -judged(move, move.differences(in_one_turn, points[few], logs[few]), 1).excess

    found = []
    for move in sorted(_moves(points, logs, columns), key=trial)[:_KEPT_MOVES]:
        differences = move.differences(in_one_turn, points, logs)
        found.append(
            judged(move, differences, effective_size(differences.reshape(chains.shape[:2])))
        )
    return max(found, key=lambda each: (each.is_clear, each.excess))
