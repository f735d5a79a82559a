"""Newton steps in a trust region, for a batch of independent losses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array

_MOST_STEPS = 40  # a fit takes a few; one that needs more is reported as not converged
_TOLERANCE = 0.005  # in log probability: a tenth of a standard error from the optimum

# Far from its optimum a loss is no parabola. So a start is given up only if it would still trail
# after gaining this many times what its next step predicts, plus this much log probability.
_GAIN_FACTOR, _GAIN_MARGIN = 4.0, 1.0

# The trust radius, in prior standard deviations: twice the last step if that went downhill, and
# a third of it if not (Nocedal & Wright 2006, Numerical Optimization, Chapter 4).
_GROWTH, _SHRINKAGE, _LEAST_RADIUS = 2, 3, 0.1

# A step corrects the curvature only if it saw at least this share of the predicted one, which
# keeps the matrix positive definite, and was under two standard errors long (4 when squared).
_LEAST_CURVATURE, _LONGEST_SECANT = 0.1, 4


class LossDerivatives(NamedTuple):
    """The losses (R,) of R members, with their derivatives by K parameters."""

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
    """(R,): as predicted at the points."""
    converged: Array


class MultiStart(NamedTuple):
    """R starts in groups, such as those of one series; only each group's best is wanted."""

    group: Array
    """(R,), in ascending order."""
    handicap: Array
    """(R,): added to each loss."""

    def winners(self, loss: Array) -> Array:
        """The index of each group's lowest."""
        order = np.lexsort((np.nan_to_num(loss + self.handicap, nan=np.inf), self.group))
        return order[np.unique(self.group[order], return_index=True)[1]]

    def may_win(self, loss: Array, gain: Array) -> Array:
        """(R,): whether a start could still win, given the ``gain`` that its step predicts."""
        best = np.full(self.group[-1] + 1, np.inf)
        np.fmin.at(best, self.group, loss + self.handicap)
        return loss + self.handicap - _GAIN_FACTOR * gain - _GAIN_MARGIN < best[self.group]


def _secant(information: Array, step: Array, change: Array) -> Array:
    """The BFGS correction that makes the curvature along the last step the one that was seen."""
    pushed = np.einsum("rij,rj->ri", information, step)
    expected, seen = (step * pushed).sum(axis=1), (step * change).sum(axis=1)
    usable = (seen > _LEAST_CURVATURE * expected) & (expected > 0) & (expected < _LONGEST_SECANT)
    added, removed = (np.where(usable, 1 / x, 0)[:, None, None] for x in (seen, expected))
    return (
        information
        + added * change[:, None] * change[..., None]
        - removed * pushed[:, None] * pushed[..., None]
    )


def minimize(
    derivatives: Callable[[Array, Array], LossDerivatives],
    members: Array,
    start: Array,
    free: Array,
    spread: Array,
    last_gain: float,
    multistart: MultiStart | None = None,
) -> NewtonResult:
    """Move the ``free`` (K,) entries of points ``start`` (R, D) downhill, each member on its own.

    ``derivatives(members, points)`` evaluates some of the ``members`` (R,). ``spread`` (K,) is the
    priors' standard deviation, which scales the trust region. A full Newton step that predicts a
    gain below ``last_gain`` is taken without being evaluated, and is the last. In a ``multistart``,
    a member stops once it cannot win.
    """
    count, points, trial = len(start), start.copy(), start.copy()
    loss, gain = np.full(count, np.inf), np.zeros(count)
    radius, taken = np.ones(count), np.full(count, 0.5)  # in prior standard deviations
    direction, slope = np.zeros((2, count, len(free)))
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        here = derivatives(members[active], trial[active])
        better = here.loss < loss[active]
        moved, gradient = active[better], here.gradient[better]
        radius[active] = np.where(
            better, np.maximum(_GROWTH * taken[active], _LEAST_RADIUS), taken[active] / _SHRINKAGE
        )
        stride = (trial[moved] - points[moved])[:, free]
        information = _secant(here.information[better], stride, gradient - slope[moved])
        step = -np.linalg.solve(information, gradient[..., None])[..., 0]
        points[moved], loss[moved], slope[moved] = trial[moved], here.loss[better], gradient
        direction[moved], gain[moved] = step, -(step * gradient).sum(axis=1) / 2

        length = np.abs(direction[active] / spread).max(axis=1)
        fraction = np.minimum(1, radius[active] / length)
        taken[active], trial[active] = fraction * length, points[active]
        predicted = gain[active] * fraction
        last = better & (fraction == 1) & (predicted < last_gain)
        going = ~last & (predicted > _TOLERANCE)
        if multistart is not None:
            going &= multistart.may_win(loss, gain)[active]
        loss[active[last]] -= predicted[last]
        stepping = active[last | going]
        trial[stepping[:, None], free] += fraction[last | going, None] * direction[stepping]
        if not len(active := active[going]):
            break
    converged = np.isfinite(loss)
    converged[active], trial[active] = False, points[active]
    return NewtonResult(trial, points, loss, converged)
