"""The periods and amplitudes of the added signals, from one fit of the whole model."""

from collections.abc import Sequence

import numpy as np

from threesd_bayes.bridge.graph.affine import unflatten
from threesd_bayes.bridge.model.fitted import fitted_parameters
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.statistics.detector import Detector

_STEP = 0.05
"""Of a central difference, in standard errors: small enough for the fit to be linear."""


def orbits(detector: Detector, optimum: Optimum, names: Sequence[str]) -> list[dict[str, float]]:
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
    information = optimizer.score(point, fit, index, fit.covariance)[1][0]
    steps = np.zeros((len(index), point.shape[1]))
    steps[:, index] = np.linalg.inv(np.linalg.cholesky(information))
    up, down = (
        optimizer.solve(series, point + share * steps, fit.covariance).coefficients[:, 0]
        for share in (_STEP, -_STEP)
    )
    solver = LeastSquares(fit.covariance, problem.design(point)[1])
    own = solver.inverse_r[0] * np.sqrt(fit.scale[0])
    spread = linear(np.concatenate([own, (up - down) / (2 * _STEP)]))

    rows = []
    for name in names:
        pair = values[f"{name}_amplitudes"]
        amplitude = np.hypot(*pair)
        row = {"period": values[f"{name}_period"], "period_error": errors[f"{name}_period"]}
        row["amplitude"] = amplitude
        row["amplitude_error"] = np.linalg.norm(spread[f"{name}_amplitudes"] @ pair) / amplitude
        if (eccentricity := f"{name}_eccentricity") in values:
            row |= {
                "eccentricity": values[eccentricity],
                "eccentricity_error": errors[eccentricity],
            }
        rows.append({column: float(value) for column, value in row.items()})
    return rows
