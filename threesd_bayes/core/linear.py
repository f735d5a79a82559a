"""Generalized least squares for a batch of series, and the record of such a fit."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, kernel, packed, rows
from threesd_bayes.core.covariance import Covariance


@kernel
def _gram_schmidt(basis: Array) -> Array:
    batch, count, size = basis.shape
    recipe = np.zeros((batch, count, count))
    for r in range(batch):
        for i in range(count):
            column, before, after = basis[r, i], 0.0, 0.0
            recipe[r, i, i] = 1.0
            for n in range(size):
                before += column[n] * column[n]
            for j in range(i):
                earlier, overlap = basis[r, j], 0.0
                for n in range(size):
                    overlap += column[n] * earlier[n]
                for n in range(size):
                    column[n] -= overlap * earlier[n]
                for k in range(j + 1):
                    recipe[r, i, k] -= overlap * recipe[r, j, k]
            for n in range(size):
                after += column[n] * column[n]
            scale = 0.0 if after <= 1e-14 * before else 1 / np.sqrt(after)
            for n in range(size):
                column[n] *= scale
            for k in range(i + 1):
                recipe[r, i, k] *= scale
    return recipe


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """An orthonormal basis (R, P, N) and its recipe: ``basis = recipe @ columns``.

    The array is overwritten. A column that repeats earlier ones becomes zero.
    """
    basis = packed(columns)
    return basis, _gram_schmidt(basis)


def log_volume(columns: Array) -> Array:
    """The log determinant (R,) of ``X' X`` for the independent columns (R, P, N)."""
    inverse_norms = _diagonal(orthonormalize(columns.copy())[1])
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
class Fit:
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

    If ``restricted``, all but the last ``profiled`` columns are integrated out of the likelihood.
    """

    def __init__(
        self, covariance: Covariance, columns: Array, restricted: bool = False, profiled: int = 0
    ) -> None:
        self.covariance = covariance
        self.basis, self.recipe = orthonormalize(covariance.whiten(columns))
        count = columns.shape[1] - profiled if restricted else 0
        self._columns, self._inverse_norms = columns[:, :count], _diagonal(self.recipe)[:, :count]
        self.integrated = (self._inverse_norms != 0).sum(axis=1)

    def restriction(self, orthonormal: bool) -> Array:
        """`Fit.restriction`; it costs nothing if the columns are known to be ``orthonormal``."""
        whitened = -2 * np.log(np.where(self._inverse_norms == 0, 1, self._inverse_norms)).sum(
            axis=1
        )
        return whitened if orthonormal else whitened - log_volume(self._columns)

    def __call__(self, series: Array, scale_range: tuple[float, float] | None = None) -> Fit:
        """Fit series (R, M, N), and with ``scale_range`` a factor on the covariance too."""
        inside, outside = project(self.basis, self.covariance.whiten(series))
        scale = np.ones(len(outside))
        if scale_range is not None:
            _, count, size = outside.shape
            scale = np.clip(chi_square(outside) / (count * (size - self.integrated)), *scale_range)
        coefficients = inside @ self.recipe
        return Fit(self.covariance, scale, self.basis, outside, coefficients, None, self.integrated)


def _diagonal(matrices: Array) -> Array:
    return np.diagonal(matrices, axis1=1, axis2=2)


def split_noise(fit: Fit) -> tuple[Array, Array]:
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


def misfit(fit: Fit) -> Array:
    """The negative log likelihood (R,), less a constant; infinite where it is undefined."""
    _, count, size = fit.innovations.shape
    volume = np.log(fit.covariance.variance).sum(axis=1) + fit.restriction
    volume = volume + (size - fit.integrated) * np.log(fit.scale)
    value = (chi_square(fit.innovations) / fit.scale + count * volume) / 2
    return np.where(np.isnan(value), np.inf, value)
