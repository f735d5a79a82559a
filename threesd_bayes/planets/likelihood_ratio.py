"""The gain in log probability from a sinusoid, with the noise fitted again beside it.

A periodogram is taken under the noise that was fitted without the signal, and a flexible noise
grows until it covers a planet. Refitting undoes that, at the cost of one fit per frequency.
With L the likelihood times the prior of the null's parameters u, the gain at frequency f is

    max[u, a, b] log L(y - a cos(2 pi f t) - b sin(2 pi f t); u) - max[u] log L(y; u).
"""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import orthonormalize, project
from threesd_bayes.core.fit.newton import MultiStart
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.grid import SAME_PEAK
from threesd_bayes.core.periodogram.peaks import PeakFinder, sinusoids
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets.joint_fit import Noises
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE
from threesd_bayes.planets.orbit_fit import OrbitFit, Residuals, fit_orbits
from threesd_bayes.planets.priors import ANY_FREQUENCY, OrbitPrior

_PEAKS = 2
"""How many are tried under each of the fitted noise, that of the priors' medians, and white."""

_STUCK = 1.0
"""A null fit that a restart improves by this much had stopped at a false optimum."""
_PROMISING = 3.0
"""Above the log of the number of peaks: a gain that a sixth of all noise reaches. Below it, no
p-value is small enough to repay restarts of the null."""
_STEPS, _TOLERANCE = 2, 0.01
"""Of a sinusoid's fit from a node of the grid, which is at most a tenth of a peak from its top."""
_CIRCULAR = OrbitPrior(
    ANY_FREQUENCY, Tabulated(np.array([0, 1e12]), np.ones(1)), Tabulated.at(0), guided=False
)
"""No real amplitude nears that bound. It keeps a sinusoid that the nuisance absorbs from fitting
the noise with its rounding errors."""


@dataclass(frozen=True, eq=False)
class TrialFrequencies:
    """K sinusoids, each to be tried on one series of a batch. All arrays have shape (K,)."""

    member: Array
    frequency: Array
    low: Array
    high: Array
    """The frequency may settle anywhere between ``low`` and ``high``."""


@dataclass(frozen=True, eq=False)
class Gains:
    """The gain (K,) of each of K trial sinusoids, and the frequency (K,) where it settled."""

    gain: Array
    frequency: Array
    points: Array
    """(K, D): the parameters of the noise beside each sinusoid."""


def frequency_bounds(frequency: Array, searched: Array, span: float) -> tuple[Array, Array]:
    """The bounds (F,) of each node: its searched neighbours, if they lie on the same peak.

    So a list of known periods is tested as it stands, and no excluded band is entered.
    """
    order = np.argsort(frequency)
    ranked, allowed = frequency[order], searched[order]
    joined = (np.diff(ranked) <= SAME_PEAK / span) & allowed[1:] & allowed[:-1]
    low, high = frequency.copy(), frequency.copy()
    low[order[1:][joined]], high[order[:-1][joined]] = ranked[:-1][joined], ranked[1:][joined]
    return low, high


def _fitted(
    time: Array, residuals: Residuals, trials: TrialFrequencies, frequency: Array, pairs: Array
) -> OrbitFit:
    """Circular orbits, from the amplitudes (K, 2) of a cosine and a sine at frequencies (K,)."""
    start, wave = np.zeros((len(pairs), 1, ELEMENTS)), pairs @ [1, -1j]
    start[:, 0, [FREQUENCY, PHASE, AMPLITUDE]] = np.column_stack(
        [frequency, np.angle(wave) / (2 * np.pi), np.abs(wave)]
    )
    windows = np.column_stack([trials.low, trials.high])[:, None]
    return fit_orbits(time, residuals, _CIRCULAR, start, windows, _STEPS, _TOLERANCE)


def held_gains(time: Array, null: Optimum, trials: TrialFrequencies) -> Gains:
    """The gains under the noise of the null's fit: its whitened periodogram, off the grid."""
    residuals = Residuals.of(null.fit.take(trials.member))
    basis, inverse_r = orthonormalize(residuals.seen(sinusoids(time, trials.frequency)))
    pairs = (project(basis, residuals.series[:, None])[0] @ inverse_r)[:, 0]
    best = _fitted(time, residuals, trials, trials.frequency, pairs)
    return Gains(best.gain, best.orbits[:, 0, FREQUENCY], null.points[trials.member])


def refitted_gains(
    optimizer: Optimizer,
    time: Array,
    series: Array,
    null: Optimum,
    trials: TrialFrequencies,
    multistart: MultiStart | None = None,
) -> Gains:
    """The gains of series (R, 1, N), with the noise refitted from the null's fit of them.

    With a ``multistart`` among the trials, only those of its winners.
    """
    start = held_gains(time, null, trials)
    waves = sinusoids(time, start.frequency)
    kept, joint = optimizer.best_refit(series[trials.member], start.points, waves, multistart)
    fit, trials = joint.fit, TrialFrequencies(*(values[kept] for values in vars(trials).values()))
    pairs, without = fit.coefficients[:, 0, -2:], replace(fit, basis=fit.basis[:, :-2])
    left, whole = Residuals.of(without), Residuals.of(without, (pairs[:, None] @ waves[kept])[:, 0])
    best = _fitted(time, whole, trials, start.frequency[kept], pairs)
    further = best.gain - np.vecdot(whole.series - left.series, whole.series + left.series) / 2
    gain = null.loss[trials.member] - joint.loss + further
    return Gains(gain, best.orbits[:, 0, FREQUENCY], joint.points)


class Ratio:
    """The largest gain over a few candidates among the ``searched`` (F,) frequencies.

    With ``by_octave``, the log of the period in days is added to each gain.
    """

    def __init__(self, noises: Noises, waves: TrigTable, searched: Array, by_octave: bool) -> None:
        self._noises, self._optimizer, self._waves = noises, noises.optimizer, waves
        self._by_octave, span = by_octave, float(np.ptp(waves.time))
        self._low, self._high = frequency_bounds(waves.frequency, searched, span)
        bias = self.weight(waves.frequency)
        widths = np.clip((self._high - self._low) / 2 * np.ptp(waves.time), 0, 1)
        peaks = np.where(widths > 0, widths, 1)[searched] @ np.exp(bias[searched])
        self._promising = np.log(peaks) + _PROMISING
        self._candidates = PeakFinder(
            waves, searched, noises.white, noises.optimizer.problem.columns, bias
        )

    def weight(self, frequency: Array) -> Array:
        """What is added to the gain at each frequency."""
        return -np.log(frequency) if self._by_octave else np.zeros(len(frequency))

    def nominated(self, null: Optimum) -> TrialFrequencies:
        """The highest peaks of each series. A noise that was not fitted to it hides none."""
        fits = [null.fit, *self._noises.rigid_fits(null.fit)]
        index = np.hstack([self._candidates(fit, _PEAKS)[0] for fit in fits])
        low, high = self._low[index], self._high[index]
        same = (low[:, :, None] <= high[:, None]) & (high[:, :, None] >= low[:, None])
        member, place = np.nonzero(~np.tril(same, -1).any(axis=2))
        return replace(self.at(index[member, place]), member=member)

    def at(self, nodes: Array) -> TrialFrequencies:
        """Trials on the first series of a batch, at some nodes (K,) of the grid."""
        arrays = self._waves.frequency, self._low, self._high
        return TrialFrequencies(np.zeros(len(nodes), dtype=int), *(x[nodes] for x in arrays))

    def gains(self, series: Array, null: Optimum, trials: TrialFrequencies) -> Gains:
        """The gain of every trial on series (R, 1, N), before `weight` is added."""
        return refitted_gains(self._optimizer, self._waves.time, series, null, trials)

    def _best(self, series: Array, null: Optimum) -> Gains:
        trials = self.nominated(null)
        multistart = MultiStart(trials.member, -self.weight(trials.frequency))
        best = refitted_gains(self._optimizer, self._waves.time, series, null, trials, multistart)
        return replace(best, gain=best.gain + self.weight(best.frequency))

    def _null_from(self, series: Array, points: Array, member: Array, starts: Array) -> Optimum:
        """The best fit of each series (R, 1, N), from its points or the starts that are its own."""
        member = np.concatenate([np.arange(len(series)), member])
        starts = np.concatenate([points, starts])
        return self._noises.best_of(series[:, 0], member, starts, series[:, :0])

    def _better_null(self, series: Array, null: Optimum, best: Gains) -> tuple[Array, Array]:
        """The lowest loss (R,) and its points, after more tries while a gain stays promising."""
        loss, points, restarts = null.loss.copy(), null.points.copy(), self._noises.restarts
        for tries in (
            lambda own: restarts.beside(best.points[own], best.frequency[own]),
            lambda own: restarts.prior_restarts(points[own]),
        ):
            if len(own := np.flatnonzero(best.gain - (null.loss - loss) > self._promising)):
                again = self._null_from(series[own], points[own], *tries(own))
                lower = again.loss < loss[own]
                loss[own[lower]], points[own[lower]] = again.loss[lower], again.points[lower]
        return loss, points

    def __call__(self, series: Array, null: Optimum) -> Gains:
        """The statistic of each series (R, 1, N), given the null's fit of it.

        A sinusoid also gains where the null's fit is stuck at a false optimum, such as a rotation
        period whose harmonics miss a peak. So the null gets more tries.
        """
        best = self._best(series, null)
        if not self._noises.are_free:
            return best
        loss, points = self._better_null(series, null, best)
        best.gain[:] -= null.loss - loss
        if len(stuck := np.flatnonzero(null.loss - loss > _STUCK)):
            freed = self._optimizer.refit(series[stuck], points[stuck], series[stuck, :0])
            second = self._best(series[stuck], freed)
            better = second.gain > best.gain[stuck]
            for name, values in vars(second).items():
                getattr(best, name)[stuck[better]] = values[better]
        return best
