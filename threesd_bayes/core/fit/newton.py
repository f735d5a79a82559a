"""Newton steps in a trust region, for a batch of independent losses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array

_STEPS = 40
_TOLERANCE = 0.005  # in log probability: a tenth of a standard error from the optimum
_HOPE, _MARGIN = 4.0, 1.0


class LossDerivatives(NamedTuple):
    """Of the losses of R members, along K parameters."""

    loss: Array
    gradient: Array
    """(R, K)"""
    information: Array
    """(R, K, K), positive definite."""


class NewtonResult(NamedTuple):
    """Where each of R members ended."""

    points: Array
    """(R, D), one short step beyond the last that was evaluated."""
    checked: Array
    """(R, D): those last evaluated points."""
    loss: Array
    """(R,): as foreseen at the points."""
    converged: Array


class MultiStart(NamedTuple):
    """R members compete within groups, and only the lowest of each group is wanted."""

    group: Array
    """(R,), in ascending order."""
    handicap: Array
    """(R,): added to each loss."""

    def winners(self, loss: Array) -> Array:
        """The index of each group's lowest."""
        order = np.lexsort((np.nan_to_num(loss + self.handicap, nan=np.inf), self.group))
        return order[np.unique(self.group[order], return_index=True)[1]]

    def may_win(self, loss: Array, gain: Array) -> Array:
        """(R,): whether a member could still lead, if it gained far more than is foreseen."""
        best = np.full(self.group[-1] + 1, np.inf)
        np.fmin.at(best, self.group, loss + self.handicap)
        return loss + self.handicap - _HOPE * gain - _MARGIN < best[self.group]


def _secant(information: Array, step: Array, change: Array) -> Array:
    """The BFGS correction that makes the curvature along the last step the one that was seen."""
    pushed = np.einsum("rij,rj->ri", information, step)
    expected, seen = (step * pushed).sum(axis=1), (step * change).sum(axis=1)
    usable = (seen > 0.1 * expected) & (expected > 0) & (expected < 4)
    added, removed = (np.where(usable, 1 / x, 0)[:, None, None] for x in (seen, expected))
    return (
        information
        + added * change[:, None] * change[..., None]
        - removed * pushed[:, None] * pushed[..., None]
    )


def minimize(
    shape: Callable[[Array, Array], LossDerivatives],
    members: Array,
    start: Array,
    free: Array,
    spread: Array,
    last_gain: float,
    multistart: MultiStart | None = None,
) -> NewtonResult:
    """Move the ``free`` entries of points (R, D), whose priors have this ``spread``, downhill.

    ``shape(members, points)`` evaluates some members. Each takes its own steps, whatever the rest.
    A whole step that foresees less than ``last_gain`` is the last, and is not evaluated. In a
    ``multistart``, a member stops once it cannot win.
    """
    count, points, trial = len(start), start.copy(), start.copy()
    loss, gain = np.full(count, np.inf), np.zeros(count)
    radius, taken = np.ones(count), np.full(count, 0.5)  # in prior standard deviations
    direction, slope = np.zeros((2, count, len(free)))
    active = np.arange(count)
    for _ in range(_STEPS):
        here = shape(members[active], trial[active])
        better = here.loss < loss[active]
        moved, gradient = active[better], here.gradient[better]
        radius[active] = np.where(better, np.maximum(2 * taken[active], 0.1), taken[active] / 3)
        stride = (trial[moved] - points[moved])[:, free]
        information = _secant(here.information[better], stride, gradient - slope[moved])
        step = -np.linalg.solve(information, gradient[..., None])[..., 0]
        points[moved], loss[moved], slope[moved] = trial[moved], here.loss[better], gradient
        direction[moved], gain[moved] = step, -(step * gradient).sum(axis=1) / 2

        length = np.abs(direction[active] / spread).max(axis=1)
        fraction = np.minimum(1, radius[active] / length)
        taken[active], trial[active] = fraction * length, points[active]
        foreseen = gain[active] * fraction
        last = better & (fraction == 1) & (foreseen < last_gain)
        going = ~last & (foreseen > _TOLERANCE)
        if multistart is not None:
            going &= multistart.may_win(loss, gain)[active]
        loss[active[last]] -= foreseen[last]
        stepping = active[last | going]
        trial[stepping[:, None], free] += fraction[last | going, None] * direction[stepping]
        if not len(active := active[going]):
            break
    converged = np.isfinite(loss)
    converged[active], trial[active] = False, points[active]
    return NewtonResult(trial, points, loss, converged)
