"""The priors of J orbits, and the coordinates in which a sampler moves through them.

Each planet has up to five. They are the logarithm of the period; the mean longitude at the middle
of the data, or the transit time if that has a prior; a pair ``r (cos omega, sin omega)``; and
``log(1 + K s)``.

The eccentricity is the quantile ``1 - exp(-r^2 / 2)`` of its prior, so the pair is standard normal
under any prior. Near a circular orbit it is much like ``sqrt(e) (cos omega, sin omega)``.

``K s`` is the orbit's signal-to-noise ratio under the fitted null model. The data fix that ratio
far better than K, which grows without limit as a periastron moves into a gap, or as a long orbit
becomes a trend that the null model absorbs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.proposal import mean_angle, wrapped
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.priors import OrbitPrior

_NAMES = "period", "phase", "eccentricity", "eccentricity", "amplitude"
_FARTHEST = 1 - 1e-9
"""The highest quantile of the eccentricity's prior that has coordinates: r is then 6.4."""
_FAINTEST = 1e-9
"""In s/m: added to s, so that an orbit which the data do not see at all still has coordinates."""


class DecodedOrbits(NamedTuple):
    """What M points stand for."""

    orbits: Array
    """(M, J, 5), in the form of `OrbitPrior`."""
    signals: Array
    """(M, N): the velocities of each point's orbits together."""
    log_prior: Array
    """(M,): the points' log density, up to a constant; -inf outside the priors."""


def _unwrapped(angles: Array) -> Array:
    """Angles (M, J) in radians, each within half a turn of its planet's mean direction."""
    return wrapped(angles, np.ones(angles.shape[1], dtype=bool), mean_angle(angles))


@dataclass(frozen=True, eq=False)
class OrbitCoordinates:
    """Maps points (M, D) to orbits (M, J, 5) and back."""

    prior: OrbitPrior
    """Its amplitude is uniform."""
    period: Tabulated | None
    """The prior of every period, in days; None for a log-uniform one."""
    windows: Array
    """(J, 2): the range of each planet's frequency. Its ends are equal if the period is known."""
    time: Array
    """(N,): the epochs, from the middle of the data."""
    noise: Residuals
    """A fit of the null model. It defines s, and has no say in the posterior."""

    @cached_property
    def _free(self) -> Array:
        """(J, 5). Beside a fixed eccentricity, omega itself is the pair's only coordinate."""
        free = np.tile(self.prior.free, (len(self.windows), 1))
        free[:, FREQUENCY] = self.windows[:, 0] < self.windows[:, 1]
        free[:, K] &= not self.prior.eccentricity.fixed
        return free

    @property
    def names(self) -> list[str]:
        """What each of the D coordinates stands for."""
        names = [*_NAMES]
        names[H] = "omega" if self.prior.eccentricity.fixed else names[H]
        return [f"the {names[i]} of planet {j + 1}" for j, i in np.argwhere(self._free)]

    @property
    def elements(self) -> Array:
        """(D,): which of an orbit's five places each coordinate has."""
        return np.nonzero(self._free)[1]

    @property
    def angles(self) -> Array:
        """(D,): which coordinates are angles in radians."""
        phase = (self.elements == PHASE) & (self.prior.transit_time is None)
        return phase | ((self.elements == H) & self.prior.eccentricity.fixed)

    def _whole(self, points: Array) -> Array:
        """All five coordinates (M, J, 5), the fixed ones included."""
        whole = np.zeros((len(points), *self._free.shape))
        if self.prior.transit_time is not None:
            whole[..., PHASE] = self.prior.transit_time.centre
        whole[..., FREQUENCY] = -np.log(self.windows[:, 0])
        whole[:, self._free] = points
        return whole

    def _shapes(self, orbits: Array) -> tuple[Array, Array]:
        """``v / K`` (M, J, N) and s (M, J) of orbits (M, J, 5)."""
        shapes = kepler.unit_velocities(self.time, self.prior.elements(orbits))
        (seen,) = self.noise.seen(shapes.reshape(1, -1, len(self.time)))
        return shapes, np.sqrt(np.vecdot(seen, seen)).reshape(orbits.shape[:2]) + _FAINTEST

    def at(self, points: Array) -> DecodedOrbits:
        """The orbits at points (M, D)."""
        prior, orbits = self.prior, (whole := self._whole(points)).copy()
        moved = np.exp(-orbits[..., FREQUENCY])
        orbits[..., FREQUENCY] = np.where(self._free[:, FREQUENCY], moved, self.windows[:, 0])
        if prior.transit_time is None:
            orbits[..., PHASE] /= 2 * np.pi
        x, y = orbits[..., H], orbits[..., K]
        omega = x if prior.eccentricity.fixed else np.arctan2(y, x)
        e = prior.eccentricity.quantile(-np.expm1(-(x**2 + y**2) / 2))
        e = np.minimum(e * prior.room(orbits[..., FREQUENCY]), kepler.MOST_ECCENTRIC)
        orbits[..., H], orbits[..., K] = e * np.cos(omega), e * np.sin(omega)
        shapes, strength = self._shapes(orbits)
        orbits[..., AMPLITUDE] = sizes = np.expm1(whole[..., AMPLITUDE]) / strength
        slope = np.exp(whole[..., AMPLITUDE]) / strength  # of K by its coordinate
        log_prior = self._log_prior(whole, prior.amplitude.density(sizes) * slope)
        return DecodedOrbits(orbits, np.einsum("mj,mjn->mn", sizes, shapes), log_prior)

    def points(self, orbits: Array) -> Array:
        """The points (M, D) of orbits (M, J, 5)."""
        prior, whole = self.prior, orbits.copy()
        whole[..., FREQUENCY] = -np.log(orbits[..., FREQUENCY])
        if prior.transit_time is None:
            whole[..., PHASE] *= 2 * np.pi
        whole[..., H] = omega = np.arctan2(orbits[..., K], orbits[..., H])
        if not prior.eccentricity.fixed:
            e = kepler.eccentricity(orbits) / prior.room(orbits[..., FREQUENCY])
            radius = np.sqrt(-2 * np.log1p(-prior.eccentricity.cdf(e).clip(max=_FARTHEST)))
            whole[..., H], whole[..., K] = radius * np.cos(omega), radius * np.sin(omega)
        whole[..., AMPLITUDE] = np.log1p(orbits[..., AMPLITUDE] * self._shapes(orbits)[1])
        return whole[:, self._free]

    def _log_prior(self, whole: Array, amplitude: Array) -> Array:
        """Of coordinates (M, J, 5), given the density (M, J) of the last."""
        prior, moving = self.prior, self._free[:, FREQUENCY]
        period, (low, high) = np.exp(whole[:, moving, FREQUENCY]), self.windows[moving].T
        density = ((low * period <= 1) & (high * period >= 1)) * 1.0
        if self.period is not None:
            density *= self.period.density(period) * period
        factors = [density, amplitude]
        if prior.transit_time is not None and not prior.transit_time.fixed:
            factors.append(prior.transit_time.density(whole[..., PHASE]))
        with np.errstate(divide="ignore"):
            total = np.log(np.hstack(factors)).sum(axis=1)
        if prior.eccentricity.fixed:
            return total
        return total - (whole[..., H : K + 1] ** 2).sum(axis=(1, 2)) / 2

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D) from the priors, as if s were 1."""
        prior, shares = self.prior, rng.random((count, len(self.windows), ELEMENTS))
        whole, (longest, shortest) = 2 * np.pi * (shares - 0.5), 1 / self.windows.T
        period = shortest * (longest / shortest) ** shares[..., FREQUENCY]
        if self.period is not None:
            low, high = self.period.cdf(shortest), self.period.cdf(longest)
            period = self.period.quantile(low + (high - low) * shares[..., FREQUENCY])
        whole[..., FREQUENCY] = np.log(period.clip(shortest, longest))
        if prior.transit_time is not None:
            whole[..., PHASE] = prior.transit_time.quantile(shares[..., PHASE])
        if not prior.eccentricity.fixed:
            whole[..., H : K + 1] = rng.standard_normal((count, len(self.windows), 2))
        whole[..., AMPLITUDE] = np.log1p(prior.amplitude.quantile(shares[..., AMPLITUDE]))
        return whole[:, self._free]

    def reported(self, orbits: Array) -> dict[str, Array]:
        """The elements (M, J) that a paper quotes, for a sample (M, J, 5) of the posterior.

        Times count from the middle of the data. No draw of omega or of the transit time is more
        than half a turn from the mean, which lies in [0, 2 pi) and at the nearest conjunction.
        """
        period, transit = 1 / orbits[..., FREQUENCY], orbits[..., PHASE]
        if self.prior.transit_time is None:
            ahead = kepler.longitude_at_transit(orbits) - orbits[..., PHASE]
            transit = _unwrapped(2 * np.pi * ahead) / (2 * np.pi) * period
        omega = np.full(period.shape, np.pi / 2)
        if not self.prior.circular:
            omega = np.pi + _unwrapped(np.arctan2(orbits[..., K], orbits[..., H]) - np.pi)
        e, shape = kepler.eccentricity(orbits), self.prior.eccentricity
        return {
            "period": period,
            "amplitude": orbits[..., AMPLITUDE],
            "eccentricity": np.full(e.shape, shape.centre) if shape.fixed else e,
            "omega": omega,
            "transit_time": transit,
        }
