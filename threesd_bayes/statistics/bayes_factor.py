"""The Bayes factor of a planet as a test statistic, and the probability of each of its periods."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.data.epochs import require_epoch
from threesd_bayes.planets import aliases, outliers
from threesd_bayes.planets.aliases import LOWEST, PEAK, Alias
from threesd_bayes.planets.bayes_factor import SAME, BayesFactors, Evidence, Trials
from threesd_bayes.planets.candidates import Scanner
from threesd_bayes.planets.kepler import AMPLITUDE
from threesd_bayes.planets.likelihood_ratio import frequency_bounds
from threesd_bayes.planets.orbit_fit import signal_of
from threesd_bayes.planets.priors import OrbitPrior, cell_bounds, frequency_prior
from threesd_bayes.planets.system import Companion, PlanetPriors, System
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.planets.user_priors import (
    GRID_NODES,
    HIGHEST_FREQUENCY,
    BayesFactor,
    cdf_of_aliases,
    frequency_cdf,
    orbit_prior,
)
from threesd_bayes.statistics.base import BestOrbit, DataPeak, Peaks
from threesd_bayes.statistics.grid import searched_mask
from threesd_bayes.statistics.periodogram import Periodogram
from threesd_bayes.statistics.refitting import Refitting, divisor_for

_SLOW = 2.0
"""In cycles over the span: below this, a quadratic trend takes up much of an orbit."""
_ALIASES = 200
"""The most probable of a peak's rivals, from which orbits are fitted."""
_ROUGH = 2.0
"""In log evidence: how far a first estimate may misjudge one alias against another."""


class PlanetEvidence(Refitting):
    """The natural logarithm of the Bayes factor, and the frequency of the most probable orbit.

    The frequencies are ``listed`` if each is a period that is known exactly. No alias is sought in
    the ranges of ``excluded`` (E, 2).
    """

    title = "The Bayes factor"
    sets_outliers_aside = True
    _level: float | None = None

    def __init__(
        self, test: BayesFactor, listed: bool, excluded: Array, periodogram: Periodogram
    ) -> None:
        super().__init__(periodogram)
        self._test, self._excluded = test, excluded
        self._epochs = epochs = periodogram.parameterization.null.data.time
        self._span = span = float(np.ptp(epochs))
        if (transit := test._tables.get("transit_time")) is not None:
            require_epoch(transit.centre, epochs, "transit_time")
        frequency, first = np.unique(periodogram.frequency, return_index=True)
        searched, waves = periodogram.searched[first], periodogram.waves
        if not np.array_equal(frequency, waves.frequency):
            waves = TrigTable(epochs, frequency)

        low, high = frequency_bounds(frequency, searched, span)
        low, high = (frequency,) * 2 if listed else cell_bounds(frequency, low, high, span)
        if len(frequency) == 1 or listed:
            cells, mass = None, searched / searched.sum()
            low = high = frequency
        else:
            self._cdf = frequency_cdf(test)
            mass = (self._cdf(high) - self._cdf(low)).clip(0) * searched
            if not (total := float(mass.sum())) > 0:
                raise ValueError(
                    "No frequency that is searched has any prior probability. Leave frequency= and "
                    "exclude= out, or widen the prior of the period."
                )
            cells = low[searched], high[searched]
            self._total, mass = total, mass / total
        run = np.cumsum(np.append(True, low[1:] > high[:-1]))  # of cells that touch
        bounds = low[run.searchsorted(run)], high[run.searchsorted(run, "right") - 1]
        self._nodes, self._cells = (waves, mass, np.column_stack(bounds)), cells

    @cached_property
    def prior(self) -> OrbitPrior:
        """The planet's, with the frequency confined to what is searched."""
        table = None if self._cells is None else frequency_prior(*self._cells, self._cdf)
        return orbit_prior(self._test, table, self._epochs)

    @property
    def _grid(self) -> tuple[TrigTable, Array, Tabulated | None, Array]:
        waves, mass, bounds = self._nodes
        return waves, mass, self.prior.frequency, bounds

    @cached_property
    def _factors(self) -> BayesFactors:
        return self._for(*self._grid)

    def _for(
        self,
        waves: TrigTable,
        mass: Array,
        table: Tabulated | None,
        bounds: Array,
        restraint: float = 0.0,
    ) -> BayesFactors:
        prior = replace(self.prior, frequency=table, restraint=restraint)
        return BayesFactors(self.noises, Scanner(waves, mass, prior, self.noises), bounds)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        found = self._factors(batch.series, optimum, self._level)
        return Peaks(found.log_bayes_factor, found.peaks.best().frequency)

    def first_candidate(self, optimum: Optimum) -> Array:
        """The frequency (R,) of each series' most probable sinusoid, with nothing refitted."""
        return self._factors.scanner.peaks(optimum.fit, 1, False)[0][:, 0]

    def near(self, level: float) -> "PlanetEvidence":
        other = copy(self)
        other._factors, other.prior, other._level = self._factors, self.prior, level
        return other

    def of_the_data(
        self,
        batch: Replicates,
        optimum: Optimum,
        power: Array,
        expected_power: Array,
        peak: float | None = None,
    ) -> DataPeak:
        """The statistic, the most probable orbit, and a divisor that shows each peak's gain."""
        series, found = batch.series, self._factors(batch.series, optimum)
        peaks = Peaks(found.log_bayes_factor, found.peaks.frequency[:1]).checked()
        trials = self._trials(series, found, peak)
        fitted, chosen = found.peaks.take(np.isfinite(found.peaks.loss)), 0
        if peak is not None:
            gaps = np.abs(trials.frequency - peak) + np.where(np.isinf(trials.loss), np.inf, 0)
            chosen = int(gaps.argmin())
        if chosen:  # only the evidence on this peak counts
            own = trials.take(np.array([chosen]))
            peaks = Peaks(np.minimum(own.log_evidence, peaks.statistic), own.frequency).checked()
            fitted = Trials.join([fitted, own])
        gain = self.raised(power, found.null.loss - fitted.loss, fitted.frequency)
        planet = self._planet(series, found, trials, chosen)
        planet = planet._replace(log_bayes_factor=peaks.statistic[0])
        return DataPeak(peaks, divisor_for(power, gain), planet, (*trials.frequency[:chosen],))

    def _trials(self, series: Array, found: Evidence, peak: float | None) -> Trials:
        """The peaks, a named ``peak`` and the best one's aliases, with the most probable first."""
        trials, reach = found.peaks, PEAK / self._span
        more = [] if self.prior.frequency is None else self._aliases(series, found)
        if np.isinf(trials.loss[0]):  # no peak stood out enough to be fitted
            more.append(self._factors.at(series, found, trials.frequency[:1]))
        fitted = trials.frequency[np.isfinite(trials.loss)]
        if peak is not None and not (np.abs(fitted - peak) < reach).any():
            searched = self.periodogram.searched_frequency
            more.append(
                self._factors.at(series, found, searched[[np.abs(searched - peak).argmin()]])
            )
        return Trials.join([trials, *more]).resolved(SAME * reach)

    def _planet(self, series: Array, found: Evidence, trials: Trials, chosen: int) -> BestOrbit:
        """The orbit of one of the `_trials`, and those of the others that may be its aliases."""
        time, reach = self.periodogram.waves.time, PEAK / self._span
        best, frequency, logs = (
            trials.take(np.array([chosen])),
            trials.frequency,
            trials.log_evidence,
        )
        peak, height = frequency[chosen], logs[chosen]
        shares = np.exp(logs - np.logaddexp(logsumexp(logs), found.rest[0]))
        alike = aliases.likeness_near(time, frequency, peak) > aliases.LIKE
        alike |= np.abs(np.maximum(frequency, peak) - 2 * frequency.clip(max=peak)) < 2 * reach
        restraint = self._restraint(series[0])
        if not chosen:
            best = self._least_cancelled(series, found, best, restraint)
        own = np.abs(frequency - best.frequency[0]) < reach * (best.frequency[0] != peak)
        own[chosen] = True
        rivals = np.flatnonzero(alike & ~own & (logs > height - aliases.DECISIVE))
        others = tuple(Alias(1 / frequency[i], height - logs[i], shares[i]) for i in rivals)

        given, top = PlanetPriors.of(self._test), best.frequency[0]
        window = given.window_about(top, self._span) if self.prior.frequency else [top, top]
        planet = Companion.at(top, window, given, self._epochs)
        planet = replace(planet, coordinates=best.orbits[0], restraint=restraint, aliases=others)
        fit = SystemFit(self.noises, time, series[0], System((planet,)), True).under(best.noise)
        wild = (best if found.log_bayes_factor[0] > 0 else found.null).outliers[0]
        return BestOrbit(
            fit, float(shares[own].sum()), outliers.indices(wild), found.log_bayes_factor[0]
        )

    def _restraint(self, series: Array) -> float:
        """One over the range of a series (N,), summed over instruments, under the default priors.

        The trend is free, so it can cancel nearly all of a huge orbit that is longer than the span,
        and what is left fits as well as a small orbit of about the span. Nature has no reason to
        arrange that, so the orbit that is reported is held to about the range of the velocities.
        """
        test, data = self._test, self.periodogram.parameterization.null.data
        if self.prior.frequency is None or test.period is not None or test.amplitude is not None:
            return 0.0
        swing = sum(np.ptp(series[data.instrument == name]) for name in data.instruments)
        return float(1 / swing) if swing else 0.0

    def _least_cancelled(
        self, series: Array, found: Evidence, best: Trials, restraint: float
    ) -> Trials:
        """The best trial, or else a slow orbit that fits as well with less help from the trend."""
        waves, mass, highest = self._grid[0], self._grid[1], _SLOW / self._span
        slow = waves.frequency[(waves.frequency < highest) & (mass > 0)]
        if (
            restraint * best.orbits[0, AMPLITUDE] < 1
            or best.frequency[0] > highest
            or not len(slow)
        ):
            return best
        trials = Trials.join([best, self._for(*self._grid, restraint).at(series, found, slow)])
        loss = trials.loss + (restraint * trials.orbits[:, AMPLITUDE]) ** 2 / 2
        return trials.take(np.array([loss.argmin()]))

    def _aliases(self, series: Array, found: Evidence) -> list[Trials]:
        """Trials at the rivals of the best peak, on or off the grid, that have not been fitted."""
        best, reach, lowest = found.peaks.best(), PEAK / self._span, LOWEST / self._span
        highest = max(HIGHEST_FREQUENCY, self.periodogram.frequency.max())
        grid = np.arange(lowest, highest, 1 / (GRID_NODES * self._span))
        low, high = (grid - 2 * reach).clip(lowest), grid + 2 * reach
        cdf = cdf_of_aliases(self._test, self._epochs, self.periodogram.frequency.max())
        mass = (cdf(high) - cdf(low)).clip(0) * searched_mask(grid, self._excluded)
        log_prior = np.log(mass, out=np.full(len(mass), -np.inf), where=mass > 0)
        waves, optimizer = TrigTable(self._epochs, grid), self.noises.optimizer
        (signal,) = signal_of(waves.time, self.prior, best.orbits[:, None])
        fit = outliers.linear_fit(optimizer, series, best.noise)
        tops = aliases.rival_periods(fit, waves, log_prior, best.frequency[0], signal)[1]
        fitted = found.peaks.frequency[np.isfinite(found.peaks.loss)]
        new = (np.abs(grid[tops, None] - fitted) > reach / 2).all(axis=1)
        if not len(tops := np.sort(tops[new][:_ALIASES])):
            return []
        edges = np.unique(np.geomspace(low[tops], high[tops], 21))
        table = Tabulated(edges, np.diff(cdf(edges)).clip(0) / self._total)
        nodes, bounds = TrigTable(self._epochs, grid[tops]), np.column_stack([low, high])[tops]
        factors = self._for(nodes, mass[tops], table, bounds)
        return [factors.at(series, found, grid[tops], aliases.DECISIVE + _ROUGH)]
