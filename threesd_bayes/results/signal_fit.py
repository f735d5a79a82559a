"""A fit of signals together with the null model, as the group from which figures are drawn."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.covariance.lowrank import LowRank
from threesd_bayes.core.fit.least_squares import LinearFit, split_noise
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.data import RVData
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.statistics.detection import Observation
from threesd_bayes.statistics.detector import Detector

_SPEED = {"units": "m/s"}
_ELEMENTS = np.array(["frequency", "phase", "e_cos_omega", "e_sin_omega", "amplitude"], object)


def process_attributes(fit: LinearFit) -> dict[str, str]:
    """The unit of a fit's correlated noise, and any celerite terms, which extend it in time."""
    noise = fit.covariance if fit.noise is None else fit.noise
    while isinstance(noise, LowRank):
        noise = noise.base
    if not isinstance(noise, Semiseparable):
        return _SPEED
    terms = noise.terms[0] * [fit.scale[0], fit.scale[0], 1, 1]
    return _SPEED | {"kernel": json.dumps(terms.tolist())}


def outlier_flags(data: RVData, wild: Array) -> Array:
    """(N,): 1 for the failed exposures and at the indices ``wild``, and else 0."""
    return (np.isin(np.arange(len(data)), wild) | data.failed).astype("int8")


def of_system(data: RVData, fitted: SystemFit) -> xr.Dataset:
    """The planets of a system, with their orbits and covariances in the form of `kepler`."""
    system, fit, signals = fitted.system, fitted.linear, fitted.signals
    if (alone := fitted.noises.optimizer.problem.noise) is not None and system.noise is not None:
        fit = replace(fit, noise=alone(system.noise[None]))  # a subtracted process is nuisance
    residuals, wild = fit.residuals[0, 0].copy(), system.outliers
    if len(wild):
        residuals[wild[::-1]] += fit.coefficients[0, 0, -len(wild) :]
    process, white = split_noise(fit)
    covariances = np.array([planet.orbit_covariance for planet in system.planets])
    variables = {
        "nuisance": ("observation", data.rv - signals.sum(axis=0) - residuals, _SPEED),
        "signal": (("planet", "observation"), signals, _SPEED),
        "residuals": ("observation", residuals, _SPEED),
        "process": ("observation", process, process_attributes(fit)),
        "white_sigma": ("observation", white, _SPEED),
        "outlier": ("observation", outlier_flags(data, wild)),
        "orbit": (("planet", "element"), system.orbits, {"epoch": reference_epoch(data.time)}),
        "orbit_covariance": (("planet", "element", "other_element"), covariances),
    }
    labels = {"observation": np.arange(len(data)), "planet": 1 + np.arange(len(signals))}
    return xr.Dataset(variables, labels | {"element": _ELEMENTS, "other_element": _ELEMENTS})


def of_the_peak(detector: Detector, observation: Observation) -> xr.Dataset | None:
    """The best orbit or sinusoid at the peak, unless too few points were left to fit it."""
    (planet,) = observation.peak.system.planets
    finite = np.isfinite(planet.covariance).all()
    return of_system(detector.data, observation.peak) if finite else None
