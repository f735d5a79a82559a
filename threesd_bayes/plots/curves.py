"""The curves of a stored fit, with their standard errors: one orbit, or all of the model."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.prediction import conditional, kernel_at
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, PHASE

_NODES, _PER_CYCLE, _MOST_NODES = 2000, 40, 200_000
"""Of a curve in time: at least, in the shortest orbit, and at most."""
_MOST_EPOCHS = 3000
"""Beyond this the process between the epochs would take over ten seconds, and is left out."""
_SET_ASIDE = 1e8
"""The factor on an outlier's variance, which leaves it no say."""


class Curve(NamedTuple):
    """In m/s, over times in days or phases in cycles. Each has shape (T,)."""

    x: Array
    mean: Array
    error: Array


def folded(fit: xr.Dataset, time: Array) -> tuple[Array, Curve]:
    """For one ``planet`` of a fit: the phases (N,) of the epochs, and its curve over one cycle.

    Phase 0 is the conjunction at which the planet would transit. The error is that at the period
    of the fold: the period's own error moves the points, and not the curve.
    """
    orbit, covariance = fit["orbit"].values, fit["orbit_covariance"].values
    transit = (kepler.longitude_at_transit(orbit) - orbit[PHASE]) / orbit[FREQUENCY]
    cycle = np.linspace(-0.5, 0.5, 401)
    slopes = kepler.derivatives(transit + cycle / orbit[FREQUENCY], orbit)
    if covariance[FREQUENCY, FREQUENCY] > 0:
        shared = np.outer(*[covariance[FREQUENCY]] * 2) / covariance[FREQUENCY, FREQUENCY]
        covariance = covariance - shared
    error = np.sqrt(np.einsum("at,ab,bt->t", slopes, covariance, slopes).clip(0))
    phase = ((time - fit["orbit"].attrs["epoch"] - transit) * orbit[FREQUENCY] + 0.5) % 1 - 0.5
    return phase, Curve(cycle, orbit[AMPLITUDE] * slopes[AMPLITUDE], error)


def kernel_of(fit: xr.Dataset) -> Array | None:
    """The celerite terms (K, 4) by which a fit's process can be drawn between the epochs."""
    text, white = fit["process"].attrs.get("kernel"), fit["white_sigma"].values
    if text is None or not white.all() or len(white) > _MOST_EPOCHS:
        return None
    return np.array(json.loads(text))


def in_time(fit: xr.Dataset, time: Array, start: float, end: float) -> tuple[Array, Curve]:
    """The sum of a fit's orbits and of its celerite process: at the epochs (N,), and as a curve.

    The error holds the process's own, and to first order that of each orbit's elements.
    """
    orbits = fit["orbit"].values if "orbit" in fit else np.empty((0, kepler.ELEMENTS))
    cycles = (end - start) * orbits[:, FREQUENCY].max(initial=0)
    inside = time[(start <= time) & (time <= end)]
    coarse = np.union1d(np.linspace(start, end, _NODES), inside)
    at = np.union1d(coarse, np.linspace(start, end, min(int(_PER_CYCLE * cycles), _MOST_NODES)))
    epoch = reference_epoch(time)
    slopes, seen = (kepler.derivatives(x - epoch, orbits) for x in (at, time))
    mean, fitted = (orbits[:, AMPLITUDE] @ x[:, AMPLITUDE] for x in (slopes, seen))
    variance = np.zeros(len(at))
    if (terms := kernel_of(fit)) is not None:
        white = fit["white_sigma"].values ** 2
        left = (fit["residuals"] - fit["process"]).values
        if "orbit" in fit:  # the null's own fit keeps its outliers
            white = white * np.where(fit["outlier"].values, _SET_ASIDE, 1)
        process = kernel_at(terms, time[:, None] - time) @ (left / white)
        series = np.vstack([process + left, *seen])
        means, own = conditional(time, white, terms, series, coarse)
        means = np.array([np.interp(at, coarse, each) for each in means])
        mean, fitted, variance = mean + means[0], fitted + process, np.interp(at, coarse, own)
        slopes = slopes - means[1:].reshape(slopes.shape)  # the process makes up for an orbit
    if len(orbits):
        variance += np.einsum("jat,jab,jbt->t", slopes, fit["orbit_covariance"].values, slopes)
    return fitted, Curve(at, mean, np.sqrt(variance.clip(0)))
