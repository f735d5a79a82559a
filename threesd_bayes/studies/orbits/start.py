"""Where the sampler starts: a fit of the orbits at the periods that a search has listed."""

from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, PHASE, H, K
from threesd_bayes.planets.orbit_fit import Residuals, confined, fit_orbits, signal_of
from threesd_bayes.planets.priors import OrbitPrior
from threesd_bayes.statistics.detector import Detector

_ROUNDS, _STEPS = 3, 50
"""Of the noise and the orbits in turn, and the most steps of the orbits in each. The first round's
noise may have the planets in it."""
_OMEGAS, _ANOMALIES, _MOST_ANOMALIES = 12, 16, 512
"""The nodes of a scan. Periastron lasts ``(1 - e)^1.5`` of an orbit, which the anomalies follow."""


class Start(NamedTuple):
    """The best orbits, and the null model's fit of what they leave."""

    orbits: Array
    """(J, 5)"""
    information: Array
    """(5 J, 5 J), as in `OrbitFit`."""
    detector: Detector
    """Observes the velocities less the orbits of the round before."""
    residuals: Residuals
    """The velocities, under the noise of that fit."""


def _trials(prior: OrbitPrior, orbit: Array) -> Array:
    """Orbits (T, 5) with the period and the eccentricity of one (5,), in every orientation."""
    e, known = float(kepler.eccentricity(orbit)), prior.transit_time is not None
    count = 1 if known else min(int(_ANOMALIES / (1 - e) ** 1.5), _MOST_ANOMALIES)
    omegas = _OMEGAS * (_OMEGAS if known else 1)
    anomaly, omega = np.mgrid[:count, :omegas].reshape(2, -1) / [[count], [omegas]]
    trials = np.tile(orbit, (len(omega), 1))
    trials[:, H], trials[:, K] = e * np.cos(2 * np.pi * omega), e * np.sin(2 * np.pi * omega)
    if not known:
        trials[:, PHASE] = anomaly + omega
    return trials


def _scanned(time: Array, residuals: Residuals, prior: OrbitPrior, orbits: Array) -> Array:
    """Orbits (J, 5), after each in turn has taken its best orientation and amplitude."""
    orbits = orbits.copy()
    for own in orbits:
        trials = np.vstack([own, _trials(prior, own)])
        own[AMPLITUDE] = 0
        others = residuals.seen(signal_of(time, prior, orbits[None])[None])[0, 0]
        (shapes,) = residuals.seen(kepler.unit_velocities(time, prior.elements(trials))[None])
        along, norm = shapes @ (residuals.series[0] - others), np.vecdot(shapes, shapes) + 1e-300
        trials[:, AMPLITUDE] = along.clip(0) / norm
        own[:] = trials[np.argmax(along / np.sqrt(norm))]
    return orbits


def fitted_start(
    detector: Detector, time: Array, prior: OrbitPrior, windows: Array, guess: Array
) -> Start:
    """From orbits (J, 5) whose phases may be unknown, with frequencies in ``windows`` (J, 2)."""
    orbits, observed = confined(prior, guess, windows), detector.observed
    for _ in range(_ROUNDS):
        signal = signal_of(time, prior, orbits[None])
        rest = detector.observing(Replicates(observed.series - signal, {}, observed.training))
        residuals = Residuals.of(rest.optimum.fit, signal)
        start = _scanned(time, residuals, prior, orbits)
        fit = fit_orbits(time, residuals, prior, start[None], windows[None], _STEPS)
        orbits = fit.orbits[0]
    return Start(orbits, fit.information[0], rest, residuals)
