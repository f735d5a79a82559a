"""A system fitted to one series together with the null model: how it grows, and its errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit, orthonormalize, project
from threesd_bayes.planets import integral, kepler, outliers
from threesd_bayes.planets.aliases import PEAK
from threesd_bayes.planets.candidates import from_the_bank
from threesd_bayes.planets.joint_fit import SETTLED, STEPS, Noises, beside, settled
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, H, K
from threesd_bayes.planets.orbit_fit import OrbitFit, Residuals, fit_orbits, signal_of
from threesd_bayes.planets.outliers import RobustFit
from threesd_bayes.planets.resonance import forced_lines
from threesd_bayes.planets.system import Companion, System

WIDE = 10
"""Standard errors. A prior this wide about a fit adds 1% to what the data know."""

_EXACT = 1e-5
"""In log probability: the last fit stops within a two-hundredth of an error of its optimum."""
_TRANSIT_DRAWS = 256
"""Draws of the priors, of which the best starts an orbit whose phase a transit fixes."""
_INFORMED = 0.1
"""Data with less than this share of a prior's precision leave an element where the prior has it."""
_LOOSE = 4
"""The errors are those within a window this many times as wide, whose ends do not shrink them."""
_SIGMAS = 3
"""So many errors cover every period that fits within so many standard deviations of the best."""
_PROFILE_REACH, _PROFILE_NODES = 15, 20
"""That is checked out to so many errors of the curvature on each side, at so many frequencies."""


class LinearOrbits(NamedTuple):
    """Some planets, to first order in their elements about their fit."""

    signal: Array
    """(N,): their velocities at that fit, in m/s."""
    columns: Array
    """(Q, N): what it adds to these if one of their free elements moves by `WIDE` errors;
    and then the `forced_lines` of any that interact."""


def _start(time: Array, residuals: Residuals, planet: Companion) -> Array:
    """The best shape and phase (5,) of a planet near its frequency, in one series of its own."""
    prior, frequency = planet.prior, planet.coordinates[None, :1]
    if prior.transit_time is None:
        return from_the_bank(time, residuals, prior, frequency)[0][0, 0]
    window = planet.window[None]
    return integral.over_the_prior(time, residuals, prior, window, _TRANSIT_DRAWS)[1][0]


def _with_borders(system: System) -> System:
    """Two orbits at one period can cancel, and then fit anything. So no two windows overlap."""
    windows, frequency = system.windows, system.coordinates[:, FREQUENCY]
    order = np.argsort(frequency)
    lower, upper = order[:-1], order[1:]
    limits = np.array([[0.7, 0.3], [0.3, 0.7]]) @ [frequency[lower], frequency[upper]]
    windows[lower, 1] = np.minimum(windows[lower, 1], limits[0]).clip(windows[lower, 0])
    windows[upper, 0] = np.maximum(windows[upper, 0], limits[1]).clip(max=windows[upper, 1])
    return system.changed(window=windows)


@dataclass(frozen=True, eq=False)
class SystemFit:
    """A `System` in a series (N,) at times (N,) from its planets' epoch.

    Each method that changes the system gives a new fit. Only a ``robust`` one sets outliers aside.
    """

    noises: Noises
    time: Array
    series: Array
    system: System
    robust: bool

    @cached_property
    def _noise(self) -> RobustFit:
        assert self.system.noise is not None
        wild = np.full((1, outliers.room_in(len(self.time)) * self.robust), outliers.NONE)
        wild[0, : len(self.system.outliers)] = self.system.outliers[::-1]
        return RobustFit(self.system.noise[None], wild, np.full(1, np.nan))

    @cached_property
    def signals(self) -> Array:
        """(J, N): each planet's velocities."""
        orbits = self.system.orbits
        return orbits[:, AMPLITUDE, None] * kepler.unit_velocities(self.time, orbits)

    @cached_property
    def _beside(self) -> tuple[LinearFit, Residuals, Array]:
        signal = self.signals.sum(axis=0, keepdims=True)
        return beside(self.noises.optimizer, self.series[None], signal, self._noise)

    @property
    def linear(self) -> LinearFit:
        """The null model's fit of what the planets leave. Its last columns are the outliers'."""
        return self._beside[0]

    def _fitted(self, starts: Array, windows: Array, steps: int, **options: Any) -> OrbitFit:
        """From starts (T, J, 5), under this fit's noise."""
        residuals = self._beside[1].take(np.zeros(len(starts), int))
        windows = np.broadcast_to(windows, (*starts.shape[:2], 2))
        priors = self.system.priors
        return fit_orbits(self.time, residuals, priors, starts, windows, steps, **options)

    def under(self, noise: RobustFit) -> Self:
        """With the orbits at their best under one fit of the noise, and with their covariances."""
        wild = outliers.indices(noise.outliers[0])
        held = replace(self, system=replace(self.system, outliers=wild, noise=noise.points[0]))
        system = held.system
        best = held._fitted(system.coordinates[None], system.windows, STEPS, tolerance=_EXACT)
        held = replace(held, system=system.changed(coordinates=best.orbits[0]))
        if len((optimizer := self.noises.optimizer).problem.mean_index):  # it moved with them
            left = self.series[None] - held.signals.sum(axis=0)
            (point,) = outliers.refit(optimizer, left, noise.points, noise.outliers).points
            held = replace(held, system=replace(held.system, noise=point))
        return replace(held, system=held.system.changed(covariance=held._covariances()))

    def refitted(self) -> Self:
        """With the noise, the outliers and the orbits fitted in turn, from where they are."""
        return self._settled(self.system.coordinates[None], restarts=0)

    def with_planet(self, planet: Companion) -> Self:
        """With a planet more, from the orbit that it has, and everything fitted again."""
        grown = self._grown(planet)
        return grown._settled(grown.system.coordinates[None])._restarted()

    def with_planet_at(self, planet: Companion, thorough: bool = True) -> Self:
        """`with_planet`, for one of which only the frequency is known.

        It also starts under a noise that cannot have absorbed it. Unless the fit is ``thorough``,
        neither the noise nor the other planets get new starts.
        """
        grown, fits = (
            self._grown(planet),
            [self.linear, *self.noises.rigid_fits(self.linear, False)],
        )
        planet = grown.system.planets[-1]
        starts = np.tile(grown.system.coordinates, (len(fits), 1, 1))
        starts[:, -1] = [_start(self.time, Residuals.of(fit), planet) for fit in fits]
        starts = grown.system.priors.confined(starts, grown.system.windows[None])
        return grown._settled(starts)._restarted() if thorough else grown._settled(starts, 0)

    def only(self, planets: tuple[Companion, ...]) -> Self:
        """With these planets in place of its own, and everything fitted again."""
        kept = replace(self, system=replace(self.system, planets=planets, rejected=None))
        return kept._settled(kept.system.coordinates[None])._restarted() if planets else kept

    def _grown(self, planet: Companion) -> Self:
        system = replace(self.system, planets=(*self.system.planets, planet))
        return replace(self, system=_with_borders(system))

    def _settled(self, starts: Array, restarts: int = 2) -> Self:
        """From the best of some orbits (T, J, 5). A restart frees every parameter of the null."""
        optimizer, series, system = self.noises.optimizer, self.series[None], self.system

        def best(starts: Array, noise: RobustFit) -> tuple[Array, RobustFit]:
            each = np.zeros(len(starts), int)
            windows, start = system.windows[None][each], (starts, noise.take(each))
            orbits, noise = settled(
                optimizer, self.time, system.priors, series[each], start, windows
            )
            pull = (system.priors.pull(orbits, windows)[0] ** 2).sum(axis=(1, 2)) / 2
            first = np.argsort(noise.loss + pull)[:1]
            return orbits[first], noise.take(first)

        orbits, noise = best(starts, self._noise)
        for _ in range(restarts):
            left = series - signal_of(self.time, system.priors, orbits)
            again = self.noises.restarted(left, self.noises.afresh(left, noise))
            if not (again.loss < noise.loss - SETTLED).all():
                break
            orbits, noise = best(orbits, again)
        return replace(self, system=system.changed(coordinates=orbits[0])).under(noise)

    def _restarted(self) -> Self:
        """After new starts of each orbit in turn: a shape that was fitted before the last planet
        was known may have stood in for that planet.
        """
        planets, whole = self.system.planets, self._beside[1]
        count = len(planets)
        each, seen = np.arange(count), whole.seen(self.signals[None])[0]
        starts = np.tile(self.system.coordinates, (2 * count + 2, 1, 1))
        for j, planet in enumerate(planets):
            alone = replace(whole, series=whole.series - seen.sum(axis=0) + seen[j])
            starts[j, j] = _start(self.time, alone, planet)
        starts[count + each, each, H : K + 1] = starts[-2, :, H : K + 1] = 0
        found = self._fitted(starts, self.system.windows, 2 * STEPS)  # the last is as it stands
        if (found.loss >= found.loss[-1] - SETTLED).all():
            return self
        return self._settled(found.orbits[[found.loss.argmin()]])

    @cached_property
    def _slopes(self) -> Array:
        """(J, 5, N): the derivatives of the velocities by each coordinate; 0 for a fixed one."""
        system = self.system
        return (
            system.priors.derivatives(self.time, system.coordinates) * system.priors.free[..., None]
        )

    @cached_property
    def _information(self) -> tuple[Array, Array]:
        """Of the coordinates: the data's (5 J, 5 J), and each planet's priors' (J, 5, 5)."""
        system, size = self.system, len(self.time)
        (seen,) = self._beside[1].seen(self._slopes.reshape(1, -1, size))
        widths = _LOOSE * np.maximum(np.diff(system.windows), 2 * PEAK / np.ptp(self.time))
        slopes = system.priors.pull(system.coordinates, widths * [0, 1])[1]
        return seen @ seen.T, slopes.swapaxes(1, 2) @ slopes

    @cached_property
    def _informed(self) -> Array:
        """(J, 5): the coordinates on which the data have a say."""
        data, priors = self._information
        return np.diag(data).reshape(-1, ELEMENTS) > _INFORMED * np.einsum("jaa->ja", priors)

    def _covariances(self) -> Array:
        """(J, 5, 5), from the curvature. A fitted noise is too small by what the orbits took up."""
        (data, priors), free = self._information, self.system.priors.free
        if self.noises.can_scale:
            left = len(self.time) - self.linear.basis.shape[1]
            data = data * max(left - self._informed.sum(), 1) / left
        whole = data.reshape(*free.shape, *free.shape).copy()
        np.einsum("jajb->jab", whole)[:] += priors * free[:, None] * free[..., None]
        whole = whole.reshape(data.shape)
        whole += np.diag(1e-10 * np.diag(whole) + ~free.ravel())
        scale = np.outer(*[np.diag(whole) ** -0.5] * 2)
        whole = (np.linalg.inv(whole * scale) * scale).reshape(*free.shape, *free.shape)
        return np.einsum("jajb->jab", whole) * free[:, None] * free[..., None]

    def linearized(self, without: int | None = None) -> LinearOrbits:
        """The planets as linear terms; all of them, or all but one."""
        kept = np.arange(len(self.system.planets)) != without
        errors = np.sqrt([np.diag(planet.covariance) for planet in self.system.planets])
        columns = (WIDE * errors[..., None] * self._slopes)[self._informed & kept[:, None]]
        lines = self._measurable(forced_lines(self.time, self.system.orbits[kept]), columns)
        return LinearOrbits(self.signals[kept].sum(axis=0), np.vstack([columns, lines]))

    def _measurable(self, terms: Array, columns: Array) -> Array:
        """The sums (Q, N) of some terms (L, N) that the data could show beside ``columns`` (P, N).

        Each term is as large as is expected, and each sum is `WIDE` errors large.
        """
        if not len(terms):
            return terms
        (seen,) = self._beside[1].clear_of(columns[None]).seen(terms[None])
        weights, sizes, _ = np.linalg.svd(seen, full_matrices=False)
        return WIDE * (weights[:, sizes > 1] / sizes[sizes > 1]).T @ terms

    def others(self, index: int) -> tuple[Array, Array]:
        """The series (N,) with only one planet left in, and the linear terms (P, N) beside it."""
        offset, (columns,) = self.noises.optimizer.problem.design(self._noise.points)
        (wild,) = outliers.unit_columns(self._noise.outliers, len(self.time))
        rest = self.linearized(without=index)
        return self.series - offset[0, 0] - rest.signal, np.concatenate(
            [columns, wild, rest.columns]
        )

    def alone(self, index: int) -> Residuals:
        """`others`, whitened, with the linear terms projected out."""
        (series, columns), fit = self.others(index), self.linear
        basis, deviation = orthonormalize(fit.covariance.whiten(columns[None]))[0], fit.scale**0.5
        left = project(basis, fit.covariance.whiten(series[None, None]))[1][:, 0]
        return Residuals(fit.covariance, basis, deviation, left / deviation)

    def _plausible(self, index: int) -> Array:
        """One planet's best orbits (T, 5) at the other periods that fit within `_SIGMAS`.

        Near the span, a trend can take up much of a longer and larger orbit. The likelihood is then
        a curved ridge, which the curvature at its top knows nothing of.
        """
        system, planet = self.system, self.system.planets[index]
        if planet.fixed_period:
            return planet.coordinates[None]
        best, error = planet.coordinates[FREQUENCY], planet.covariance[FREQUENCY, FREQUENCY] ** 0.5
        low, high = np.clip(best + _PROFILE_REACH * error * np.array([-1, 1]), *planet.window)
        nodes = np.append(best, np.linspace(low, high, _PROFILE_NODES))
        windows = np.tile(system.windows, (len(nodes), 1, 1))
        windows[:, index] = nodes[:, None]
        found = self._fitted(np.tile(system.coordinates, (len(nodes), 1, 1)), windows, STEPS)
        return found.orbits[~(found.loss > found.loss[0] + _SIGMAS**2 / 2), index]

    @cached_property
    def elements(self) -> list[dict[str, float]]:
        """Each planet's period (d), semi-amplitude (m/s) and eccentricity, with their errors.

        The error of one that is fixed is NaN.
        """
        rows = []
        for index, planet in enumerate(self.system.planets):
            own, others = planet.coordinates, self._plausible(index)
            omega, unit = np.arctan2(own[K], own[H]), np.eye(ELEMENTS)
            outward = np.cos(omega) * unit[H] + np.sin(omega) * unit[K]
            both = np.vstack([own, others])
            found = {
                "period": (1 / both[:, FREQUENCY], planet.period**2 * unit[FREQUENCY]),
                "amplitude": (both[:, AMPLITUDE], unit[AMPLITUDE]),
                "eccentricity": (
                    kepler.eccentricity(both),
                    outward * (not planet.prior.eccentricity.fixed),
                ),
            }
            row = {}
            for name, (values, slopes) in found.items():
                error = float(np.sqrt(slopes @ planet.covariance @ slopes)) or np.nan
                row[name] = float(values[0])
                row[f"{name}_error"] = float(
                    np.maximum(error, np.abs(values - values[0]).max() / _SIGMAS)
                )
            rows.append(row)
        return rows
