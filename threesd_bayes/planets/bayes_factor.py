"""The Bayes factor of one Keplerian planet against none, for a batch of series.

    B = int p(y | orbit, noise) p(orbit) p(noise) / int p(y | noise) p(noise)

The integral over frequency is split into a few peaks and the rest. On each peak the orbit and the
noise are fitted in turn. The orbit is then integrated under that noise, and the noise by Laplace's
method. The rest is the sum over the grid of circular orbits under the null's noise. Both
hypotheses set outliers aside, each its own.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.planets import outliers
from threesd_bayes.planets.aliases import PEAK
from threesd_bayes.planets.candidates import Scanner
from threesd_bayes.planets.integral import log_integral
from threesd_bayes.planets.joint_fit import SETTLED, Noises, beside, settled
from threesd_bayes.planets.kepler import FREQUENCY, eccentricity
from threesd_bayes.planets.orbit_fit import OrbitFit, Residuals, fit_orbits, signal_of
from threesd_bayes.planets.outliers import NONE, RobustFit

_FITTED_PEAKS, _RIGID_PEAKS = 3, 2
"""How many peaks are tried under the fitted noise, and under each noise that was not fitted."""
_BEHIND = 3.0
"""In log evidence: a peak that trails the best, or all the rest, by more is not refitted. It
holds 5% of the evidence at most, and keeps its first estimate."""
_HOPELESS = 9.0
"""The same, for a refitted peak that is not worth integrating; wider, as its estimate is cruder."""
_LEAST_OCCAM = 6.0
"""What integrating over the phase, the amplitude and a peak's width takes from a gain, at least."""
SAME = 1.4
"""In reaches of a peak: two orbits this near in frequency are one, whose evidence counts once."""
_PROMISING, _LEAST_PROMISING = 0.5, -2.0
"""Both fits get more starts if the best peak's log evidence tops that of all the rest by the first,
as it does in one noise series in fifty, and is above the second."""
_LOUD = 4.0
"""A variance this many times that of the priors' medians has room for a planet that dominates."""
_SPIKY = 0.3
"""An orbit that is less eccentric has most of its power in one sinusoid, and so makes a peak."""
_ONE_SPIKE = 15.0
"""In log evidence: a single periastron fits at many periods. The bank's coarse phases rank those
almost at random, so any that trails the best by less is given a few steps of a fit."""
_FIRST_STEPS = 4
"""Of an orbit's fit, before the noise is first refitted beside it."""
_DRAWS = 128
"""Orbits in the integral over one peak. They give its logarithm to about 0.15."""
MARGIN = 20.0
"""More than refitting adds to the first estimate of the log Bayes factor of noise alone."""


@dataclass(frozen=True, eq=False)
class Trials:
    """T orbits, each for one series of a batch, with the noise that was fitted beside it."""

    member: Array
    """(T,): the index of its series."""
    orbits: Array
    """(T, 5)"""
    points: Array
    """(T, D)"""
    outliers: Array
    """(T, O)"""
    loss: Array
    """(T,): that of the null model, for the series less the orbit; infinite until it is fitted."""
    log_evidence: Array
    """(T,): the logarithm of the part of the Bayes factor that lies on its peak."""

    @classmethod
    def join(cls, parts: "list[Trials]") -> Self:
        """One batch of several."""
        return cls(*(np.concatenate([vars(x)[f.name] for x in parts]) for f in fields(cls)))

    def take(self, index: Array) -> Self:
        """Select trials, as a copy."""
        return type(self)(*(values[index] for values in vars(self).values()))

    @property
    def frequency(self) -> Array:
        """(T,), in cycles per day."""
        return self.orbits[:, FREQUENCY]

    @property
    def noise(self) -> RobustFit:
        """The fits beside the orbits."""
        return RobustFit(self.points, self.outliers, self.loss)

    def ranked(self) -> Self:
        """In the order of their series, and then the most probable first."""
        return self.take(np.lexsort((-self.log_evidence, self.member)))

    def best(self) -> Self:
        """The most probable of each series that has any."""
        ranked = self.ranked()
        return ranked.take(np.unique(ranked.member, return_index=True)[1])

    def leading(self, least: Array, behind: float = _BEHIND) -> Array:
        """(T,): True if it reaches ``least`` (R,), and is not far behind the best of its series."""
        hurdle = least.copy()
        np.maximum.at(hurdle, self.member, self.log_evidence - behind)
        return self.log_evidence >= hurdle[self.member]

    def resolved(self, width: float) -> Self:
        """One trial for each peak of this width, `ranked`. A fitted one goes before an estimate."""
        ordered = self.take(np.lexsort((-self.log_evidence, np.isinf(self.loss))))
        return ordered.take(ordered.distinct(width)).ranked()

    def distinct(self, width: float) -> Array:
        """(T,): False within ``width`` of the frequency of an earlier trial of the same series."""
        order, kept = np.argsort(self.member, kind="stable"), np.ones(len(self.member), dtype=bool)
        member, frequency = self.member[order], self.frequency[order]
        for lag in range(1, np.bincount(member, minlength=1).max()):
            near = np.abs(frequency[lag:] - frequency[:-lag]) <= width
            kept[order[lag:][near & (member[lag:] == member[:-lag])]] = False
        return kept


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was found in R series."""

    peaks: Trials
    """Distinct ones, `Trials.ranked`. Each series has one at least."""
    rest: Array
    """(R,): the logarithm of the part of the Bayes factor that lies off those peaks."""
    null: RobustFit
    null_cost: Array
    """(R,): minus the log evidence of the null, less a constant; NaN if no peak was refitted."""

    @property
    def log_bayes_factor(self) -> Array:
        """(R,)"""
        total = self.rest.copy()
        np.logaddexp.at(total, self.peaks.member, self.peaks.log_evidence)
        return total


class BayesFactors:
    """For the null model of ``noises``, and the grid and the priors of ``scanner``.

    ``bounds`` (F, 2) are the frequencies between which an orbit that starts at a node may move.
    """

    def __init__(self, noises: Noises, scanner: Scanner, bounds: Array) -> None:
        self._noises, self._optimizer, self._bounds = noises, noises.optimizer, bounds
        self.scanner, self._prior, self._time = scanner, scanner.prior, scanner.waves.time
        self._reach = PEAK / float(np.ptp(self._time)) * (scanner.prior.frequency is not None)

    def __call__(self, series: Array, optimum: Optimum, level: float | None = None) -> Evidence:
        """The evidence in series (R, N), given the null's plain fit of them.

        With a ``level``, a series keeps its first estimate if that is far below it.
        """
        optimizer, everyone = self._optimizer, np.arange(len(series))
        null = outliers.reviewed(optimizer, series, outliers.plain(optimum), optimum.fit)
        wild = (null.outliers != NONE).any()
        fit = outliers.linear_fit(optimizer, series, null) if wild else optimum.fit

        nodes, rest = self.scanner.peaks(fit, _FITTED_PEAKS, with_rest=True)
        first = self._started(fit, everyone, null, self.scanner.waves.frequency[nodes])
        found = Evidence(first.ranked(), np.log(rest + 1e-300), null, np.full(len(series), np.nan))
        wanted = found.log_bayes_factor + MARGIN > (-np.inf if level is None else level)
        if not wanted.any():
            return found
        least = np.where(wanted, found.rest - _BEHIND, np.inf)
        trials = self._nominated(optimum, fit, found, least)
        if len(trials.member):
            found = self._with(
                found, self._integrated(series, found, self._settled(series, trials), least)
            )
        return self._polished(series, found, np.flatnonzero(wanted))

    def _nominated(self, optimum: Optimum, fit: LinearFit, found: Evidence, least: Array) -> Trials:
        """The peaks that deserve a refit: those whose evidence reaches ``least`` (R,) under the
        null's ``fit``, or under a noise that cannot have absorbed them.
        """
        members, null = np.flatnonzero(least < np.inf), found.null
        # White noise adds to the typical one only where that has resonances, which hide peaks.
        rigid = self._noises.rigid_fits(fit.take(members), bool(self._noises.restarts.rotations))
        loud = np.flatnonzero(rigid[0].scale > _LOUD) if rigid else members[:0]
        # Such a series' noise may be one eccentric giant, of which a first estimate sees little.
        spiky = np.isin(found.peaks.member, members[loud]) & (
            eccentricity(found.peaks.orbits) > _SPIKY
        )
        first = found.peaks.take(found.peaks.leading(least) | spiky)
        trials = [self._stepped(fit, np.arange(len(fit)), first)]
        views = [(own, members, null) for own in rigid]
        if len(wild := members[(null.outliers[members] != NONE).any(axis=1)]):
            # The outliers may be the periastron of an eccentric orbit.
            views.append((optimum.fit.take(wild), wild, outliers.plain(optimum)))
        for own, index, noise in views:
            nodes = self.scanner.peaks(own, _RIGID_PEAKS, with_rest=False)[0]
            frequency = self.scanner.waves.frequency[nodes]
            started = self._started(own, index, noise.take(index), frequency, rescaled=True)
            more = started.take(started.leading(least))
            if noise is null:
                new = Trials.join([*trials, more]).distinct(self._reach)
                more = more.take(new[len(new) - len(more.member) :])
            trials.append(self._stepped(own, index, more))
        if len(loud) and len(self.scanner.slow):
            trials.append(self._slow_and_eccentric(rigid[0].take(loud), members[loud], null, least))
        return Trials.join(trials)

    def _slow_and_eccentric(
        self, fit: LinearFit, members: Array, null: RobustFit, least: Array
    ) -> Trials:
        """Long orbits that make no peak, under the rigid fits of some ascending ``members``."""
        frequency = np.tile(self.scanner.slow, (len(members), 1))
        started = self._started(fit, members, null.take(members), frequency, rescaled=True)
        spiky = eccentricity(started.orbits) > _SPIKY
        leading = spiky & started.leading(least)
        if not leading.any():
            return started.take(leading)
        tried = spiky & started.leading(least, _ONE_SPIKE)
        tried &= np.isin(started.member, started.member[leading])
        rivals = started.take(tried)
        fitted = self._first_steps(fit, members, rivals)
        rivals = replace(rivals, orbits=fitted.orbits[:, 0])
        closest = replace(rivals, log_evidence=fitted.gain).best()
        both = Trials.join([closest, rivals.take(leading[tried])])
        return both.take(both.distinct(self._reach))

    def at(self, series: Array, found: Evidence, frequency: Array) -> Trials:
        """Trials at more frequencies (C,) for one series (1, N), from the fit of its best orbit."""
        best = found.peaks.best()
        fit = outliers.linear_fit(self._optimizer, series, best.noise)
        started = self._started(fit, best.member, best.noise, frequency[None])
        settled = self._settled(series, self._stepped(fit, best.member, started))
        return self._integrated(series, found, settled)

    def _windows(self, frequency: Array, reach: float) -> Array:
        """(T, 2): so far on each side of some frequencies (T,), and inside the prior."""
        grid = self.scanner.waves.frequency
        nodes = np.searchsorted((grid[1:] + grid[:-1]) / 2, frequency)
        low, high = self._bounds[nodes].T[..., None]
        return np.clip(frequency[:, None] + [-reach, reach], low, high)

    def _started(
        self,
        fit: LinearFit,
        members: Array,
        noise: RobustFit,
        frequency: Array,
        rescaled: bool = False,
    ) -> Trials:
        """Distinct trials at frequencies (R, C), under fits of some ``members`` (R,)."""
        orbits, logs = self.scanner.starts(Residuals.of(fit), frequency, rescaled)
        own = np.arange(len(members)).repeat(frequency.shape[1])
        unfitted, logs = np.full(len(own), np.inf), np.nan_to_num(logs.ravel(), nan=-np.inf)
        arrays = noise.points[own], noise.outliers[own], unfitted, logs
        trials = Trials(members[own], orbits.reshape(len(own), -1), *arrays).ranked()
        return trials.take(trials.distinct(self._reach))

    def _stepped(self, fit: LinearFit, members: Array, trials: Trials) -> Trials:
        """With their orbits improved under the fits of some ascending ``members`` (R,)."""
        if not len(trials.member):
            return trials
        return replace(trials, orbits=self._first_steps(fit, members, trials).orbits[:, 0])

    def _first_steps(self, fit: LinearFit, members: Array, trials: Trials) -> OrbitFit:
        residuals = Residuals.of(fit).take(np.searchsorted(members, trials.member))
        start, windows = trials.orbits[:, None], self._windows(trials.frequency, 2 * self._reach)
        return fit_orbits(self._time, residuals, self._prior, start, windows[:, None], _FIRST_STEPS)

    def _settled(self, series: Array, trials: Trials) -> Trials:
        """With the noise, the outliers and the orbit fitted in turn."""
        start, windows = (
            (trials.orbits[:, None], trials.noise),
            self._windows(trials.frequency, 2 * self._reach),
        )
        arguments = self._optimizer, self._time, self._prior, series[trials.member]
        orbits, noise = settled(*arguments, start, windows[:, None])
        return replace(trials, orbits=orbits[:, 0], **vars(noise))

    def _cost(self, noise: RobustFit, fit: LinearFit) -> Array:
        """Minus the log evidence (R,) of fits, with the noise integrated by Laplace's method."""
        return noise.loss + self._noises.log_curvature(noise.points, fit) / 2

    def _integrated(
        self, series: Array, found: Evidence, trials: Trials, least: Array | None = None
    ) -> Trials:
        """Those of some settled trials that may reach ``least`` (R,), with their evidence."""
        time, prior, scanner = self._time, self._prior, self.scanner
        crude = found.null.loss[trials.member] - trials.loss - _LEAST_OCCAM
        crude += scanner.log_mass_if_listed(trials.frequency)
        if prior.frequency is not None:
            mass = np.diff(prior.frequency.cdf(self._windows(trials.frequency, self._reach)))
            crude += np.log(mass[:, 0].clip(1e-300))
        least = np.full(len(series), -np.inf) if least is None else least
        trials = replace(trials, log_evidence=crude)
        trials = trials.take(trials.leading(least, _HOPELESS))
        if not len(trials.member):
            return trials
        if len(new := np.unique(trials.member[np.isnan(found.null_cost[trials.member])])):
            null = found.null.take(new)
            found.null_cost[new] = self._cost(
                null, outliers.linear_fit(self._optimizer, series[new], null)
            )
        signal = signal_of(time, prior, trials.orbits[:, None])
        fit, residuals, gain = beside(self._optimizer, series[trials.member], signal, trials.noise)
        windows = self._windows(trials.frequency, self._reach)
        best = fit_orbits(time, residuals, prior, trials.orbits[:, None], windows[:, None], 2)
        logs = log_integral(time, residuals, prior, best, windows, _DRAWS) - gain
        logs += found.null_cost[trials.member] - self._cost(trials.noise, fit)
        logs += scanner.log_mass_if_listed(trials.frequency)
        return replace(trials, log_evidence=np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf))

    def _with(self, found: Evidence, more: Trials) -> Evidence:
        """With more peaks. Of several on one peak a fitted one counts, and of those the best."""
        return replace(found, peaks=Trials.join([found.peaks, more]).resolved(SAME * self._reach))

    def _polished(self, series: Array, found: Evidence, members: Array) -> Evidence:
        """After more starts of both fits, for those of some members that hold a promising peak.

        A null that is stuck at a false optimum would make a planet of what it missed. An orbit
        that is stuck would hide one, or halve its period.
        """
        best = found.peaks.best()
        promising = best.log_evidence > np.maximum(found.rest + _PROMISING, _LEAST_PROMISING)
        best = best.take(members[promising[members]])
        if not len(members := best.member):
            return found
        optimizer, own = self._optimizer, series[members]
        left = own - signal_of(self._time, self._prior, best.orbits[:, None])
        noise = self._noises.restarted(left, best.noise)
        fit = outliers.linear_fit(optimizer, own, noise)
        halves = np.column_stack([best.frequency, best.frequency / 2])[:, : 1 + (self._reach > 0)]
        halves = self._windows(halves.ravel(), 0)[:, 0].reshape(halves.shape)
        again = [self._stepped(fit, members, self._started(fit, members, noise, halves))]
        again.append(replace(best, **vars(noise)).take(noise.loss < best.loss - SETTLED))
        if len(wild := np.flatnonzero((noise.outliers != NONE).any(axis=1))):
            whole = replace(noise, outliers=np.full_like(noise.outliers, NONE)).take(wild)
            fit = outliers.linear_fit(optimizer, own[wild], whole)
            again.append(self._stepped(fit, members[wild], replace(best.take(wild), **vars(whole))))
        more = self._integrated(series, found, self._settled(series, Trials.join(again)))
        found = self._with(found, more)

        best, before = found.peaks.best().take(members), found.null.take(members)
        null = self._noises.restarted(own, before, best.noise, best.frequency)
        if not len(moved := np.flatnonzero(null.loss < before.loss - SETTLED)):
            return found
        null, members, cost = null.take(moved), members[moved], found.null_cost.copy()
        cost[members] = self._cost(null, outliers.linear_fit(optimizer, series[members], null))
        shift = np.minimum(np.nan_to_num(cost - found.null_cost), 0)
        peaks = replace(
            found.peaks, log_evidence=found.peaks.log_evidence + shift[found.peaks.member]
        )
        return Evidence(
            peaks, found.rest + shift, found.null.improved(members, null), found.null_cost + shift
        )
