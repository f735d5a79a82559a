"""The Bayes factor of one Keplerian planet against none, for a batch of series.

    B = int p(y | orbit, noise) p(orbit) p(noise) / int p(y | noise) p(noise)

The integral over frequency is split into a few peaks and the rest, which is the sum over the grid
of circular orbits under the null's noise. The peaks run a race, in which each stage costs more than
the last, and only the `Trials.contending` go on:

1. A periodogram and a bank of shapes give orbits, under each noise that may be the true one.
2. Each orbit is fitted under that noise, whose scale is free.
3. The noise, the outliers and the orbit are fitted in turn.
4. The orbit is integrated under that noise, and the noise by Laplace's method.

A series whose best peak is promising runs it again, from the noise beside that orbit and with
more starts. Both hypotheses set outliers aside, each its own.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.planets import outliers
from threesd_bayes.planets.candidates import Scanner
from threesd_bayes.planets.integral import log_integral
from threesd_bayes.planets.joint_fit import ROUNDS, SETTLED, Noises, beside, settled
from threesd_bayes.planets.kepler import FREQUENCY, eccentricity
from threesd_bayes.planets.orbit_fit import Residuals, fit_orbits, signal_of
from threesd_bayes.planets.outliers import NONE, RobustFit

_PEAKS = 3
"""How many peaks start under each noise, and how many at most go on to a refit of the noise."""
_BEHIND, _DOUBT = 1.5, 0.5
"""A peak contends unless its log evidence trails by more than the first, which leaves it a fifth at
most, plus this share of the leader's. The louder a signal, the more a rough fit misses of it."""
_SPIKE = 5.0
"""Times the eccentricity: the log evidence that a fit may add to one of the bank's orbits, which
have few harmonics and coarse phases."""
_FLATTERY = 3.0
"""In log evidence: the higher hurdle under a noise that was not fitted, where any misfit of that
noise makes peaks. Half as many of those are then refitted, and 1% of close calls are lost."""
SAME = 1.4
"""In reaches of a peak: two orbits this near in frequency are one, whose evidence counts once."""
_PROMISING, _NOISE = 0.5, -2.0
"""A peak is promising if its log evidence tops that of all the rest by the first, as it does in one
noise series in forty. The rest counts as at least the second, the usual one of noise."""
_FIRST_STEPS, _FIRST_ROUNDS = 4, 2
"""The most steps of stage 2, and rounds of stage 3 in the first race. An orbit that needs more is
promising by then."""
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

    def first(self, count: int) -> Self:
        """So many of the most probable of each series."""
        own = self.ranked()
        return own.take(np.arange(len(own.member)) < own.member.searchsorted(own.member) + count)

    def best(self) -> Self:
        """The most probable of each series that has any."""
        return self.first(1)

    def contending(self, least: Array, behind: float = _BEHIND, hope: Array | float = 0.0) -> Self:
        """Those that are not far ``behind`` either ``least`` (R,) or the best of their series.

        ``hope`` (T,) is what each one's log evidence may yet gain.
        """
        logs, hurdle = self.log_evidence, least.copy()
        np.maximum.at(hurdle, self.member, logs - _DOUBT * logs.clip(0))
        return self.take(logs + hope >= hurdle[self.member] - behind)

    def resolved(self, width: float) -> Self:
        """One trial for each peak of this width, `ranked`. A fitted one goes before an estimate."""
        fitted_first = np.lexsort((-self.log_evidence, np.isinf(self.loss), self.member))
        own, kept = self.take(fitted_first), np.ones(len(self.member), dtype=bool)
        for lag in range(1, np.bincount(own.member, minlength=1).max()):
            near = np.abs(own.frequency[lag:] - own.frequency[:-lag]) <= width
            kept[lag:] &= ~near | (own.member[lag:] != own.member[:-lag])
        return own.take(kept).ranked()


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


class _View(NamedTuple):
    """Some series of a batch, under a noise in which orbits are sought."""

    members: Array
    """(R,), ascending."""
    noise: RobustFit
    """From which a refit beside an orbit starts."""
    fit: LinearFit
    slow: bool = False
    """Whether it differs from another only for slow orbits."""


class BayesFactors:
    """For the null model of ``noises``, and the grid and the priors of ``scanner``.

    ``bounds`` (F, 2) are the frequencies between which an orbit that starts at a node may move.
    """

    def __init__(self, noises: Noises, scanner: Scanner, bounds: Array) -> None:
        self._noises, self._optimizer, self._bounds = noises, noises.optimizer, bounds
        self.scanner, self._prior, self._time = scanner, scanner.prior, scanner.waves.time
        self._reach = scanner.reach

    def __call__(self, series: Array, optimum: Optimum, level: float | None = None) -> Evidence:
        """The evidence in series (R, N), given the null's plain fit of them.

        With a ``level``, a series keeps its first estimate if that is far below it.
        """
        everyone = np.arange(len(series))
        null, fit = outliers.robust(self._optimizer, series, optimum)

        frequency, rest = self.scanner.peaks(fit, _PEAKS, with_rest=True)
        first = self._started(_View(everyone, null, fit), frequency).resolved(self._reach)
        found = Evidence(first, np.log(rest + 1e-300), null, np.full(len(series), np.nan))
        wanted = found.log_bayes_factor + MARGIN > (-np.inf if level is None else level)
        if not len(members := np.flatnonzero(wanted)):
            return found
        least = np.where(wanted, found.rest, np.inf)
        views = self._views(series, _View(members, null.take(members), fit.take(members)))
        starts = [first, *(self._sought(view) for view in views[1:])]
        found = self._raced(series, found, self._entered(views, starts, least), _FIRST_ROUNDS)

        best = found.peaks.best()
        best = best.take(best.log_evidence > np.maximum(least, _NOISE) + _PROMISING)
        if not len(best.member):
            return found
        return self._with_a_better_null(series, self._again(series, found, best), best.member)

    def at(
        self, series: Array, found: Evidence, frequency: Array, behind: float = np.inf
    ) -> Trials:
        """Trials at more frequencies (C,) for one series (1, N), from the fit of its best orbit.

        One that trails another of them by more than ``behind`` may be left out.
        """
        best, least = found.peaks.best(), np.full(1, -np.inf)
        view = self._view(series, best.member, best.noise)
        trials = self._started(view, frequency[None]).resolved(self._reach)
        trials = self._stepped(view, trials).contending(least, behind)
        return self._integrated(series, found, self._settled(series, found, trials))

    def _view(self, series: Array, members: Array, noise: RobustFit) -> _View:
        return _View(members, noise, outliers.linear_fit(self._optimizer, series[members], noise))

    def _views(self, series: Array, fitted: _View) -> list[_View]:
        """A fitted noise, and others for each way in which it may have taken up a planet."""
        # White noise adds to the typical one only where that has resonances, which hide peaks.
        rigid = self._noises.rigid_fits(fitted.fit, bool(self._noises.restarts.rotations))
        views = [fitted, *(fitted._replace(fit=fit) for fit in rigid)]
        if drifting := self._noises.without_drift(fitted.fit):
            own, fit = drifting
            views.append(_View(fitted.members[own], fitted.noise.take(own), fit, slow=True))
        if (wild := (fitted.noise.outliers != NONE).any(axis=1)).any():  # they may be a periastron
            noise = fitted.noise.take(wild)
            noise = replace(noise, outliers=np.full_like(noise.outliers, NONE))
            views.append(self._view(series, fitted.members[wild], noise))
        return views

    def _windows(self, frequency: Array, reach: float) -> Array:
        """(T, 2): so far on each side of some frequencies (T,), and inside the prior."""
        grid = self.scanner.waves.frequency
        nodes = np.searchsorted((grid[1:] + grid[:-1]) / 2, frequency)
        low, high = self._bounds[nodes].T[..., None]
        return np.clip(frequency[:, None] + [-reach, reach], low, high)

    def _started(self, view: _View, frequency: Array) -> Trials:
        """Stage 1: trials at frequencies (R or 1, C)."""
        orbits, logs = self.scanner.starts(Residuals.of(view.fit), frequency)
        own = np.arange(len(view.members)).repeat(frequency.shape[1])
        unfitted, logs = np.full(len(own), np.inf), np.nan_to_num(logs.ravel(), nan=-np.inf)
        arrays = view.noise.points[own], view.noise.outliers[own], unfitted, logs
        return Trials(view.members[own], orbits.reshape(len(own), -1), *arrays)

    def _sought(self, view: _View) -> Trials:
        """Stage 1, at the highest peaks and at the frequencies where an orbit may make none."""
        each = [self.scanner.slow[None]]
        if not (view.slow and len(self.scanner.slow)):
            each.append(self.scanner.peaks(view.fit, _PEAKS, with_rest=False)[0])
        return Trials.join([self._started(view, x) for x in each if x.size])

    def _stepped(self, view: _View, trials: Trials) -> Trials:
        """Stage 2: with their orbits improved, and their evidence estimated again."""
        if not len(trials.member):
            return trials
        residuals = Residuals.of(view.fit).take(np.searchsorted(view.members, trials.member))
        start, windows = trials.orbits[:, None], self._windows(trials.frequency, 2 * self._reach)
        arguments = self._time, residuals, self._prior, start, windows[:, None], _FIRST_STEPS
        fit = fit_orbits(*arguments, scales=self._noises.can_scale)
        gain = residuals.chi_square / 2 - fit.loss
        logs = np.fmax(self.scanner.estimate(fit.orbits[:, 0], gain), trials.log_evidence)
        return replace(trials, orbits=fit.orbits[:, 0], log_evidence=logs).resolved(self._reach)

    def _entered(self, views: list[_View], starts: list[Trials], least: Array) -> Trials:
        """The starts under each view that still contend after stage 2.

        Those of one view do not compete with another's, whose noise may be far from the truth.
        """
        parts = []
        for view, own in zip(views, starts, strict=True):
            hurdle = least + _FLATTERY * (view is not views[0])
            own = own.contending(hurdle, hope=_SPIKE * eccentricity(own.orbits))
            own = self._stepped(view, own.resolved(self._reach))
            parts.append(own.contending(hurdle).first(_PEAKS))
        return self._distinct(Trials.join(parts))

    def _distinct(self, trials: Trials) -> Trials:
        """The best on each peak of those that set points aside, and of those that do not."""
        tame = (trials.outliers == NONE).all(axis=1)
        return Trials.join([trials.take(own).resolved(self._reach) for own in (tame, ~tame)])

    def _settled(
        self, series: Array, found: Evidence, trials: Trials, rounds: int = ROUNDS
    ) -> Trials:
        """Stage 3: with the noise, the outliers and the orbit fitted in turn."""
        start, windows = trials.orbits[:, None], self._windows(trials.frequency, 2 * self._reach)
        arguments = self._optimizer, self._time, self._prior, series[trials.member]
        orbits, noise = settled(*arguments, (start, trials.noise), windows[:, None], rounds)
        logs = self.scanner.estimate(orbits[:, 0], found.null.loss[trials.member] - noise.loss)
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
        return replace(trials, orbits=orbits[:, 0], **vars(noise), log_evidence=logs)

    def _integrated(self, series: Array, found: Evidence, trials: Trials) -> Trials:
        """Stage 4: with the evidence of settled trials."""
        time, prior, own = self._time, self._prior, series[trials.member]
        if len(new := np.unique(trials.member[np.isnan(found.null_cost[trials.member])])):
            found.null_cost[new] = self._noises.cost(series[new], found.null.take(new))
        signal = signal_of(time, prior, trials.orbits[:, None])
        _, residuals, gain = beside(self._optimizer, own, signal, trials.noise)
        windows = self._windows(trials.frequency, self._reach)
        best = fit_orbits(time, residuals, prior, trials.orbits[:, None], windows[:, None], 2)
        logs = log_integral(time, residuals, prior, best, windows, _DRAWS) - gain
        logs += found.null_cost[trials.member] - self._noises.cost(own - signal, trials.noise)
        logs += self.scanner.log_mass_if_listed(trials.frequency)
        return replace(trials, log_evidence=np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf))

    def _raced(
        self, series: Array, found: Evidence, trials: Trials, rounds: int = ROUNDS
    ) -> Evidence:
        """With those of some more trials that last through stages 3 and 4."""
        if len(trials.member):
            trials = self._settled(series, found, trials, rounds).contending(found.rest)
        if not len(trials.member):
            return found
        peaks = Trials.join([found.peaks, self._integrated(series, found, trials)])
        return replace(found, peaks=peaks.resolved(SAME * self._reach))

    def _again(self, series: Array, found: Evidence, best: Trials) -> Evidence:
        """After the second race, from the ``best`` trial of some series.

        That orbit may be an alias or a harmonic of the true one, or fit only a part of it.
        """
        left = series[best.member] - signal_of(self._time, self._prior, best.orbits[:, None])
        fitted = self._view(series, best.member, self._noises.restarted(left, best.noise))
        views, starts, continued = self._views(series, fitted), [], []
        for view in views:
            own = replace(best.take(best.member.searchsorted(view.members)), **vars(view.noise))
            continued.append(self._stepped(view, own))
            longer = self._windows(np.outer(own.frequency, [1, 1 / 2, 1 / 3]).ravel(), 0)[:, 0]
            more = self._started(view, longer.reshape(len(view.members), -1))
            starts.append(Trials.join([more, self._sought(view)]))
        trials = self._entered(views, starts, found.rest), self._distinct(Trials.join(continued))
        return self._raced(series, found, Trials.join([*trials]))

    def _with_a_better_null(self, series: Array, found: Evidence, members: Array) -> Evidence:
        """After more starts of the null of some members.

        One that is stuck at a false optimum would make a planet of what it missed.
        """
        best, before = found.peaks.best().take(members), found.null.take(members)
        null = self._noises.restarted(series[members], before, best.noise, best.frequency)
        if not len(moved := np.flatnonzero(null.loss < before.loss - SETTLED)):
            return found
        null, members, cost = null.take(moved), members[moved], found.null_cost.copy()
        cost[members] = self._noises.cost(series[members], null)
        shift = np.minimum(np.nan_to_num(cost - found.null_cost), 0)
        peaks = replace(
            found.peaks, log_evidence=found.peaks.log_evidence + shift[found.peaks.member]
        )
        return Evidence(
            peaks, found.rest + shift, found.null.improved(members, null), found.null_cost + shift
        )
