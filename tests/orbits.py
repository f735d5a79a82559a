"""Orbits and samplings for the tests of the Bayes factor, written without the package's solver."""

import numpy as np
import pymc as pm

from threesd_bayes.nuisance import Keplerian


def keplerian(time, period, amplitude, e=0.0, omega=0.0, periastron=0.0):
    """Velocities, with Kepler's equation solved by bisection. The arguments broadcast."""
    mean = (2 * np.pi * (time - periastron) / period) % (2 * np.pi) + 0 * e
    low, high = np.zeros_like(mean), np.full_like(mean, 2 * np.pi)
    for _ in range(45):
        middle = (low + high) / 2
        below = middle - e * np.sin(middle) < mean
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    true = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(low / 2), np.sqrt(1 - e) * np.cos(low / 2))
    return amplitude * (np.cos(true + omega) + e * np.cos(omega))


def periastron_before(transit, period, e, omega):
    """The time of periastron of an orbit that transits at this time."""
    anomaly = 2 * np.arctan(np.sqrt((1 - e) / (1 + e)) * np.tan((np.pi / 2 - omega) / 2))
    return transit - period * (anomaly - e * np.sin(anomaly)) / (2 * np.pi)


def nights(rng, count=60, span=300, hours=1.5):
    """Epochs in days: one in each of some nights, in seasons of eight months."""
    every = np.arange(span)
    chosen = rng.choice(every[every % 365.25 < 240], count, replace=False)
    return np.sort(chosen + rng.normal(0, hours / 24, count))


def with_signal(data, model, period, scatter, keplerian):
    """A copy of the model with an orbit near a period, and the prefix of its variables."""
    # Imported here, since benchmarks run the rest on releases that have another layout.
    from threesd_bayes.planets.model import signal_names, with_parts

    (name,) = signal_names(model, 1)
    prior = pm.LogNormal.dist(np.log(period), 0.3 * period / np.ptp(data.time))
    part = Keplerian(prior, None if keplerian else 0, name=name)
    copy = with_parts(data, model, [(part, scatter)])
    return copy, copy.name_for(name)
