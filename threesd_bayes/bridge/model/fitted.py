"""The fit of the observed data, as values and standard errors of the model's parameters."""

from dataclasses import dataclass, field, replace

import numpy as np

from threesd_bayes.bridge.model.parameterization import Parameterization
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum


@dataclass(frozen=True, eq=False)
class FittedParameters:
    """Non-linear parameters (D,) on their unconstrained scale, and linear ones (P,)."""

    point: Array
    point_error: Array
    linear: Array
    linear_error: Array
    latent: dict[str, Array] = field(default_factory=dict)
    """By name, the conditional means of the linear terms that are in the covariance."""
    latent_error: dict[str, Array] = field(default_factory=dict)

    def by_name(
        self, parameterization: Parameterization
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Values and standard errors on the model's own scale."""
        signs = np.array([[0.0], [1.0], [-1.0]])
        points, linear = (
            self.point + signs * self.point_error,
            self.linear + signs * self.linear_error,
        )
        values = parameterization.values(points, linear)
        errors = {name: np.abs(x[1] - x[2]) / 2 for name, x in values.items()}
        return {name: x[0] for name, x in values.items()} | self.latent, errors | self.latent_error


def _errors(information: Array) -> Array:
    return np.sqrt(np.diag(np.linalg.inv(information[0])))


def _noise_errors(
    parameterization: Parameterization,
    optimizer: Optimizer,
    series: Array,
    point: Array,
    free: Array,
) -> Array:
    """Standard errors with a closed-form scale treated as the parameter that it stands for."""
    whole = Optimizer(
        replace(optimizer.problem, noise_index=parameterization.noise_index, scale_range=None)
    )
    fit = whole.solve(series, point[None], None)
    return _errors(whole.score(point[None], fit, free)[1])


def fitted_parameters(
    parameterization: Parameterization, optimum: Optimum, training: Array | None
) -> FittedParameters:
    """Describe the fit of the data. With ``training`` (L, N), the noise is learned from it."""
    null, problem, fit = parameterization.null, parameterization.problem, optimum.fit
    noise_fitted = training is None or null.subtracts_a_process
    point = (parameterization.points(optimum) if noise_fitted else optimum.points)[0].copy()
    error = np.zeros(len(point))
    free = np.union1d(problem.mean_index, parameterization.noise_index)
    if noise_fitted and len(parameterization.noise_index):
        series = null.data.rv[None, None]
        error[free] = _noise_errors(
            parameterization, parameterization.optimizer, series, point, free
        )
    elif len(problem.mean_index) or not noise_fitted:
        if not noise_fitted:  # the weights are then right at best up to a factor
            left = len(null.data) - fit.basis.shape[1]
            fit = replace(fit, scale=chi_square(fit.innovations) / left)
        if len(problem.mean_index):
            score = parameterization.optimizer.score(
                point[None], fit, problem.mean_index, fit.covariance
            )
            error[problem.mean_index] = _errors(score[1])

    columns = problem.design(point[None])[1]
    solver = LeastSquares(fit.covariance, columns)
    spread = parameterization.linear_values(solver.inverse_r[0])
    linear_error = np.linalg.norm(spread, axis=0) * np.sqrt(fit.scale[0])

    if training is not None and len(index := parameterization.training_index):
        optimizer = parameterization.training_optimizer
        learned = parameterization.points(
            optimizer(training[None], parameterization.pack_ancillary_series(null.known, 1))
        )[0]
        point[index] = learned[index]
        error[index] = _noise_errors(parameterization, optimizer, training[None], learned, index)
    linear = parameterization.linear_values(fit.coefficients[:, 0])
    latent: tuple[dict[str, Array], ...] = ()
    if null.process.count:
        latent = null.conditional(parameterization.values(point[None], linear), columns)
    return FittedParameters(point, error, linear[0], linear_error, *latent)
