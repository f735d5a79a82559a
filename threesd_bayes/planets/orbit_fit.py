"""The best orbits under a noise that is held, by damped Gauss-Newton steps on a batch."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from threesd_bayes.core.arrays import Array, rows
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LinearFit, orthonormalize, project, side_by_side
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY
from threesd_bayes.planets.priors import OrbitPrior, Priors

_TOLERANCE = 0.03
"""In log probability: a fit stops when its next step promises less."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """R series as a fit of the null model sees them: whitened, and clear of its linear terms.

    Their chi-square with a signal s taken out is ``|series - seen(s)|^2``.
    """

    covariance: Covariance
    basis: Array
    """(R or 1, P, N), orthonormal."""
    deviation: Array
    """(R,): the square root of the fit's factor on the covariance."""
    series: Array
    """(R, N)"""

    @classmethod
    def of(cls, fit: LinearFit, signal: Array | None = None) -> Self:
        """From a fit. A ``signal`` (R, N) that was taken out before that fit is put back."""
        deviation = np.sqrt(fit.scale)
        own = cls(fit.covariance, fit.basis, deviation, fit.innovations[:, 0] / deviation[:, None])
        if signal is None:
            return own
        return replace(own, series=own.series + own.seen(signal[:, None])[:, 0])

    @property
    def chi_square(self) -> Array:
        """(R,), with no signal taken out."""
        return np.vecdot(self.series, self.series)

    def clear_of(self, slopes: Array) -> Self:
        """Also clear of those terms (R, K, N) whose weights the data know better than to 1."""
        if not slopes.shape[1]:
            return self
        seen = self.seen(slopes)
        more = orthonormalize(seen * (np.vecdot(seen, seen) > 1)[..., None])[0]
        series = project(more, self.series[:, None])[1][:, 0]
        return replace(self, basis=side_by_side([self.basis, more]), series=series)

    def take(self, index: Array) -> Self:
        """Select members of the batch."""
        if np.array_equal(index, np.arange(len(self.series))):
            return self
        arrays = rows(self.basis, index), self.deviation[index], self.series[index]
        return type(self)(self.covariance.take(index), *arrays)

    def seen(self, signals: Array) -> Array:
        """Signals (R, M, N), treated as the series were."""
        outside = project(self.basis, self.covariance.whiten(signals))[1]
        outside /= self.deviation[:, None, None]
        return outside


class OrbitFit(NamedTuple):
    """J orbits for each of R series."""

    orbits: Array
    """(R, J, 5)"""
    gain: Array
    """(R,): half the drop in chi-square from them."""
    loss: Array
    """(R,): half the chi-square that is left, and the pull of the priors."""
    information: Array
    """(R, 5 J, 5 J): the curvature of the log posterior; the identity for what is fixed."""


def rescaled(gain: Array, chi_square: Array) -> Array:
    """A gain g in log likelihood, once the noise shrinks to what is left of a chi-square X.

    It is ``-log(1 - 2 g / X) X / 2``. Under a noise that was fitted without the planet, no gain can
    pass X / 2, which is half the number of points however large the planet.
    """
    half = chi_square / 2 + 1e-100
    return -half * np.log((1 - gain / half).clip(1e-12))


def signal_of(time: Array, prior: OrbitPrior | Priors, orbits: Array) -> Array:
    """The velocities (R, N) of orbits (R, J, 5) together."""
    shapes = kepler.unit_velocities(time, prior.elements(orbits))
    return np.einsum("rj,rjn->rn", orbits[..., AMPLITUDE], shapes)


def confined(prior: OrbitPrior | Priors, orbits: Array, windows: Array) -> Array:
    """The nearest orbits (..., J, 5) that the priors allow, inside ``windows`` (..., J, 2)."""
    return prior.confined(orbits, windows)


def fit_orbits(
    time: Array,
    residuals: Residuals,
    prior: OrbitPrior | Priors,
    start: Array,
    windows: Array,
    steps: int,
    tolerance: float = _TOLERANCE,
    scales: bool = False,
) -> OrbitFit:
    """Fit orbits from ``start`` (R, J, 5), with frequencies inside ``windows`` (R, J, 2).

    The method is that of Levenberg and Marquardt. Each member takes up to ``steps`` of its own,
    whatever the rest of the batch. If the noise ``scales``, the gain is `rescaled`.
    """
    count, planets = start.shape[:2]
    size, diagonal = planets * ELEMENTS, np.arange(planets * ELEMENTS)
    free = np.broadcast_to(prior.free, start.shape).copy()
    free[..., FREQUENCY] &= windows[..., 0] < windows[..., 1]
    free = free.reshape(count, size)
    orbits = prior.confined(start, windows)
    trial, total = orbits.copy(), residuals.chi_square / 2
    loss, gain, damping = np.full(count, np.inf), np.zeros(count), np.full(count, 1e-3)
    gradient, information = np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1))
    active, own = np.arange(count), residuals
    for _ in range(steps + 1):
        at = trial[active]
        seen = own.seen(prior.derivatives(time, at).reshape(len(at), size, -1))
        left = own.series - np.einsum(
            "rj,rjn->rn", at[..., AMPLITUDE], seen[:, AMPLITUDE::ELEMENTS]
        )
        pull, slopes = prior.pull(at, windows[active])
        misfit = np.vecdot(left, left) / 2
        if scales:
            shrunk = np.sqrt(np.maximum(misfit / (total[active] + 1e-100), 1e-12))
            seen, left = seen / shrunk[:, None, None], left / shrunk[:, None]
            misfit = total[active] - rescaled(total[active] - misfit, 2 * total[active])
        here = misfit + (pull**2).sum(axis=(1, 2)) / 2
        better = here < loss[active]
        damping[active] = np.where(
            better, damping[active] / 5, np.maximum(damping[active] * 8, 0.1)
        )

        curvature = seen @ seen.swapaxes(1, 2)
        blocks = curvature.reshape(len(at), planets, ELEMENTS, planets, ELEMENTS)
        np.einsum("rjajb->rjab", blocks)[:] += slopes.swapaxes(2, 3) @ slopes
        downhill = (seen @ left[..., None])[..., 0]
        downhill -= np.einsum("rjc,rjca->rja", pull, slopes).reshape(len(at), size)
        moves = free[active]
        curvature *= moves[:, None] & moves[..., None]
        curvature[:, diagonal, diagonal] = curvature[:, diagonal, diagonal] * (1 + 1e-10) + ~moves
        moved = active[better]
        orbits[moved], loss[moved], gain[moved] = (
            at[better],
            here[better],
            (total[active] - misfit)[better],
        )
        gradient[moved], information[moved] = (downhill * moves)[better], curvature[better]

        damped = information[active]
        damped[:, diagonal, diagonal] *= 1 + damping[active, None]
        step = np.linalg.solve(damped, gradient[active, :, None])[..., 0]
        trial[active] = prior.confined(orbits[active] + step.reshape(at.shape), windows[active])
        taken = (trial[active] - orbits[active]).reshape(step.shape)
        going = np.abs(np.vecdot(taken, gradient[active])) > 2 * tolerance
        if not going.any():
            break
        active, own = active[going], own.take(np.flatnonzero(going))
    return OrbitFit(orbits, gain, loss, information)
