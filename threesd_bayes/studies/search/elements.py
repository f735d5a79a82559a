"""The periods and amplitudes of a search's signals, each from a fit of them all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.bridge.graph.affine import unflatten
from threesd_bayes.bridge.model.fitted import fitted_parameters
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.data import RVData
from threesd_bayes.planets import kepler
from threesd_bayes.planets.joint_fit import System
from threesd_bayes.planets.kepler import AMPLITUDE, PHASE
from threesd_bayes.planets.outliers import unit_columns
from threesd_bayes.results import signal_fit
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.studies.search.evidence import steadiness

_STEP = 0.05
"""Of a central difference, in standard errors: small enough for the fit to be linear."""


class Measured(NamedTuple):
    """One signal."""

    row: dict[str, float]
    """Its elements and their standard errors, in days and m/s."""
    steadiness: tuple
    """The last three fields of `Evidence`; empty if they could not be fitted."""
    fit: xr.Dataset | None = None
    """For figures: it and the signals that were fitted with it."""


def of_system(data: RVData, system: System) -> list[Measured]:
    """Each planet of a system, with the others, and its own shape, free to first order."""
    offset, (columns,) = system.noises.optimizer.problem.design(system.noise.points)
    orbits, size, found = system.prior.elements(system.orbits), len(data), []
    slopes, wild = (
        kepler.derivatives(system.time, orbits),
        unit_columns(system.noise.outliers, size)[0],
    )
    fit = signal_fit.of_system(data, system)
    for planet, own in enumerate(slopes):
        rest = np.delete(slopes, planet, axis=0).reshape(-1, size)
        wave = np.array(
            [own[AMPLITUDE], own[PHASE] / (2 * np.pi * max(orbits[planet, AMPLITUDE], 1e-12))]
        )
        row, others = system.elements(planet), np.concatenate([columns, wild, rest])
        series = data.rv - offset[0, 0]
        steady = steadiness(data.time, series, others, wave, system.fit, row["period"])
        found.append(Measured(row, steady, fit))
    return found


def of_model(
    data: RVData, model: pm.Model, options: DetectorOptions, periods: Mapping[str, float]
) -> list[Measured]:
    """The signals with these prefixes in a model, which were found at these periods in days."""
    try:
        detector = Detector(data, model, options)
        optimum = detector.optimum
        if detector.training is not None:  # the weights are then right at best up to a factor
            fit = optimum.fit
            scale = chi_square(fit.innovations) / (len(data) - fit.basis.shape[1])
            optimum = replace(optimum, fit=replace(fit, scale=scale))
        rows, drawn = _rows(detector, optimum, periods)
    except (ValueError, np.linalg.LinAlgError):  # too few points are left for this fit
        unknown = dict.fromkeys(("period_error", "amplitude", "amplitude_error"), np.nan)
        return [Measured({"period": period} | unknown, ()) for period in periods.values()]
    parameterization, found = detector.parameterization, []
    offset, (columns,) = detector.problem.design(optimum.points)
    linear = parameterization.linear_values(np.eye(len(columns)))
    for name, row in zip(periods, rows, strict=True):
        own = unflatten(linear, parameterization.linear_shapes)[f"{name}_amplitudes"]
        arrays = data.rv - offset[0, 0], columns[~own.any(axis=1)], own.T @ columns
        found.append(
            Measured(row, steadiness(data.time, *arrays, optimum.fit, row["period"]), drawn)
        )
    return found


def _rows(
    detector: Detector, optimum: Optimum, periods: Mapping[str, float]
) -> tuple[list[dict[str, float]], xr.Dataset]:
    """Each signal's elements and their standard errors, in days and m/s; and the whole fit."""
    parameterization, fit, point = detector.parameterization, optimum.fit, optimum.points
    problem, optimizer = detector.problem, detector.optimizer
    fitted = fitted_parameters(parameterization, optimum, detector.training)
    values, errors = fitted.by_name(parameterization)

    def linear(coefficients: Array) -> dict[str, Array]:
        return unflatten(
            parameterization.linear_values(coefficients), parameterization.linear_shapes
        )

    # Independent steps of one standard error: of the linear terms, and of the others, which
    # carry the linear terms along.
    index, series = problem.mean_index, detector.data.rv[None, None]
    steps = np.zeros((max(len(index), 1), point.shape[1]))
    if len(index):  # known periods leave nothing that is not linear
        information = optimizer.score(point, fit, index, fit.covariance)[1][0]
        steps[:, index] = np.linalg.inv(np.linalg.cholesky(information))
    up, down = (
        optimizer.solve(series, point + share * steps, fit.covariance).coefficients[:, 0]
        for share in (_STEP, -_STEP)
    )
    solver = LeastSquares(fit.covariance, problem.design(point)[1])
    own = solver.inverse_r[0] * np.sqrt(fit.scale[0])
    moves = np.concatenate([own, (up - down) / (2 * _STEP)])
    spread = linear(moves)

    rows = []
    for name, period in periods.items():
        pair = values[f"{name}_amplitudes"]
        amplitude = np.hypot(*pair)
        row = {
            "period": values.get(f"{name}_period", period),
            "period_error": errors.get(f"{name}_period", np.nan),
        }
        row["amplitude"] = amplitude
        row["amplitude_error"] = np.linalg.norm(spread[f"{name}_amplitudes"] @ pair) / amplitude
        if (eccentricity := f"{name}_eccentricity") in values:
            row |= {
                "eccentricity": values[eccentricity],
                "eccentricity_error": errors[eccentricity],
            }
        rows.append({column: float(value) for column, value in row.items()})

    def orbits(points: Array, coefficients: Array) -> Array:
        at = parameterization.values(points, parameterization.linear_values(coefficients))
        return np.stack([_orbit(at, *signal) for signal in periods.items()])

    centre = fit.coefficients[:, 0]
    steps = np.pad(steps, ((len(own), 0), (0, 0)))
    ends = [orbits(point + x * steps, centre + x * moves) for x in (_STEP, -_STEP)]
    change = ends[0] - ends[1]
    change[..., PHASE] -= np.rint(change[..., PHASE])
    covariances = change.swapaxes(1, 2) @ change / (2 * _STEP) ** 2
    return rows, signal_fit.of_orbits(detector.data, fit, orbits(point, centre)[:, 0], covariances)


def _orbit(values: Mapping[str, Array], name: str, period: float) -> Array:
    """A signal's elements (R, 5) as in `kepler`, from R values of a `Keplerian`'s variables."""
    pair = values[f"{name}_amplitudes"] @ [1, 1j]
    omega = np.angle(pair) - values.get(f"{name}_phase", 0)
    shape = values.get(f"{name}_eccentricity", 0) * np.exp(1j * omega)
    frequency, phase = 1 / values.get(f"{name}_period", period), np.angle(pair) / (2 * np.pi)
    return np.stack(np.broadcast_arrays(frequency, phase, shape.real, shape.imag, abs(pair)), 1)
