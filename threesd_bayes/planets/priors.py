"""The priors of a planet's orbit, as tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K

_TIDAL_PERIOD, _ROUND = 1.0, 0.05
"""In days: tides keep a periastron outside the circular orbit of this period. They leave every
orbit this much room for an eccentricity, which keeps its prior a density."""
_ECCENTRIC = 0.9
"""This quantile of the eccentricity's prior is the spread of each of h and k in a fit. A central
one would pull too hard on the orbits in the prior's long tail."""
_LOOSE_PHASE = 0.3
"""In turns: the standard deviation of a phase about which the data say nothing."""

ANY_FREQUENCY = Tabulated(np.array([0.0, 1e6]), np.ones(1))
"""A prior that leaves a fit to the planet's window."""


def cell_bounds(frequency: Array, low: Array, high: Array, span: float) -> tuple[Array, Array]:
    """The stretch of frequency (F,) that each node stands for, from its `frequency_bounds`.

    A node that has no neighbour on its peak gets the cell of a default grid.
    """
    alone = (low == high) * np.minimum(0.1 / span, frequency / 2)
    return (frequency + low) / 2 - alone, (frequency + high) / 2 + alone


def frequency_prior(low: Array, high: Array, cdf: Callable[[Array], Array]) -> Tabulated:
    """The distribution with this ``cdf``, confined to some cells (F,) that do not overlap."""
    low, high = np.sort(low), np.sort(high)
    # The first cells of an even grid span octaves, across which a density is far from constant.
    finer = np.geomspace(low[0], high[min(len(high) - 1, 40)], 80)
    edges = np.unique(np.concatenate([low, high, finer]))
    middles = (edges[1:] + edges[:-1]) / 2
    inside = np.searchsorted(low, middles) > np.searchsorted(high, middles)
    return Tabulated.of(edges, np.diff(cdf(edges)).clip(0) * inside)


@dataclass(frozen=True, eq=False)
class OrbitPrior:
    """The priors of an orbit's elements. Omega is uniform around the circle.

    With a ``transit_time``, the phase of an orbit (5,) is that time in days, and `elements` gives
    the form that `kepler` takes. Without one, the phase is uniform.
    """

    frequency: Tabulated | None
    """In cycles per day; None if each frequency that is tried is known exactly."""
    amplitude: Tabulated
    eccentricity: Tabulated
    transit_time: Tabulated | None = None
    tidal: bool = False
    """Whether ``eccentricity`` is that of e divided by the `room` that tides leave it."""
    in_errors: bool = False
    """Whether ``amplitude`` is that of K divided by its standard error, given the rest."""
    restraint: float = 0.0
    """In s/m: a fit, but no integral, adds ``(restraint K)^2 / 2`` to its loss."""
    guided: bool = True
    """Whether a window adds its curvature to a fit. That suits one which holds a whole peak."""

    def over_amplitude(self, along: Array, norm: Array) -> Array:
        """``log int p(K) exp(along K - norm K^2 / 2) dK``, for two arrays of one shape."""
        if self.in_errors:
            along, norm = along / np.sqrt(norm + 1e-200), np.ones(norm.shape)
        return self.amplitude.log_integral(along, norm)

    def room(self, frequency: Array) -> Array:
        """The factor on the eccentricity's prior: ``1 - (P / 1 day)^(-2/3)``, or else 1."""
        if not self.tidal:
            return np.ones(np.shape(frequency))
        return np.maximum(1 - (np.abs(frequency) * _TIDAL_PERIOD) ** (2 / 3), _ROUND)

    @property
    def circular(self) -> bool:
        """Whether the eccentricity is fixed at 0."""
        return self.eccentricity.fixed and self.eccentricity.centre == 0

    @cached_property
    def free(self) -> Array:
        """(5,): which elements a fit may move."""
        phase = self.transit_time is None or not self.transit_time.fixed
        shape = [not self.circular] * 2
        return np.array([self.frequency is not None, phase, *shape, not self.amplitude.fixed])

    def elements(self, orbits: Array) -> Array:
        """Orbits (..., 5) with the mean longitude at time 0 as their phase."""
        if self.transit_time is None:
            return orbits
        plain = orbits.copy()
        plain[..., PHASE] *= -orbits[..., FREQUENCY]
        plain[..., PHASE] += kepler.longitude_at_transit(orbits)
        return plain

    def derivatives(self, time: Array, orbits: Array) -> Array:
        """The derivatives (..., 5, N) of the velocities by the orbits' own elements (..., 5)."""
        slopes = kepler.derivatives(time, self.elements(orbits))
        if self.transit_time is not None:
            by_longitude, step = slopes[..., PHASE, :].copy(), 1e-6 * np.eye(ELEMENTS)
            slopes[..., FREQUENCY, :] -= by_longitude * orbits[..., PHASE, None]
            slopes[..., PHASE, :] *= -orbits[..., FREQUENCY, None]
            for i in (H, K):
                up, down = (kepler.longitude_at_transit(orbits + x) for x in (step[i], -step[i]))
                slopes[..., i, :] += by_longitude * ((up - down) / 2e-6)[..., None]
        return slopes

    def pull(self, orbits: Array, windows: Array) -> tuple[Array, Array]:
        """Residuals (..., 6) and their slopes (..., 6, 5) that stand for the priors in a fit.

        Each prior becomes a Gaussian of its own centre and spread, so that a cusp or a flat stretch
        cannot trap the steps. A wide prior only adds the curvature of its bounds. The last residual
        is the eccentricity itself, for a prior that keeps it away from 0.
        """
        precision, miss = np.zeros((2, *orbits.shape[:-1], ELEMENTS + 1))
        widths = np.diff(windows)[..., 0] * self.guided
        precision[..., PHASE] = 1 / _LOOSE_PHASE
        precision[..., AMPLITUDE] = self.restraint or 1 / (self.amplitude.edges[-1] + 1)
        miss[..., AMPLITUDE] = orbits[..., AMPLITUDE] * bool(self.restraint)
        for i, own in ((FREQUENCY, self.frequency), (AMPLITUDE, self.amplitude)):
            if own is not None and 0 < own.spread < own.centre / 2:
                miss[..., i] = orbits[..., i] - own.centre
                precision[..., i] = 1 / own.spread
        if (transit := self.transit_time) is not None and not transit.fixed:
            miss[..., PHASE] = orbits[..., PHASE] - transit.centre
            precision[..., PHASE] = 1 / transit.spread
        flat = precision[..., FREQUENCY] < 3 / np.where(widths > 0, widths, 1)
        precision[..., FREQUENCY][flat] = 3 / np.where(widths > 0, widths, 1)[flat]
        miss[..., FREQUENCY][flat] = 0
        slopes = np.zeros((*precision.shape, ELEMENTS))
        slopes[..., :ELEMENTS, :] = np.eye(ELEMENTS)
        shape, room = self.eccentricity, self.room(orbits[..., FREQUENCY])
        if not self.circular:
            precision[..., H] = precision[..., K] = 1 / (room * shape.quantile(_ECCENTRIC))
            if shape.spread < shape.centre / 2:
                e = kepler.eccentricity(orbits).clip(1e-9)
                miss[..., -1], precision[..., -1] = e - shape.centre, 1 / max(shape.spread, 1e-3)
                slopes[..., -1, H : K + 1] = orbits[..., H : K + 1] / e[..., None]
            else:
                miss[..., H : K + 1] = orbits[..., H : K + 1]
        return precision * miss, precision[..., None] * slopes

    def confined(self, orbits: Array, windows: Array) -> Array:
        """The nearest orbits (..., 5) that the priors allow, inside ``windows`` (..., 2)."""
        inside = orbits.copy()
        inside[..., FREQUENCY] = orbits[..., FREQUENCY].clip(windows[..., 0], windows[..., 1])
        if self.transit_time is not None:
            inside[..., PHASE] = orbits[..., PHASE].clip(*self.transit_time.edges[[0, -1]])
        inside[..., AMPLITUDE] = orbits[..., AMPLITUDE].clip(*self.amplitude.edges[[0, -1]])
        low, high = self.eccentricity.edges[[0, -1]]
        high = np.minimum(high * self.room(inside[..., FREQUENCY]), kepler.MOST_ECCENTRIC)
        e, omega = (
            kepler.eccentricity(orbits).clip(low, high),
            np.arctan2(orbits[..., K], orbits[..., H]),
        )
        inside[..., H], inside[..., K] = e * np.cos(omega), e * np.sin(omega)
        return inside


@dataclass(frozen=True, eq=False)
class Priors:
    """An `OrbitPrior` for each of J planets, with the same methods for orbits (..., J, 5)."""

    each: tuple[OrbitPrior, ...]

    def _apart(self, *arrays: Array) -> Iterator[tuple]:
        """Each planet's prior, with its part of some arrays (..., J, M)."""
        return zip(self.each, *(np.moveaxis(x, -2, 0) for x in arrays), strict=True)

    @cached_property
    def free(self) -> Array:
        """(J, 5): which elements a fit may move."""
        return np.array([prior.free for prior in self.each])

    def elements(self, orbits: Array) -> Array:
        """`OrbitPrior.elements`"""
        return np.stack([prior.elements(x) for prior, x in self._apart(orbits)], axis=-2)

    def derivatives(self, time: Array, orbits: Array) -> Array:
        """`OrbitPrior.derivatives`"""
        return np.stack([prior.derivatives(time, x) for prior, x in self._apart(orbits)], axis=-3)

    def pull(self, orbits: Array, windows: Array) -> tuple[Array, Array]:
        """`OrbitPrior.pull`"""
        parts = [prior.pull(*own) for prior, *own in self._apart(orbits, windows)]
        return np.stack([x[0] for x in parts], axis=-2), np.stack([x[1] for x in parts], axis=-3)

    def confined(self, orbits: Array, windows: Array) -> Array:
        """`OrbitPrior.confined`"""
        return np.stack([prior.confined(*x) for prior, *x in self._apart(orbits, windows)], axis=-2)
