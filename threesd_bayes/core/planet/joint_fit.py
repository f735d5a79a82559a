"""Orbits and the noise fitted together, and a star's planets with their errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.optimizer import Optimizer
from threesd_bayes.core.planet import kepler, outliers
from threesd_bayes.core.planet.candidates import from_the_bank
from threesd_bayes.core.planet.kepler import ELEMENTS, FREQUENCY, H, K
from threesd_bayes.core.planet.noises import Noises
from threesd_bayes.core.planet.orbit_fit import OrbitFit, Residuals, fit_orbits, signal_of
from threesd_bayes.core.planet.outliers import RobustFit
from threesd_bayes.core.planet.priors import OrbitPrior

SETTLED = 0.5
"""In log probability: a round of a fit, or another start, that gains less changes nothing."""
_ROUNDS, _STEPS = 8, 25
"""The most rounds, and the most steps of the orbits in each."""


def beside(
    optimizer: Optimizer, series: Array, signal: Array, noise: RobustFit
) -> tuple[LinearFit, Residuals, Array]:
    """Under the noises of T fits: the linear fit of what signals (T, N) leave of series (T, N), the
    residuals with the signals left in, and each signal's gain (T,) in log likelihood.
    """
    fit = outliers.linear_fit(optimizer, series - signal, noise)
    whole, left = Residuals.of(fit, signal), Residuals.of(fit).series
    return fit, whole, np.vecdot(whole.series - left, whole.series + left) / 2


def settled(
    optimizer: Optimizer,
    time: Array,
    prior: OrbitPrior,
    series: Array,
    start: tuple[Array, RobustFit],
    windows: Array,
) -> tuple[Array, RobustFit]:
    """Fit the noise, the outliers and the orbits of series (T, N) in turn, until none gains.

    Gives orbits (T, J, 5), with frequencies in ``windows`` (T, J, 2), and the fit of what they
    leave. ``start`` holds the same.
    """
    active = np.arange(len(series))
    orbits, noise = start[0].copy(), start[1].take(active)
    for rounds_left in range(_ROUNDS, 0, -1):
        signal = signal_of(time, prior, orbits[active])
        left = series[active] - signal
        own = outliers.refit(optimizer, left, noise.points[active], noise.outliers[active])
        own = outliers.reviewed(optimizer, left, own)
        for name, values in vars(own).items():
            getattr(noise, name)[active] = values
        _, residuals, gain = beside(optimizer, series[active], signal, own)
        fit = fit_orbits(time, residuals, prior, orbits[active], windows[active], _STEPS)
        if rounds_left == 1 or not (going := fit.gain - gain > SETTLED).any():
            break
        active = active[going]
        orbits[active] = fit.orbits[going]
    return orbits, noise


@dataclass(frozen=True, eq=False)
class System:
    """J planets in one series (N,), with the null model's fit of what they leave."""

    noises: Noises
    time: Array
    prior: OrbitPrior
    series: Array
    start: Array
    """(J, 5): the orbits beside which the noise was fitted."""
    windows: Array
    """(J, 2): the range of each one's frequency."""
    noise: RobustFit

    def _beside(self, orbits: Array) -> tuple[LinearFit, Residuals, Array]:
        signal = signal_of(self.time, self.prior, orbits[None])
        return beside(self.noises.optimizer, self.series[None], signal, self.noise)

    @cached_property
    def _best(self) -> OrbitFit:
        arrays = self.start[None], self.windows[None]
        return fit_orbits(self.time, self._beside(self.start)[1], self.prior, *arrays, _STEPS)

    @property
    def orbits(self) -> Array:
        """(J, 5), at their best."""
        return self._best.orbits[0]

    @cached_property
    def fit(self) -> LinearFit:
        """The linear fit of what the `orbits` leave. Its last columns are the outliers'."""
        return self._beside(self.orbits)[0]

    @cached_property
    def covariances(self) -> Array:
        """(J, 5, 5): of each planet's elements, with the others free too; 0 where one is fixed."""
        information, count = self._best.information[0], len(self.start)
        scale = np.outer(*[np.diag(information) ** -0.5] * 2)
        whole = (np.linalg.inv(information * scale) * scale).reshape(
            count, ELEMENTS, count, ELEMENTS
        )
        free = np.tile(self.prior.free, (count, 1))
        free[:, FREQUENCY] &= self.windows[:, 0] < self.windows[:, 1]
        return np.einsum("jajb->jab", whole) * free[:, None] * free[..., None]

    def elements(self, planet: int) -> dict[str, float]:
        """One planet's period (d), semi-amplitude (m/s) and eccentricity, each with its error.

        The error of one that is fixed is NaN. A circular orbit has no eccentricity.
        """
        orbit, covariance = self.orbits[planet], self.covariances[planet]
        omega, period = np.arctan2(orbit[K], orbit[H]), 1 / orbit[FREQUENCY]
        found = {
            "period": (period, [period**2, 0, 0, 0, 0]),
            "amplitude": (orbit[-1], np.eye(ELEMENTS)[-1]),
        }
        if not self.prior.circular:
            along = np.array([0, 0, np.cos(omega), np.sin(omega), 0]) * (
                not self.prior.eccentricity.fixed
            )
            found["eccentricity"] = kepler.eccentricity(orbit), along
        row = {}
        for name, (value, slopes) in found.items():
            row[name], row[f"{name}_error"] = (
                float(value),
                float(np.sqrt(slopes @ covariance @ slopes)) or np.nan,
            )
        return row

    @property
    def outliers(self) -> Array:
        """The indices of the points that are set aside, in ascending order."""
        return outliers.indices(self.noise.outliers)

    def with_planet(self, other: "System") -> Self:
        """With the planet of another system too, and everything fitted again."""
        windows = np.concatenate([self.windows, other.windows])
        order = np.argsort(windows.sum(axis=1))
        # Two orbits at one period can cancel, and then fit anything. So neighbours share a border.
        lower, upper = order[:-1], order[1:]
        borders = np.array([windows[lower, 1], windows[upper, 0]])
        frequency = np.concatenate([self.orbits, other.orbits])[:, FREQUENCY]
        limits = np.array([[0.7, 0.3], [0.3, 0.7]]) @ [frequency[lower], frequency[upper]]
        windows[lower, 1] = np.minimum(borders[0], limits[0]).clip(windows[lower, 0])
        windows[upper, 0] = np.maximum(borders[1], limits[1]).clip(max=windows[upper, 1])
        system = replace(self, start=np.concatenate([self.orbits, other.orbits]), windows=windows)
        return system._settled(system.start)._restarted()

    def first(self, count: int) -> Self:
        """With only so many of its first planets, and everything fitted again."""
        kept = replace(self, start=self.orbits[:count], windows=self.windows[:count])
        return kept._settled(kept.start)

    def _settled(self, orbits: Array) -> Self:
        """From these orbits (J, 5), with every parameter of the null model free again."""
        optimizer, series, noise = self.noises.optimizer, self.series[None], self.noise
        for _ in range(2):
            start = orbits[None], noise
            (orbits,), noise = settled(
                optimizer, self.time, self.prior, series, start, self.windows[None]
            )
            left = series - signal_of(self.time, self.prior, orbits[None])
            again = self.noises.restarted(left, self.noises.afresh(left, noise))
            if not (again.loss < noise.loss - SETTLED).all():
                break
            noise = again
        return replace(self, start=orbits, noise=noise)

    def _restarted(self) -> Self:
        """After new starts of each orbit in turn: a shape that was fitted before the last planet
        was known may have stood in for that planet.
        """
        if len(self.start) == 1 or self.prior.transit_time is not None:
            return self
        time, prior, orbits, count = self.time, self.prior, self.orbits, len(self.start)
        each, whole = np.arange(count), self._beside(self.start)[1]
        seen = whole.seen(orbits[None, :, -1:] * kepler.unit_velocities(time, orbits)[None])[0]
        alone = replace(whole.take(0 * each), series=whole.series - seen.sum(axis=0) + seen)
        starts = np.tile(orbits, (2 * count + 1, 1, 1))
        starts[each, each] = from_the_bank(time, alone, prior, orbits[:, :1]).orbits[:, 0]
        starts[count + each, each, H : K + 1] = starts[-1, :, H : K + 1] = 0
        windows = np.tile(self.windows, (len(starts), 1, 1))
        found = fit_orbits(
            time, whole.take(np.zeros(len(starts), int)), prior, starts, windows, 2 * _STEPS
        )
        if (found.loss >= self._best.loss[0] - SETTLED).all():
            return self
        return self._settled(found.orbits[found.loss.argmin()])
