"""A fit of signals together with the null model, as the group from which figures are drawn."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.covariance.lowrank import LowRank
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit, split_noise
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.data import RVData
from threesd_bayes.planets import kepler
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE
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


def of_orbits(
    data: RVData, fit: LinearFit, orbits: Array, covariances: Array, outliers: Array | None = None
) -> xr.Dataset:
    """From orbits (J, 5) as in `kepler`, their covariances (J, 5, 5), and the fit beside them.

    The last columns of the fit belong to the ``outliers`` (O,), in descending order.
    """
    epoch, residuals = reference_epoch(data.time), fit.residuals[0, 0].copy()
    signals = orbits[:, AMPLITUDE, None] * kepler.unit_velocities(data.time - epoch, orbits)
    wild = np.zeros(len(data), "int8")
    if outliers is not None and len(outliers):
        residuals[outliers] += fit.coefficients[0, 0, -len(outliers) :]
        wild[outliers] = 1
    process, white = split_noise(fit)
    variables = {
        "nuisance": ("observation", data.rv - signals.sum(axis=0) - residuals, _SPEED),
        "signal": (("planet", "observation"), signals, _SPEED),
        "residuals": ("observation", residuals, _SPEED),
        "process": ("observation", process, process_attributes(fit)),
        "white_sigma": ("observation", white, _SPEED),
        "outlier": ("observation", wild),
        "orbit": (("planet", "element"), orbits, {"epoch": epoch}),
        "orbit_covariance": (("planet", "element", "other_element"), covariances),
    }
    labels = {"observation": np.arange(len(data)), "planet": 1 + np.arange(len(orbits))}
    return xr.Dataset(variables, labels | {"element": _ELEMENTS, "other_element": _ELEMENTS})


def of_system(data: RVData, system: System) -> xr.Dataset:
    """The planets of a system."""
    orbits, step = system.prior.elements(system.orbits), 1e-9 * np.eye(ELEMENTS)
    up, down = (system.prior.elements(system.orbits[:, None] + x) for x in (step, -step))
    slopes = (up - down) / 2e-9  # not the identity where a transit's time stands for the phase
    covariances = slopes.swapaxes(1, 2) @ system.covariances @ slopes
    return of_orbits(data, system.fit, orbits, covariances, system.outliers[::-1])


def of_the_peak(detector: Detector, observation: Observation) -> xr.Dataset | None:
    """The best orbit, or a sinusoid at the peak. The noise is refitted, unless it is trained."""
    if observation.planet is not None:
        return of_system(detector.data, observation.planet.system)
    try:
        with np.errstate(all="ignore"):
            found = _of_a_sinusoid(detector, observation.optimum, 1 / observation.detection.period)
    except np.linalg.LinAlgError:  # too few points are left for it, which must not cost the result
        return None
    return found if np.isfinite(found["orbit_covariance"]).all() else None


def _of_a_sinusoid(detector: Detector, null: Optimum, frequency: float) -> xr.Dataset:
    data, optimizer = detector.data, detector.optimizer
    waves = sinusoids(data.time - reference_epoch(data.time), np.array([frequency]))
    if detector.training is None:
        fit = optimizer.refit(data.rv[None, None], null.points, waves).fit
    else:
        fit = optimizer.solve(data.rv[None, None], null.points, null.fit.covariance, waves)
        fit = replace(fit, scale=null.fit.scale)
    solver = LeastSquares(fit.covariance, [detector.problem.design(null.points)[1], waves])
    pair = fit.coefficients[0, 0, -2:] @ [1, -1j]
    turned = solver.inverse_r[0, :, -2:] @ [1, -1j] * np.sqrt(fit.scale[0]) / (pair or 1)
    orbit, spread = np.zeros(ELEMENTS), np.zeros((len(turned), ELEMENTS))
    orbit[[FREQUENCY, PHASE, AMPLITUDE]] = frequency, np.angle(pair) / (2 * np.pi), abs(pair)
    spread[:, PHASE], spread[:, AMPLITUDE] = turned.imag / (2 * np.pi), turned.real * abs(pair)
    return of_orbits(data, fit, orbit[None], (spread.T @ spread)[None])
