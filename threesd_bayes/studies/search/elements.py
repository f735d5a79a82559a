"""The periods and amplitudes of a search's signals, each from a fit of them all."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm

from threesd_bayes.bridge.graph.affine import unflatten
from threesd_bayes.bridge.model.fitted import fitted_parameters
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.planet import kepler
from threesd_bayes.core.planet.joint_fit import System
from threesd_bayes.core.planet.kepler import AMPLITUDE, PHASE
from threesd_bayes.core.planet.outliers import unit_columns
from threesd_bayes.data import RVData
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


def of_system(data: RVData, system: System) -> list[Measured]:
    """Each planet of a system, with the others, and its own shape, free to first order."""
    offset, (columns,) = system.noises.optimizer.problem.design(system.noise.points)
    orbits, size, found = system.prior.elements(system.orbits), len(data), []
    slopes, wild = (
        kepler.derivatives(system.time, orbits),
        unit_columns(system.noise.outliers, size)[0],
    )
    for planet, own in enumerate(slopes):
        rest = np.delete(slopes, planet, axis=0).reshape(-1, size)
        wave = np.array(
            [own[AMPLITUDE], own[PHASE] / (2 * np.pi * max(orbits[planet, AMPLITUDE], 1e-12))]
        )
        row, others = system.elements(planet), np.concatenate([columns, wild, rest])
        series = data.rv - offset[0, 0]
        found.append(
            Measured(row, steadiness(data.time, series, others, wave, system.fit, row["period"]))
        )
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
        rows = _rows(detector, optimum, periods)
    except (ValueError, np.linalg.LinAlgError):  # too few points are left for this fit
        unknown = dict.fromkeys(("period_error", "amplitude", "amplitude_error"), np.nan)
        return [Measured({"period": period} | unknown, ()) for period in periods.values()]
    parameterization, found = detector.parameterization, []
    offset, (columns,) = detector.problem.design(optimum.points)
    linear = parameterization.linear_values(np.eye(len(columns)))
    for name, row in zip(periods, rows, strict=True):
        own = unflatten(linear, parameterization.linear_shapes)[f"{name}_amplitudes"]
        arrays = data.rv - offset[0, 0], columns[~own.any(axis=1)], own.T @ columns
        found.append(Measured(row, steadiness(data.time, *arrays, optimum.fit, row["period"])))
    return found


def _rows(
    detector: Detector, optimum: Optimum, periods: Mapping[str, float]
) -> list[dict[str, float]]:
    """For each signal's prefix: its elements and their standard errors, in days and m/s."""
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
    spread = linear(np.concatenate([own, (up - down) / (2 * _STEP)]))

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
    return rows
