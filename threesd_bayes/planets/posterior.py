"""The priors of one orbit in a posterior, and the coordinates in which a sampler moves it.

A planet has up to five; an element that is fixed is not among them. They are the logarithm of the
period; the mean longitude at the middle of the data, or the transit time if that has a prior; a
pair ``r (cos omega, sin omega)``; and ``log(1 + K s)``.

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

_FARTHEST = 1 - 1e-9
"""The highest quantile of the eccentricity's prior that has coordinates: r is then 6.4."""
_FAINTEST = 1e-9
"""In s/m: added to s, so that an orbit which the data do not see at all still has coordinates."""
_TRIED_EPOCHS, _VAGUER = 25, 2.0
"""The conjunction that is quoted is that at the middle of the data, unless its error is this many
times the least among so many of the epochs."""


class DecodedOrbits(NamedTuple):
    """What M points stand for."""

    orbits: Array
    """(M, 5), in the form of `OrbitPrior`."""
    signals: Array
    """(M, N): their velocities."""
    seen: Array
    """(M, N): those velocities as `Residuals.seen` gives them."""
    log_prior: Array
    """(M,): the points' log density, up to a constant; -inf outside the priors."""


def _unwrapped(angles: Array) -> Array:
    """Angles (M,) in radians, each within half a turn of their mean direction."""
    return wrapped(angles, np.array(True), mean_angle(angles[:, None]))


@dataclass(frozen=True, eq=False)
class OrbitSpace:
    """Maps points (M, D) to one planet's orbits (M, 5) and back."""

    prior: OrbitPrior
    """Its frequency only guides a fit, and its amplitude is in m/s."""
    period: Tabulated | None
    """The prior of the period in days; None for a log-uniform one."""
    windows: Array
    """(W, 2), ascending: the ranges of frequency to which that prior is cut. A fixed period has
    one, whose ends are equal."""
    time: Array
    """(N,): the epochs, from the middle of the data."""
    noise: Residuals
    """A fit of the null model. It defines s, and has no say in the posterior."""

    @cached_property
    def free(self) -> Array:
        """(5,). Beside a fixed eccentricity, omega itself is the pair's only coordinate."""
        free = self.prior.free.copy()
        free[FREQUENCY] = self.windows[0, 0] < self.windows[-1, 1]
        free[K] &= not self.prior.eccentricity.fixed
        return free

    @property
    def names(self) -> list[str]:
        """The element that each of the D coordinates stands for."""
        shape = "omega" if self.prior.eccentricity.fixed else "eccentricity"
        return np.array(["period", "phase", shape, shape, "amplitude"])[self.free].tolist()

    @cached_property
    def angles(self) -> Array:
        """(D,): which coordinates are angles in radians."""
        angles = np.zeros(ELEMENTS, dtype=bool)
        angles[PHASE], angles[H] = self.prior.transit_time is None, self.prior.eccentricity.fixed
        return angles[self.free]

    def window_of(self, frequency: Array) -> Array:
        """The window (M, 2) that holds each frequency (M,), or else the nearest."""
        borders = (self.windows[1:, 0] + self.windows[:-1, 1]) / 2
        return self.windows[np.searchsorted(borders, frequency)]

    def log_period_prior(self, frequency: Array) -> Array:
        """The density of the logarithm of the period, up to a constant, whatever the windows."""
        if self.period is None or not self.free[FREQUENCY]:
            return np.zeros(frequency.shape)
        with np.errstate(divide="ignore"):
            return np.log(self.period.density(1 / frequency) / frequency)

    def shapes(self, orbits: Array) -> tuple[Array, Array, Array]:
        """Of orbits (M, 5): ``v / K`` (M, N), the same as the noise sees it, and s (M,)."""
        shapes = kepler.unit_velocities(self.time, self.prior.elements(orbits))
        (seen,) = self.noise.seen(shapes[None])
        return shapes, seen, np.sqrt(np.vecdot(seen, seen)) + _FAINTEST

    def at(self, points: Array) -> DecodedOrbits:
        """The orbits at points (M, D)."""
        prior, free, whole = self.prior, self.free, np.zeros((len(points), ELEMENTS))
        if prior.transit_time is not None:
            whole[:, PHASE] = prior.transit_time.centre
        whole[:, free] = points
        orbits, density = whole.copy(), np.ones(len(points))

        frequency = np.exp(-whole[:, FREQUENCY]) if free[FREQUENCY] else self.windows[0, :1]
        orbits[:, FREQUENCY], (low, high) = frequency, self.window_of(frequency).T
        density *= (low <= frequency) & (frequency <= high)
        if prior.transit_time is None:
            orbits[:, PHASE] /= 2 * np.pi
        elif free[PHASE]:
            density *= prior.transit_time.density(whole[:, PHASE])

        x, y = whole[:, H], whole[:, K]
        omega, square = (np.arctan2(y, x), x**2 + y**2) if free[K] else (x, 0 * x)
        e = prior.eccentricity.quantile(-np.expm1(-square / 2)) * prior.room(frequency)
        e = np.minimum(e, kepler.MOST_ECCENTRIC)
        orbits[:, H], orbits[:, K] = e * np.cos(omega), e * np.sin(omega)

        shapes, seen, strength = self.shapes(orbits)
        sizes = np.full(len(points), prior.amplitude.centre)
        if free[AMPLITUDE]:
            sizes = np.expm1(whole[:, AMPLITUDE]) / strength
            density *= prior.amplitude.density(sizes) * np.exp(whole[:, AMPLITUDE]) / strength
        orbits[:, AMPLITUDE] = sizes
        with np.errstate(divide="ignore"):
            log_prior = np.log(density) + self.log_period_prior(frequency) - square / 2
        return DecodedOrbits(orbits, sizes[:, None] * shapes, sizes[:, None] * seen, log_prior)

    def points(self, orbits: Array) -> Array:
        """The points (M, D) of orbits (M, 5)."""
        prior, whole = self.prior, orbits.copy()
        whole[:, FREQUENCY] = -np.log(orbits[:, FREQUENCY])
        if prior.transit_time is None:
            whole[:, PHASE] *= 2 * np.pi
        whole[:, H] = omega = np.arctan2(orbits[:, K], orbits[:, H])
        if not prior.eccentricity.fixed:
            e = kepler.eccentricity(orbits) / prior.room(orbits[:, FREQUENCY])
            radius = np.sqrt(-2 * np.log1p(-prior.eccentricity.cdf(e).clip(max=_FARTHEST)))
            whole[:, H], whole[:, K] = radius * np.cos(omega), radius * np.sin(omega)
        whole[:, AMPLITUDE] = np.log1p(orbits[:, AMPLITUDE] * self.shapes(orbits)[2])
        return whole[:, self.free]

    def _best_epoch(self, frequency: Array, ahead: Array) -> float:
        """The time near which the conjunction is well known, from the turns (M,) ahead of it at 0.

        Each alias counts its own number of orbits across a gap, so they agree only in a season.
        """
        epochs = np.append(
            0, np.quantile(self.time, np.linspace(0, 1, _TRIED_EPOCHS), method="lower")
        )
        agreement = [abs(np.exp(2j * np.pi * (ahead - frequency * t)).mean()) for t in epochs]
        variance = -np.log(np.clip(agreement, 1e-300, 1 - 1e-15))
        return 0.0 if variance[0] <= _VAGUER**2 * variance.min() else epochs[variance.argmin()]

    def reported(self, orbits: Array) -> dict[str, Array]:
        """The elements (M,) that a paper quotes, for a sample (M, 5) of the posterior.

        Times count from the middle of the data. No draw of omega or of a time is more than half a
        turn from the mean. That of omega lies in [0, 2 pi), and periastron is nearest the transit.
        """
        frequency, transit = orbits[:, FREQUENCY], orbits[:, PHASE]
        longitude = kepler.longitude_at_transit(orbits)
        if self.prior.transit_time is None:
            epoch = self._best_epoch(frequency, ahead := longitude - orbits[:, PHASE])
            turns = _unwrapped(2 * np.pi * (ahead - frequency * epoch)) / (2 * np.pi)
            transit = epoch + turns / frequency
        omega = np.full(len(orbits), np.pi / 2)
        if not self.prior.circular:
            omega = np.pi + _unwrapped(np.arctan2(orbits[:, K], orbits[:, H]) - np.pi)
        anomaly = _unwrapped(2 * np.pi * longitude - omega)
        e, shape = kepler.eccentricity(orbits), self.prior.eccentricity
        return {
            "period": 1 / frequency,
            "amplitude": orbits[:, AMPLITUDE],
            "eccentricity": np.full(e.shape, shape.centre) if shape.fixed else e,
            "omega": omega,
            "transit_time": transit,
            "periastron_time": transit - anomaly / (2 * np.pi * frequency),
        }
