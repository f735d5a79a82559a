"""The gain in log probability from a sinusoid, with the noise fitted again beside it.

A periodogram is taken under the noise that was fitted without the signal, and a flexible noise
grows until it covers a planet. Refitting undoes that, at the cost of one fit per frequency.
"""

from dataclasses import dataclass

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fitting import Estimate, Fitter
from threesd_bayes.core.linear import Fit, orthonormalize, project
from threesd_bayes.core.waves import phasors


@dataclass(frozen=True, eq=False)
class Trials:
    """K sinusoids, each to be tried on one series of a batch. All arrays have shape (K,)."""

    member: Array
    frequency: Array
    low: Array
    high: Array
    """The frequency may settle anywhere between these two."""


@dataclass(frozen=True, eq=False)
class Gains:
    """What K trials gave."""

    gain: Array
    frequency: Array
    points: Array
    """(K, D): the parameters of the noise beside each sinusoid."""


def leeway(frequency: Array, searched: Array, span: float) -> tuple[Array, Array]:
    """The bounds (F,) of each node: its searched neighbours, if they lie on the same peak.

    So a list of known periods is tested as it stands, and no excluded band is entered.
    """
    order = np.argsort(frequency)
    ranked, allowed = frequency[order], searched[order]
    joined = (np.diff(ranked) <= 0.51 / span) & allowed[1:] & allowed[:-1]
    low, high = frequency.copy(), frequency.copy()
    low[order[1:][joined]], high[order[:-1][joined]] = ranked[:-1][joined], ranked[1:][joined]
    return low, high


def sinusoids(time: Array, frequency: Array) -> Array:
    """Cosines and sines (K, 2, N)."""
    wave = phasors(time, frequency[:, None])
    return np.stack([wave.real, wave.imag], axis=1)


def _drift(time: Array, waves: Array, amplitudes: Array) -> Array:
    """The derivative (K, 1, N) by frequency of sinusoids with amplitudes (K, 2)."""
    return 2 * np.pi * time * ((amplitudes[:, None, ::-1] * [1, -1]) @ waves)


def _unexplained(fit: Fit, columns: Array) -> Array:
    """Whitened columns (K, E, N) off the fit's basis; zero where that absorbs them."""
    whitened = fit.covariance.whiten(columns)
    outside = project(fit.basis, whitened)[1]
    kept = (outside**2).sum(axis=2) > 1e-9 * (whitened**2).sum(axis=(1, 2))[:, None]
    return outside * kept[..., None]


def _step(drift: Array, errors: Array, trials: Trials, frequency: Array) -> tuple[Array, Array]:
    """A bounded Gauss-Newton step in frequency: where it ends, and the drop in chi-square."""
    slope, curvature = (drift * errors).sum(axis=(1, 2)), (drift**2).sum(axis=(1, 2))
    free = np.divide(slope, curvature, out=np.zeros(len(slope)), where=curvature > 0)
    step = np.clip(frequency + free, trials.low, trials.high) - frequency
    return frequency + step, step * (2 * slope - step * curvature)


def held_gains(time: Array, null: Estimate, trials: Trials) -> Gains:
    """The gains under the noise of the null's fit: its whitened periodogram, off the grid."""
    fit, waves = null.fit.take(trials.member), sinusoids(time, trials.frequency)
    basis, recipe = orthonormalize(_unexplained(fit, waves))
    inside, errors = project(basis, fit.innovations)
    drift = _unexplained(fit, _drift(time, waves, (inside @ recipe)[:, 0]))
    frequency, drop = _step(project(basis, drift)[1], errors, trials, trials.frequency)
    gain = ((inside**2).sum(axis=(1, 2)) + drop) / (2 * fit.scale)
    return Gains(gain, frequency, null.points[trials.member])


def refitted_gains(
    fitter: Fitter, time: Array, series: Array, null: Estimate, trials: Trials
) -> Gains:
    """The gains of series (R, 1, N), with the noise refitted from the null's fit of them."""
    member, start = trials.member, held_gains(time, null, trials)
    waves = sinusoids(time, start.frequency)
    joint = fitter.refit(series[member], start.points, waves)
    fit = joint.fit
    drift = _unexplained(fit, _drift(time, waves, fit.coefficients[:, 0, -2:]))
    frequency, drop = _step(drift, fit.innovations, trials, start.frequency)
    return Gains(null.loss[member] - joint.loss + drop / (2 * fit.scale), frequency, joint.points)
