"""The best orbits under a noise that is held, by damped Gauss-Newton steps on a batch."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from threesd_bayes.core.arrays import Array, rows
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.fit.least_squares import LinearFit, project
from threesd_bayes.core.planet import kepler
from threesd_bayes.core.planet.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K
from threesd_bayes.core.planet.priors import OrbitPrior

_TOLERANCE = 0.03
"""In log probability: a fit stops when its next step promises less."""
_ECCENTRIC = 0.9
"""This quantile of the eccentricity's prior is the spread of each of h and k in a fit. A central
one would pull too hard on the orbits in the prior's long tail."""
_LOOSE_PHASE = 0.3
"""In turns: the standard deviation of a phase about which the data say nothing."""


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


def signal_of(time: Array, prior: OrbitPrior, orbits: Array) -> Array:
    """The velocities (R, N) of orbits (R, J, 5) together."""
    shapes = kepler.unit_velocities(time, prior.elements(orbits))
    return np.einsum("rj,rjn->rn", orbits[..., AMPLITUDE], shapes)


def _pull(prior: OrbitPrior, orbits: Array, windows: Array) -> tuple[Array, Array]:
    """Residuals (R, J, 6) and their slopes (R, J, 6, 5) that stand in for the priors in a fit.

    Each prior becomes a Gaussian of its own centre and spread, so that a cusp or a flat stretch
    cannot trap the steps. A wide prior only adds the curvature of its bounds. The last residual is
    the eccentricity itself, for a prior that keeps it away from 0.
    """
    precision, miss = np.zeros((2, *orbits.shape[:2], ELEMENTS + 1))
    widths = np.diff(windows)[..., 0]
    precision[..., PHASE] = 1 / _LOOSE_PHASE
    precision[..., AMPLITUDE] = prior.restraint or 1 / (prior.amplitude.edges[-1] + 1)
    miss[..., AMPLITUDE] = orbits[..., AMPLITUDE] * bool(prior.restraint)
    for i, own in ((FREQUENCY, prior.frequency), (AMPLITUDE, prior.amplitude)):
        if own is not None and 0 < own.spread < own.centre / 2:
            miss[..., i] = orbits[..., i] - own.centre
            precision[..., i] = 1 / own.spread
    if (transit := prior.transit_time) is not None and not transit.fixed:
        miss[..., PHASE] = orbits[..., PHASE] - transit.centre
        precision[..., PHASE] = 1 / transit.spread
    flat = precision[..., FREQUENCY] < 3 / np.where(widths > 0, widths, 1)
    precision[..., FREQUENCY][flat] = 3 / np.where(widths > 0, widths, 1)[flat]
    miss[..., FREQUENCY][flat] = 0
    slopes = np.zeros((*precision.shape, ELEMENTS))
    slopes[..., :ELEMENTS, :] = np.eye(ELEMENTS)
    shape, room = prior.eccentricity, prior.room(orbits[..., FREQUENCY])
    if not prior.circular:
        precision[..., H] = precision[..., K] = 1 / (room * shape.quantile(_ECCENTRIC))
        if shape.spread < shape.centre / 2:
            e = kepler.eccentricity(orbits).clip(1e-9)
            miss[..., -1], precision[..., -1] = e - shape.centre, 1 / max(shape.spread, 1e-3)
            slopes[..., -1, H : K + 1] = orbits[..., H : K + 1] / e[..., None]
        else:
            miss[..., H : K + 1] = orbits[..., H : K + 1]
    return precision * miss, precision[..., None] * slopes


def confined(prior: OrbitPrior, orbits: Array, windows: Array) -> Array:
    """The nearest orbits (..., 5) that the priors allow, inside ``windows`` (..., 2)."""
    inside = orbits.copy()
    inside[..., FREQUENCY] = orbits[..., FREQUENCY].clip(windows[..., 0], windows[..., 1])
    if prior.transit_time is not None:
        inside[..., PHASE] = orbits[..., PHASE].clip(*prior.transit_time.edges[[0, -1]])
    inside[..., AMPLITUDE] = orbits[..., AMPLITUDE].clip(*prior.amplitude.edges[[0, -1]])
    low, high = prior.eccentricity.edges[[0, -1]]
    high = np.minimum(high * prior.room(inside[..., FREQUENCY]), kepler.MOST_ECCENTRIC)
    e, omega = (
        kepler.eccentricity(orbits).clip(low, high),
        np.arctan2(orbits[..., K], orbits[..., H]),
    )
    inside[..., H], inside[..., K] = e * np.cos(omega), e * np.sin(omega)
    return inside


def fit_orbits(
    time: Array, residuals: Residuals, prior: OrbitPrior, start: Array, windows: Array, steps: int
) -> OrbitFit:
    """Fit orbits from ``start`` (R, J, 5), with frequencies inside ``windows`` (R, J, 2).

    The method is that of Levenberg and Marquardt. Each member takes up to ``steps`` of its own,
    whatever the rest of the batch.
    """
    count, planets = start.shape[:2]
    size, diagonal = planets * ELEMENTS, np.arange(planets * ELEMENTS)
    free = np.broadcast_to(prior.free, start.shape).copy()
    free[..., FREQUENCY] &= windows[..., 0] < windows[..., 1]
    free = free.reshape(count, size)
    orbits = confined(prior, start, windows)
    trial, total = orbits.copy(), np.vecdot(residuals.series, residuals.series) / 2
    loss, gain, damping = np.full(count, np.inf), np.zeros(count), np.full(count, 1e-3)
    gradient, information = np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1))
    active, own = np.arange(count), residuals
    for _ in range(steps + 1):
        at = trial[active]
        seen = own.seen(prior.derivatives(time, at).reshape(len(at), size, -1))
        left = own.series - np.einsum(
            "rj,rjn->rn", at[..., AMPLITUDE], seen[:, AMPLITUDE::ELEMENTS]
        )
        pull, slopes = _pull(prior, at, windows[active])
        misfit = np.vecdot(left, left) / 2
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
        trial[active] = confined(prior, orbits[active] + step.reshape(at.shape), windows[active])
        taken = (trial[active] - orbits[active]).reshape(step.shape)
        going = np.abs(np.vecdot(taken, gradient[active])) > 2 * _TOLERANCE
        if not going.any():
            break
        active, own = active[going], own.take(np.flatnonzero(going))
    return OrbitFit(orbits, gain, loss, information)
