"""The likelihood of a Gaussian null with its linear parameters integrated out.

Their priors are wide, so that a draw of them fits no data set. Without them, one pool of prior
draws can be reweighted to the posterior of each of many data sets.
"""

import numpy as np
import pymc as pm

from threesd_bayes.bridge.graph.affine import Design, flatten
from threesd_bayes.bridge.graph.batched import evaluate, parents
from threesd_bayes.bridge.graph.priors import without_sampler
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.bridge.model.parameterization import Parameterization
from threesd_bayes.core.arrays import Array, blocks, centred
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.replicates import Replicates

_ENTRIES = 2**18
"""Whitened values held at once: 2 MB, which stays in the processor's cache."""


def is_integrable(null: Null) -> bool:
    """Whether the model is Gaussian, with fixed normal priors on its linear parameters."""
    model = null.model
    alone = len(model.observed_RVs) == 1 and not null.ancillary_series and not model.potentials
    normal = all(
        isinstance(v.owner.op, pm.Normal) and not parents(v.owner.inputs, model.free_RVs)
        for v in null.linear
    )
    return null.gaussian and alone and normal and not without_sampler(model.free_RVs)


def _half_log_determinant(covariance: Covariance) -> Array:
    return np.log(covariance.variance).sum(axis=1, keepdims=True) / 2


class Marginal:
    """The likelihood at points (M, D) of a `Parameterization`, for a model that `is_integrable`.

    With y = offset + X b + noise, noise ~ N(0, C) and b ~ N(m, S^2), the QR factorization
    [C^-1/2 X S; I] = Q R and the whitened residuals r = C^-1/2 (y - offset - X m) give

        log p(y) = -(|r|^2 - |Q^T r|^2) / 2 - log |det R| - log det C / 2 + constant,
        b | y = m + S R^-1 (Q^T r + z), for standard normals z.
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

    def _solved(self, points: Array, series: Array) -> tuple[Covariance, Array, Array, Array]:
        """Least squares for series (K, N), with each prior as one more point of data.

        Gives the covariance, the triangular factor (M, P, P) of the linear parameters' precision,
        the series in its basis (M, K, P), and the chi-square (M, K).
        """
        values, count = self.parameterization.coordinates.values(points), len(self._mean)
        covariance = self.parameterization.null.covariance(values)
        offset, columns = self._design(values)
        columns_seen = np.nan_to_num(covariance.whiten(columns * self._sigma[:, None]))
        priors = np.broadcast_to(np.eye(count), (len(columns_seen), count, count))
        basis, factor = np.linalg.qr(np.concatenate([columns_seen.swapaxes(1, 2), priors], axis=1))
        seen = covariance.whiten(series - (offset + self._mean @ columns)[:, None])
        inside = seen @ basis[:, : series.shape[1]]
        square = np.einsum("mkn,mkn->mk", seen, seen) - np.einsum("mkp,mkp->mk", inside, inside)
        return covariance, factor, inside, square

    def _log_likelihood(self, points: Array, datasets: Replicates) -> Array:
        covariance, factor, _, square = self._solved(points, datasets.series)
        volume = np.log(np.abs(np.diagonal(factor, axis1=1, axis2=2))).sum(axis=1, keepdims=True)
        total = -square / 2 - volume - _half_log_determinant(covariance)
        if datasets.training is not None:
            count, each, size = datasets.training.shape
            noise = self.parameterization.null.noise_alone(
                self.parameterization.coordinates.values(points)
            )
            seen = noise.whiten(centred(datasets.training).reshape(1, -1, size))
            total = total - (seen.reshape(len(seen), count, -1) ** 2).sum(axis=2) / 2
            total = total - each * _half_log_determinant(noise)
        return np.broadcast_to(total, (len(points), len(datasets)))

    def log_likelihood(self, points: Array, datasets: Replicates) -> Array:
        """log p (M, K) of K data sets and their training series at M points, up to a constant."""
        entries = datasets.series.size + (
            0 if datasets.training is None else datasets.training.size
        )
        step = int(np.clip(_ENTRIES // entries, 1, self.parameterization.optimizer.batch))
        with np.errstate(all="ignore"):  # a point outside the model's domain gives NaN
            parts = [self._log_likelihood(points[i], datasets) for i in blocks(len(points), step)]
        return np.concatenate(parts)

    def values(self, points: Array, series: Array, rng: np.random.Generator) -> dict[str, Array]:
        """Parameters by name, with the linear ones drawn given each point and a series (N,)."""
        linear = []
        for block in blocks(len(points), self.parameterization.optimizer.batch):
            _, factor, inside, _ = self._solved(points[block], series[None])
            unit = inside[:, 0] + rng.standard_normal((len(block), len(self._mean)))
            linear.append(np.linalg.solve(factor, unit[..., None])[..., 0])
        return self.parameterization.values(
            points, self._mean + self._sigma * np.concatenate(linear)
        )
