"""The velocity of a star that a planet pulls on, and its derivatives, for batches of orbits.

An orbit is five numbers, in the order of the constants below: the frequency f in cycles per day, a
phase, the eccentricity vector ``(h, k) = e (cos omega, sin omega)``, and the semi-amplitude K in
m/s. The phase is the mean longitude at time 0, in turns. With the mean anomaly
``M = 2 pi (f t + phase) - omega`` and the true anomaly nu that Kepler's equation gives for it,

    v(t) = K (cos(nu + omega) + e cos(omega)).

These elements stay well determined as the orbit becomes circular, where
``v = K cos(2 pi (f t + phase))`` (Ford 2006, ApJ 642, 505).
"""

import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.trig import fill_waves

FREQUENCY, PHASE, H, K, AMPLITUDE = range(5)
ELEMENTS = 5

MOST_ECCENTRIC = 0.995
"""Beyond any known planet, and as far as `_STEPS` solves Kepler's equation to 1e-9 radians."""

_ROUNDEST = 1e-6
"""Omega is undefined at e = 0, so a rounder orbit is computed at this eccentricity."""
_STEPS = ((0.3, 1), (0.75, 2), (0.96, 3), (1.0, 5))
"""Below each eccentricity, the steps of Halley's method that precede the last, linear one."""


@kernel
def _velocities(time: Array, orbits: Array, out: Array) -> None:
    """Fill ``out`` (T, 1, N) with ``v / K`` of orbits (T, 5) at times (N,).

    With ``out`` (T, 5, N), fill it with the derivatives of v by the five elements instead.
    ``M = E - e sin E`` is solved from ``E = M + e sin M / sqrt(1 - 2 e cos M + e^2)``. Every loop
    over the epochs is free of branches and of library calls, so that it vectorizes.
    """
    size, turn = len(time), 2 * np.pi
    mean, anomaly, cos, sin = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(len(orbits)):
        frequency, phase, h, k, amplitude = orbits[i]
        e = min(max(np.hypot(h, k), _ROUNDEST), MOST_ECCENTRIC)
        omega = np.arctan2(k, h)
        cos_omega, sin_omega, root = np.cos(omega), np.sin(omega), np.sqrt(1 - e * e)
        for n in range(size):
            turns = frequency * time[n] + (phase - omega / turn)
            mean[n] = turn * (turns - np.rint(turns))
        fill_waves(1 / turn, mean, cos, sin)
        for n in range(size):
            anomaly[n] = mean[n] + e * sin[n] / np.sqrt(1 - 2 * e * cos[n] + e * e)
        steps = 0
        for below, count in _STEPS:
            if steps == 0 and e < below:
                steps = count
        for _ in range(steps):
            fill_waves(1 / turn, anomaly, cos, sin)
            for n in range(size):
                error, slope = anomaly[n] - e * sin[n] - mean[n], 1 - e * cos[n]
                anomaly[n] -= error * slope / (slope * slope - error * e * sin[n] / 2)
        fill_waves(1 / turn, anomaly, cos, sin)
        shape = out[i, -1]
        for n in range(size):
            step = (mean[n] + e * sin[n] - anomaly[n]) / (1 - e * cos[n])
            c, s = cos[n] - step * sin[n], sin[n] + step * cos[n]
            inverse = 1 / (1 - e * c)
            cos[n], sin[n] = (c - e) * inverse, root * s * inverse  # now of the true anomaly
            shape[n] = (cos[n] + e) * cos_omega - sin[n] * sin_omega
        if out.shape[1] == 1:
            continue
        for n in range(size):
            by_nu, near = -(sin[n] * cos_omega + cos[n] * sin_omega), 1 + e * cos[n]
            by_mean = amplitude * by_nu * near * near / root**3
            by_e = amplitude * (by_nu * sin[n] * (1 + near) / root**2 + cos_omega)
            across = (amplitude * (by_nu - e * sin_omega) - by_mean) / e  # by omega, over e
            out[i, FREQUENCY, n], out[i, PHASE, n] = turn * time[n] * by_mean, turn * by_mean
            out[i, H, n] = by_e * cos_omega - across * sin_omega
            out[i, K, n] = by_e * sin_omega + across * cos_omega


def _evaluated(time: Array, orbits: Array, rows: int) -> Array:
    out = np.empty((*orbits.shape[:-1], rows, len(time)))
    _velocities(
        packed(time), packed(orbits.reshape(-1, ELEMENTS)), out.reshape(-1, *out.shape[-2:])
    )
    return out


def unit_velocities(time: Array, orbits: Array) -> Array:
    """``v / K`` (..., N) of orbits (..., 5) at times (N,) in days."""
    return _evaluated(time, orbits, 1)[..., 0, :]


def derivatives(time: Array, orbits: Array) -> Array:
    """The derivatives (..., 5, N) of v by each element of some orbits. The last is ``v / K``."""
    return _evaluated(time, orbits, ELEMENTS)


def eccentricity(orbits: Array) -> Array:
    """The eccentricities (...) of orbits (..., 5)."""
    return np.hypot(orbits[..., H], orbits[..., K])


def longitude_at_transit(orbits: Array) -> Array:
    """The mean longitude (...), in turns, at which ``nu + omega`` is a right angle."""
    e, omega = (
        eccentricity(orbits).clip(max=MOST_ECCENTRIC),
        np.arctan2(orbits[..., K], orbits[..., H]),
    )
    anomaly = np.arctan2(np.sqrt(1 - e * e) * np.cos(omega), e + np.sin(omega))
    turns = (anomaly - e * np.sin(anomaly) + omega) / (2 * np.pi)
    return turns - np.rint(turns - 0.25)


def harmonics(orbits: Array, count: int) -> Array:
    """The coefficients (T, count, 2) of ``v / K`` on the cosine and sine of ``2 pi j f t``."""
    turn = np.arange(512) / 512  # enough for the spike of an orbit with e = 0.9
    spectrum = np.fft.rfft(unit_velocities(turn, orbits * [0, 1, 1, 1, 1] + [1, 0, 0, 0, 0]))
    spectrum = spectrum[:, 1 : count + 1] * (2 / len(turn))
    return np.stack([spectrum.real, -spectrum.imag], axis=-1)
