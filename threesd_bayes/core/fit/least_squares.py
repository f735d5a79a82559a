"""Generalized least squares for a batch of series, and the record of such a fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, packed, rows
from threesd_bayes.core.covariance.base import Covariance, Diagonal
from threesd_bayes.core.kernels.compiler import kernel

# Shares of its squared norm that a column keeps after the earlier ones are projected out.
_REPEAT_BELOW = 1e-3  # cancellation has cost it its orthogonality, so it is projected again
_DEPENDENT = 1e-14  # what is left is rounding error, so it is dropped


@kernel
def _gram_schmidt(basis: Array, inverse_r: Array) -> None:
    """Orthonormalize columns X (R, P, N) in place: ``q[i] ~ x[i] - sum_{j<i} (q[j]' x[i]) q[j]``.

    ``inverse_r`` (R, P, P) starts as zeros, and ends as the lower triangle with ``Q = inverse_r
    X``. Two passes are enough (Giraud, Langou & Rozloznik 2005, Comput. Math. Appl. 50, 1069).
    """
    batch, count, size = basis.shape
    for r in range(batch):
        for i in range(count):
            column, before, after = basis[r, i], 0.0, 0.0
            inverse_r[r, i, i] = 1.0
            for n in range(size):
                before += column[n] * column[n]
            # Four earlier columns go at once. That loses orthogonality where they leave little
            # of this one, and a second pass restores it.
            for _ in range(2):
                for j in range(0, i, 4):
                    k, m, p = min(j + 1, i - 1), min(j + 2, i - 1), min(j + 3, i - 1)
                    w, x, y, z = basis[r, j], basis[r, k], basis[r, m], basis[r, p]
                    a = b = c = d = 0.0
                    for n in range(size):
                        value = column[n]
                        a, b = a + value * w[n], b + value * x[n]
                        c, d = c + value * y[n], d + value * z[n]
                    b, c, d = b * (k > j), c * (m > k), d * (p > m)
                    for n in range(size):
                        column[n] -= a * w[n] + b * x[n] + c * y[n] + d * z[n]
                    for q in range(p + 1):
                        inverse_r[r, i, q] -= a * inverse_r[r, j, q] + b * inverse_r[r, k, q]
                        inverse_r[r, i, q] -= c * inverse_r[r, m, q] + d * inverse_r[r, p, q]
                after = 0.0
                for n in range(size):
                    after += column[n] * column[n]
                if after >= _REPEAT_BELOW * before:
                    break
            scale = 0.0 if after <= _DEPENDENT * before else 1 / np.sqrt(after)
            for n in range(size):
                column[n] *= scale
            for q in range(i + 1):
                inverse_r[r, i, q] *= scale


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis (R, P, N), and the triangle with ``basis = inverse_r @ columns``.

    The array is overwritten. A column that repeats earlier ones becomes zero.
    """
    basis, inverse_r = packed(columns), np.zeros((*columns.shape[:2], columns.shape[1]))
    _gram_schmidt(basis, inverse_r)
    return basis, inverse_r


def side_by_side(blocks: list[Array], factor: Array | float = 1.0) -> Array:
    """Blocks of columns (R or 1, P, N) in one new array, times a factor that broadcasts."""
    batch = max(len(np.atleast_1d(part)) for part in (*blocks, factor))
    ends = np.cumsum([block.shape[1] for block in blocks])
    out = np.empty((batch, ends[-1], blocks[0].shape[2]))
    for block, end in zip(blocks, ends, strict=True):
        np.multiply(block, factor, out=out[:, end - block.shape[1] : end])
    return out


def log_volume(columns: Array) -> Array:
    """The log determinant (R,) of ``X' X`` for the independent columns (R, P, N)."""
    return _log_volume(_diagonal(orthonormalize(columns.copy())[1]))


def _log_volume(inverse_norms: Array) -> Array:
    return -2 * np.log(np.where(inverse_norms == 0, 1, inverse_norms)).sum(axis=1)


def project(basis: Array, series: Array) -> tuple[Array, Array]:
    """Coordinates (R, M, P) of series (R, M, N) in a basis, and the part outside it."""
    if len(basis) == 1:
        flat = series.reshape(-1, series.shape[-1])
        inside = flat @ basis[0].T
        outside = (flat - inside @ basis[0]).reshape(series.shape)
        return inside.reshape(*series.shape[:-1], basis.shape[1]), outside
    inside = series @ basis.transpose(0, 2, 1)
    return inside, series - inside @ basis


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The null model fitted to R series. An array with a batch of one is shared by all."""

    covariance: Covariance
    """The fitted covariance, up to the factor ``scale``."""
    scale: Array
    """(R,)"""
    basis: Array
    """(R, P, N): an orthonormal basis of the whitened linear nuisance terms."""
    innovations: Array
    """(R, M, N): the residuals, whitened by ``covariance``."""
    coefficients: Array
    """(R, M, P): the linear parameters."""
    noise: Covariance | None = None
    """The noise alone, when ``covariance`` also holds a process to be subtracted."""
    integrated: Array = field(default_factory=lambda: np.zeros(1))
    """(R,): how many of the linear terms X are integrated out of the likelihood."""
    restriction: Array = field(default_factory=lambda: np.zeros(1))
    """(R,): the log determinant of their ``X' C^-1 X`` over that of ``X' X``, at unit scale."""

    def __len__(self) -> int:
        return len(self.scale)

    @cached_property
    def weighted(self) -> Array:
        """The residuals times the inverse of ``covariance``."""
        return self.covariance.whiten(self.innovations, transpose=True)

    @cached_property
    def weighted_basis(self) -> Array:
        """The nuisance terms times the inverse of ``covariance``, scaled as ``basis`` is."""
        return self.covariance.whiten(self.basis, transpose=True)

    @cached_property
    def residuals(self) -> Array:
        """The series less the fitted nuisance, in m/s."""
        if self.noise is None:
            return self.covariance.color(self.innovations)
        return self.noise.color(self.noise.color(self.weighted, transpose=True))

    def take(self, index: Array | slice) -> Self:
        """Select members of the batch."""
        everyone = np.arange(len(self))
        if np.array_equal(everyone[index], everyone):
            return self
        return replace(
            self,
            covariance=self.covariance.take(index),
            scale=self.scale[index],
            basis=rows(self.basis, index),
            innovations=self.innovations[index],
            coefficients=self.coefficients[index],
            noise=None if self.noise is None else self.noise.take(index),
            integrated=rows(self.integrated, index),
            restriction=rows(self.restriction, index),
        )


class LeastSquares:
    """The projection off some columns (R, P, N) under a covariance, ready for any series.

    The columns may come as a list of blocks, which saves joining them.
    If ``restricted``, all but the last ``profiled`` columns are integrated out of the likelihood.
    """

    def __init__(
        self,
        covariance: Covariance,
        columns: Array | list[Array],
        restricted: bool = False,
        profiled: int = 0,
    ) -> None:
        self.covariance = covariance
        self._blocks = blocks = columns if isinstance(columns, list) else [columns]
        if isinstance(covariance, Diagonal):
            whitened = side_by_side(blocks, 1 / covariance.deviation)
        else:
            whitened = covariance.whiten(side_by_side(blocks) if len(blocks) > 1 else blocks[0])
        self.basis, self.inverse_r = orthonormalize(whitened)
        count = self.basis.shape[1] - profiled if restricted else 0
        self._inverse_norms = _diagonal(self.inverse_r)[:, :count]
        self.integrated = (self._inverse_norms != 0).sum(axis=1)

    def restriction(self, orthonormal: bool) -> Array:
        """`LinearFit.restriction` (R,), which costs nothing if the columns are ``orthonormal``."""
        whitened, count = _log_volume(self._inverse_norms), self._inverse_norms.shape[1]
        if orthonormal or not count:
            return whitened
        return whitened - log_volume(side_by_side(self._blocks)[:, :count])

    def __call__(self, series: Array, scale_range: tuple[float, float] | None = None) -> LinearFit:
        """Fit series (R, M, N), and with ``scale_range`` a factor on the covariance too."""
        inside, outside = project(self.basis, self.covariance.whiten(series))
        scale = np.ones(len(outside))
        if scale_range is not None:
            _, count, size = outside.shape
            scale = np.clip(chi_square(outside) / (count * (size - self.integrated)), *scale_range)
        coefficients = inside @ self.inverse_r
        return LinearFit(
            self.covariance, scale, self.basis, outside, coefficients, None, self.integrated
        )


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def split_noise(fit: LinearFit) -> tuple[Array, Array]:
    """For one fitted series: the correlated noise's conditional mean, and the white noise's sigma.

    Both have shape (N,).
    """
    noise = fit.covariance if fit.noise is None else fit.noise
    white = noise.white_variance()[0]
    process = fit.residuals[0, 0] - white * fit.weighted[0, 0]
    return process, np.sqrt(white * fit.scale[0])


def chi_square(innovations: Array) -> Array:
    """The sum of squares (R,) of each member of a batch (R, M, N)."""
    return np.einsum("rmn,rmn->r", innovations, innovations)


def misfit(fit: LinearFit) -> Array:
    """The negative log likelihood (R,), less a constant; infinite where it is undefined."""
    _, count, size = fit.innovations.shape
    volume = np.log(fit.covariance.variance).sum(axis=1) + fit.restriction
    volume = volume + (size - fit.integrated) * np.log(fit.scale)
    value = (chi_square(fit.innovations) / fit.scale + count * volume) / 2
    return np.where(np.isnan(value), np.inf, value)
