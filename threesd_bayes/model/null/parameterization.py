"""A null model as the fit sees it, and that fit as values and standard errors of its parameters."""

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pytensor import config
from pytensor.graph import Variable
from scipy.optimize import brentq

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Covariance, Diagonal
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.core.fit.problem import Problem
from threesd_bayes.model.graph.affine import Design, Signal, flatten, unflatten
from threesd_bayes.model.graph.batched import Values, parents
from threesd_bayes.model.graph.coordinates import Coordinates
from threesd_bayes.model.graph.priors import lineage
from threesd_bayes.model.null.null import SAMPLE_SIZE, Null

_LADDER = np.sinh(np.linspace(-12, 12, 241))
_FEW_DRAWS = 4
"""Draws at which a column is looked at. At one of them, it may vanish by chance."""


def _names(variables: list[Variable]) -> list[str]:
    return [variable.name for variable in variables]


class Parameterization:
    """Fits the null model to batches of series, by the ``restricted`` likelihood or the full."""

    def __init__(self, null: Null, restricted: bool = True) -> None:
        self.null, model = null, null.model
        searched = lineage([*null.nonlinear, *null.noise, *null.companions], model.free_RVs)
        potentials = [p for p in model.potentials if set(null.parameters_of([p])) <= set(searched)]
        potentials = [p for p in potentials if not parents([p], model.observed_RVs)]
        factors = [*searched, *potentials, *null.companions]
        # PyTensor would record a stack trace for each node, which is slow and unread.
        with config.change_flags(traceback__limit=0):
            self.coordinates = Coordinates(
                model, searched, factors, null.ancillary_series, null.sample
            )
        draws = self.coordinates.points(null.sample, SAMPLE_SIZE)
        draws = draws[np.isfinite(draws).all(axis=1)]
        of_noise = [v for v in searched if v in null.noise or v not in null.nonlinear]

        offset, columns = self._split_mean()
        problem = Problem(
            draws=draws,
            mean_index=self.coordinates.index(_names(null.nonlinear)),
            noise_index=self.coordinates.index(_names(of_noise)),
            offset=offset,
            columns=columns,
            varying=self._varying if self._moving_terms else None,
            varying_mean=self._varying_mean if self._moving_terms else None,
            covariance=self._covariance,
            log_prior=self.coordinates.log_density,
            scale_range=(0.0, np.inf) if null.likelihood.any_scale and not null.noise else None,
            noise=self._noise_alone if null.subtracts_a_process else None,
            prior_sees_ancillary_series=bool(null.companions),
            restricted=restricted,
        )
        self.noise_index = problem.noise_index
        """Every noise parameter, also one that is found in closed form."""
        self.problem = self._with_closed_form_scale(problem)
        self._require_enough_points()

    def of_null(self, null: Null) -> "Parameterization":
        """The same fitting problem, for what `Null.observing` gives."""
        other = copy(self)
        other.null = null
        return other

    def _split_mean(self) -> tuple[Array, Array]:
        """Set up the terms that move with the non-linear parameters; evaluate the others."""
        null, size = self.null, len(self.null.data)
        stops = list(null.inputs.values())
        uses = {term: set(parents([term], stops)) for term in null.terms}
        moving = {*null.nonlinear, *null.ancillary_series.values()}
        while True:  # a linear parameter of a moving term takes its other terms along
            reached = moving.union(*(used for used in uses.values() if used & moving))
            if reached == moving:
                break
            moving = reached
        shapes = {variable: null.sample[variable.name].shape[1:] for variable in null.linear}
        self._fixed_shapes = {v.name: shape for v, shape in shapes.items() if v not in moving}
        self._moving_shapes = {v.name: shape for v, shape in shapes.items() if v in moving}
        self._moving_terms = terms = [term for term in null.terms if uses[term] & moving]
        self._design = Design(terms, null.inputs, self._moving_shapes, size)
        self._signals: dict[int, Signal] = {}
        for variable in null.nonlinear:
            # Through a transform's bounds, a parameter also moves those below it.
            below = {v for v in null.nonlinear if lineage([v], [variable])}
            signal = Signal([term for term in terms if uses[term] & below], null.inputs, size)
            self._signals |= dict.fromkeys(self.coordinates.index([variable.name]), signal)

        fixed = [term for term in null.terms if not uses[term] & moving]
        offset, (columns,) = Design(fixed, null.inputs, self._fixed_shapes, size)({})
        if not (np.isfinite(offset).all() and np.isfinite(columns).all()):
            raise ValueError("The model's mean is not finite. Check its data for missing values.")
        norm = np.linalg.norm(columns, axis=1)
        norm[norm == 0] = 1
        left, singular, basis = np.linalg.svd(columns / norm[:, None], full_matrices=False)
        keep = singular > 1e-13
        self._to_parameters = (left[:, keep] / singular[keep]).T / norm
        return offset[0], basis[keep]

    def _varying(self, points: Array) -> tuple[Array, Array]:
        return self._design(self.coordinates.values(points))

    def _varying_mean(self, points: Array, coefficients: Array, entry: int) -> Array:
        linear = unflatten(coefficients, self._moving_shapes)
        return self._signals[entry](self.coordinates.values(points) | linear)

    def _covariance(self, points: Array) -> Covariance:
        return self.null.covariance(self.coordinates.values(points))

    def _noise_alone(self, points: Array) -> Covariance:
        return self.null.noise_alone(self.coordinates.values(points))

    def _along_scale(self, steps: Array) -> tuple[Array, Array]:
        """Points along the only noise parameter, and their covariances' size, 1 at the centre."""
        centre = self._centre
        points = np.repeat(centre[None], len(steps), axis=0)
        points[:, self.noise_index] += steps[:, None]
        with np.errstate(all="ignore"):  # the far ends overflow
            sizes = [self._covariance(point[None]).variance[0, 0] for point in (centre, *points)]
        return points, np.array(sizes[1:]) / sizes[0]

    def _with_closed_form_scale(self, problem: Problem) -> Problem:
        """If the only noise parameter just scales the covariance, estimate it by its likelihood.

        With a linear nuisance, the statistic is then exactly free of every parameter.
        """
        self._centre, null = problem.centre, self.null
        shared = set(problem.noise_index) & set(problem.mean_index)
        if len(problem.noise_index) != 1 or shared or null.companions or null.subtracts_a_process:
            return problem
        points = problem.centred(problem.noise_index, problem.draws[:5, problem.noise_index])
        covariance = self._covariance(points)
        probe = np.random.default_rng(0).standard_normal((1, 1, len(null.data)))
        shapes = covariance.color(probe)[:, 0] / covariance.deviation[:, 0, :1]
        if len(shapes) == 1 or not np.allclose(shapes, shapes[0], rtol=1e-10, atol=1e-10):
            return problem
        sizes = self._ladder[1]
        return replace(problem, noise_index=np.arange(0), scale_range=(sizes.min(), sizes.max()))

    @cached_property
    def _ladder(self) -> tuple[Array, Array]:
        sizes = self._along_scale(_LADDER)[1]
        usable = (sizes > 1e-100) & (sizes < 1e100)
        return _LADDER[usable], sizes[usable]

    def _require_enough_points(self) -> None:
        size, problem = len(self.null.data), self.problem
        terms = len(problem.columns) + self._design.count + len(problem.mean_index)
        if size < terms + 3:
            raise ValueError(
                f"Too few points: {size} cannot fit {terms} nuisance parameters and a sinusoid. "
                "Use fewer terms, or name those that stand for noise in latent_noise=."
            )
        if not np.isfinite(self._covariance(self._centre[None]).variance).all():
            raise ValueError(
                "The model's covariance is not positive definite at the median of its priors. "
                "Check that the noise has a white part, such as the error bars or a jitter."
            )

    @cached_property
    def optimizer(self) -> Optimizer:
        """Fits the whole model to the velocities."""
        return Optimizer(self.problem)

    @cached_property
    def training_optimizer(self) -> Optimizer:
        """Fits the noise alone to training series."""
        size = len(self.null.data)
        bare: dict[str, Any] = {
            "offset": np.zeros(size),
            "columns": np.empty((0, size)),
            "mean_index": np.arange(0),
        }
        bare |= {"covariance": self._noise_alone, "noise": None}
        return Optimizer(replace(self.problem, varying=None, varying_mean=None, **bare))

    @cached_property
    def training_index(self) -> Array:
        """The noise parameters that training series inform: not those of a subtracted process."""
        null = self.null
        own = lineage(null.own_noise, null.model.free_RVs)
        index = self.coordinates.index(_names(own))
        return np.setdiff1d(np.intersect1d(index, self.noise_index), self.problem.mean_index)

    @cached_property
    def is_pivotal(self) -> bool:
        """Whether the whitened residuals, at the fitted scale, depend on no parameter."""
        problem = self.problem
        if len(problem.noise_index) or problem.varying is not None or not self.null.gaussian:
            return False
        low, high = problem.scale_range or (0.0, np.inf)
        return low < 1e-12 and high > 1e12

    @cached_property
    def is_white(self) -> bool:
        """Whether the noise is independent from point to point."""
        return isinstance(self._covariance(self._centre[None]), Diagonal)

    def columns(self, values: Values) -> Array:
        """The linear terms (1, P, N) at one draw of the parameters."""
        fixed = self.problem.columns[None]
        return np.hstack([fixed, self._design(values)[1]]) if self._moving_terms else fixed

    def pack_ancillary_series(self, values: Values, batch: int) -> Array | None:
        """The ancillary series of a batch side by side, as the optimizer takes them."""
        ancillary_series = self.coordinates.ancillary_series
        whole = {
            n: np.broadcast_to(values[n], (batch, *values[n].shape[1:])) for n in ancillary_series
        }
        return flatten(whole, ancillary_series, batch) if ancillary_series else None

    def points(self, optimum: Optimum) -> Array:
        """The fitted points (R, D), with a scale found in closed form put in its place."""
        points = optimum.points.copy()
        if len(self.noise_index) > len(self.problem.noise_index):
            steps = np.array([self._step_to(scale) for scale in optimum.fit.scale])
            points[:, self.noise_index] = self._along_scale(steps)[0][:, self.noise_index]
        return points

    def _step_to(self, scale: float) -> float:
        steps, sizes = self._ladder
        gap = np.log(sizes / scale)
        crossings = np.flatnonzero(gap[:-1] * gap[1:] < 0)
        if not len(crossings):
            nearest = np.flatnonzero(np.abs(gap) <= np.abs(gap).min() + 1e-6)
            return float(steps[nearest[np.abs(steps[nearest]).argmin()]])
        i = crossings[np.abs(steps[crossings]).argmin()]
        return brentq(lambda x: self._along_scale(np.array([x]))[1][0] - scale, *steps[i : i + 2])

    @property
    def linear_shapes(self) -> dict[str, tuple[int, ...]]:
        """The linear parameters, in the order of `linear_values`."""
        return self._fixed_shapes | self._moving_shapes

    def linear_values(self, coefficients: Array) -> Array:
        """The model's linear parameters, side by side, from a fit's coefficients (R, P)."""
        count = len(self.problem.columns)
        return np.hstack([coefficients[:, :count] @ self._to_parameters, coefficients[:, count:]])

    @cached_property
    def _in_velocities(self) -> dict[str, Array]:
        """For each linear parameter that a companion shares, which elements the velocities hold.

        Those are projected out, as any linear term is. The companion has its own fit of them all.
        """
        null, shapes = self.null, self.linear_shapes
        if not (shared := [name for name in shapes if name in self.coordinates.names]):
            return {}
        design = Design(null.terms, null.inputs, shapes, len(null.data))
        columns = design(null.probe.first(_FEW_DRAWS))[1]
        seen = unflatten(np.atleast_2d(columns.any(axis=(0, 2))), shapes)
        return {name: seen[name] for name in shared}

    def values(self, points: Array, linear: Array) -> dict[str, Array]:
        """Parameters by name, from points (R, D) and linear parameters side by side."""
        searched = self.coordinates.values(points)
        values = searched | unflatten(linear, self.linear_shapes)
        for name, seen in self._in_velocities.items():
            values[name] = np.where(seen, values[name], searched[name])
        free = _names(self.null.model.free_RVs)
        return {name: values[name] for name in free if name in values}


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
