"""From the statistics of injections to probabilities, a limit curve and minimum masses."""

from typing import Any

import numpy as np
import xarray as xr
from astropy import constants
from astropy import units as u
from scipy.special import ndtri

from threesd_bayes.arguments import positive
from threesd_bayes.core.arrays import Array


def solar_masses(stellar_mass: Any) -> float:
    """A star's mass, checked."""
    mass = positive(stellar_mass, "stellar_mass", u.M_sun, "solar masses")
    if mass.size != 1 or mass[0] > 300:
        raise ValueError(f"stellar_mass must be one mass, in solar masses; got {stellar_mass!r}.")
    return float(mass[0])


def minimum_mass(period: Array, amplitude: Array, stellar_mass: Array | float) -> Array:
    """The mass, in Earth masses, on an edge-on circular orbit (days, m/s, solar masses)."""
    function = period * u.day * (amplitude * u.m / u.s) ** 3 / (2 * np.pi * constants.G)
    share = (function / (stellar_mass * u.M_sun)).to_value(u.one)
    ratio = np.cbrt(share)
    for _ in range(60):  # ratio**3 = share (1 + ratio)**2; each pass gains a factor 1.5 or more
        ratio = np.cbrt(share * (1 + ratio) ** 2)
    return ratio * stellar_mass * u.M_sun.to(u.M_earth)


def critical_values(null: Array, threshold: float) -> Array:
    """(3,): the statistic above which a counted p-value passes, and its standard error each way."""
    ordered = np.sort(null, axis=None)[::-1]
    rank = int(threshold * (len(ordered) + 1) + 1e-9) - 1
    error = max(round(np.sqrt(rank + 1)), 1)
    return ordered[np.clip([rank, rank + error, rank - error], 0, len(ordered) - 1)]


def crossing(amplitudes: Array, probability: Array, completeness: float, count: int) -> float:
    """The amplitude above which the probability (A,) stays at the completeness or higher."""
    short = np.flatnonzero(probability < completeness)
    if not len(short) or short[-1] == len(amplitudes) - 1:
        return np.nan
    pair = slice(short[-1], short[-1] + 2)
    # The normal quantile of the probability is nearly linear in the amplitude.
    scores = ndtri(probability[pair].clip(0.5 / count, 1 - 0.5 / count))
    return float(np.interp(ndtri(completeness), scores, amplitudes[pair]))


def limits(
    periods: Array,
    amplitudes: Array,
    statistics: Array,
    levels: Array,
    completeness: float,
    stellar_mass: float | None,
    roundness: float = 1.0,
) -> xr.Dataset:
    """The stored group, from statistics (P, A, R) and the three `critical_values`.

    ``roundness`` is the mean of ``sqrt(1 - e^2)`` over the orbits, by which their masses are lower.
    """
    count, both = statistics.shape[-1], ("period", "amplitude")
    probability, lenient, strict = ((statistics > level).mean(axis=-1) for level in levels)
    shrunk = (probability * count + 1) / (count + 2)  # a count of none or all has an error too
    mcse = np.sqrt(shrunk * (1 - shrunk) / count + ((lenient - strict) / 2) ** 2)
    limit = np.array([crossing(amplitudes, row, completeness, count) for row in probability])
    variables: dict[str, tuple] = {
        "probability": (both, probability),
        "mcse": (both, mcse),
        "amplitude_limit": ("period", limit, {"units": "m/s"}),
        "critical_statistic": ((), levels[0]),
    }
    if stellar_mass is not None:
        earths = {"units": "M_earth"}
        masses = minimum_mass(periods[:, None], roundness * amplitudes, stellar_mass)
        variables["minimum_mass"] = (both, masses, earths)
        variables["mass_limit"] = (
            "period",
            minimum_mass(periods, roundness * limit, stellar_mass),
            earths,
        )
    coords = {
        "period": ("period", periods, {"units": "d"}),
        "amplitude": ("amplitude", amplitudes, {"units": "m/s"}),
    }
    return xr.Dataset(variables, coords)
