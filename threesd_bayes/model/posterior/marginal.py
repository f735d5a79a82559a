"""The likelihood of a Gaussian null with its linear parameters integrated out.

Their priors are wide, so that a draw of them fits no data set. Without them, one pool of prior
draws can be reweighted to the posterior of each of many data sets. The linear terms that are in
the covariance are integrated out too, which removes the funnel between them and their scale.
"""

from typing import NamedTuple

import numpy as np
import pymc as pm

from threesd_bayes.core.arrays import Array, blocks, centred, rows
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.affine import Design, flatten
from threesd_bayes.model.graph.batched import evaluate, parents
from threesd_bayes.model.graph.priors import without_sampler
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.parameterization import Parameterization

_ENTRIES = 2**18
"""Whitened values held at once: 2 MB, which stays in the processor's cache."""
_RIDGE = 1e-14
"""The share by which precisions are raised, so that rounding leaves their matrix definite."""


def is_integrable(null: Null) -> bool:
    """Whether the model is Gaussian, with fixed normal priors on its linear parameters."""
    model = null.model
    alone = len(model.observed_RVs) == 1 and not null.ancillary_series and not model.potentials
    normal = all(
        isinstance(v.owner.op, pm.Normal)
        and model.rvs_to_transforms[v] is None
        and not parents(v.owner.inputs, model.free_RVs)
        for v in null.linear
    )
    return null.gaussian and alone and normal and not without_sampler(model.free_RVs)


def _half_log_determinant(covariance: Covariance) -> Array:
    return np.log(covariance.variance).sum(axis=1, keepdims=True) / 2


def _log_diagonal(factor: Array) -> Array:
    return np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


def _regression(covariance: Covariance, columns: Array, residuals: Array) -> tuple[Array, ...]:
    """Residuals r (M, K, N) on columns A (M, P, N) whose weights have standard normal priors.

    Gives the Cholesky factor L (M, P, P) of I + A C^-1 A^T, u = L^-1 A C^-1 r as (M, P, K), and
    the chi-square r C^-1 r - |u|^2 as (M, K), which is NaN outside the model's domain.
    """
    columns, residuals = covariance.whiten(columns), covariance.whiten(residuals)
    precision, identity = columns @ columns.swapaxes(1, 2), np.eye(columns.shape[1])
    valid = np.isfinite(precision).all(axis=(1, 2))
    precision = np.where(valid[:, None, None], precision, 0) * (1 + _RIDGE * identity) + identity
    factor = np.linalg.cholesky(precision)
    inside = np.linalg.inv(factor) @ (columns @ residuals.swapaxes(1, 2))
    square = np.einsum("mkn,mkn->mk", residuals, residuals) - (inside**2).sum(axis=1)
    return factor, inside, np.where(valid[:, None], square, np.nan)


class Completed(NamedTuple):
    """Draws of every parameter, made by adding the linear ones to draws of the others."""

    values: dict[str, Array]
    log_conditional: Array
    """(M,): the log density of the linear ones given the others and the data, up to a constant."""


class Marginal:
    """The likelihood at points (M, D) of a `Parameterization`, for a model that `is_integrable`.

    With y = offset + X^T b + noise, noise ~ N(0, C) and b ~ N(m, S^2), take the columns A = S X
    and the residuals r = y - offset - X^T m. With L and u as `_regression` defines them,

        log p(y) = -(r C^-1 r - |u|^2) / 2 - log det L - log det C / 2 + constant,
        b | y = m + S L^-T (u + z), for standard normals z.
    """

    def __init__(self, parameterization: Parameterization) -> None:
        self.parameterization, null = parameterization, parameterization.null
        shapes = parameterization.linear_shapes
        self._design = Design(null.terms, null.inputs, shapes, len(null.data))

        def prior(which: int) -> Array:
            nodes = {name: null.inputs[name].owner for name in shapes}
            values = {n: evaluate(x.op.dist_params(x)[which]) for n, x in nodes.items()}
            whole = {n: np.broadcast_to(x, (1, *shapes[n])) for n, x in values.items()}
            return flatten(whole, list(shapes), 1)[0]

        self._mean, self._sigma = prior(0), prior(1)

    @property
    def gives_every_parameter(self) -> bool:
        """Whether `completed` has all the model's free variables, and not only the velocities'."""
        parameterization, null = self.parameterization, self.parameterization.null
        given = {*parameterization.coordinates.names, *parameterization.linear_shapes}
        return all(v.name in given or v in null.latent for v in null.model.free_RVs)

    def _linear_terms(self, values: dict[str, Array], series: Array) -> tuple[Array, Array]:
        """The columns A (M, P, N), and the residuals r (M, K, N) of series ([M,] K, N)."""
        offset, columns = self._design(values)
        residuals = series - (offset + self._mean @ columns)[:, None]
        columns *= self._sigma[:, None]
        return columns, residuals

    def _log_likelihood(self, points: Array, datasets: Replicates, signals: Array) -> Array:
        null, values = self.parameterization.null, self.parameterization.coordinates.values(points)
        covariance = null.covariance(values)
        series = datasets.series - signals[:, None] if signals.size else datasets.series
        factor, _, square = _regression(covariance, *self._linear_terms(values, series))
        total = -square / 2 - _log_diagonal(factor)[:, None] - _half_log_determinant(covariance)
        if datasets.training is not None:
            count, each, size = datasets.training.shape
            noise = null.noise_alone(values)
            seen = noise.whiten(centred(datasets.training).reshape(1, -1, size))
            total = total - (seen.reshape(len(seen), count, -1) ** 2).sum(axis=2) / 2
            total = total - each * _half_log_determinant(noise)
        return np.broadcast_to(total, (len(points), len(datasets)))

    def log_likelihood(
        self, points: Array, datasets: Replicates, signals: Array | None = None
    ) -> Array:
        """log p (M, K) of K data sets and their training series at M points, up to a constant.

        ``signals`` (M, N) are added to the model's mean, one at each point.
        """
        signals = np.empty((len(points), 0)) if signals is None else signals
        entries = datasets.series.size + (
            0 if datasets.training is None else datasets.training.size
        )
        step = int(np.clip(_ENTRIES // entries, 1, self.parameterization.optimizer.batch))
        with np.errstate(all="ignore"):  # a point outside the model's domain gives NaN
            parts = [
                self._log_likelihood(points[i], datasets, signals[i])
                for i in blocks(len(points), step)
            ]
        return np.concatenate(parts)

    def _completed(self, points: Array, series: Array, rng: np.random.Generator) -> Completed:
        null, values = self.parameterization.null, self.parameterization.coordinates.values(points)
        (columns, residuals), count = self._linear_terms(values, series[:, None]), len(self._mean)
        if null.process.count:  # its standard normals are further weights
            parts = columns, null.process.loadings(values)
            columns = np.hstack([np.broadcast_to(x, (len(points), *x.shape[1:])) for x in parts])
        factor, inside, _ = _regression(null.covariance_given_latent(values), columns, residuals)
        normals = rng.standard_normal((len(points), columns.shape[1], 1))
        weights = np.linalg.solve(factor.swapaxes(1, 2), inside + normals)[..., 0]
        values = self.parameterization.values(points, self._mean + self._sigma * weights[:, :count])
        latent, log_volume = null.process.variables(values, weights[:, count:])
        log_conditional = _log_diagonal(factor) - (normals**2).sum(axis=(1, 2)) / 2 - log_volume
        return Completed(values | latent, log_conditional)

    def completed(self, points: Array, series: Array, rng: np.random.Generator) -> Completed:
        """Parameters by name, with the linear ones drawn given each point and a series ([M,] N)."""
        batch, each = self.parameterization.optimizer.batch, np.atleast_2d(series)
        parts = [self._completed(points[i], rows(each, i), rng) for i in blocks(len(points), batch)]
        values = {name: np.concatenate([x.values[name] for x in parts]) for name in parts[0].values}
        return Completed(values, np.concatenate([x.log_conditional for x in parts]))

    def values(self, points: Array, series: Array, rng: np.random.Generator) -> dict[str, Array]:
        """The values of `completed`."""
        return self.completed(points, series, rng).values
