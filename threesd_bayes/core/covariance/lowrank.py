"""A covariance plus a few columns: ``C + W' W``, in time that is linear in N.

With ``C = L L'`` and ``V = W L^-T``, its factor is L times the Cholesky factor of ``I + V' V``.
That one is a Kalman filter for P constant weights, here in the square-root form of Potter
(Bierman 1977, Factorization Methods for Discrete Sequential Estimation, Chapter II), which stays
accurate when the columns are far larger than the noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, packed, rows
from threesd_bayes.core.covariance.base import Covariance, Dense
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.trig import Tile


@kernel
def _filter(whitened: Array) -> tuple[Array, Array]:
    """Factorize ``I + V' V = U D U'``, where ``whitened`` (R, N, P) holds the columns v[n] of V.

    With Q (P, P) the square root of the weights' covariance, which starts as I::

        f = Q v[n],    D[n] = 1 + f' f,    g[n] = Q' f / D[n],    Q -= f f' Q / (D[n] + sqrt(D[n]))

    Returns the gains g (R, N, P), with ``U[n, m] = v[n]' g[m]`` for m < n, and D (R, N).
    """
    batch, size, count = whitened.shape
    gain, variance = np.zeros((batch, size, count)), np.ones((batch, size))
    seen = np.empty(count)
    for r in range(batch):
        root = np.eye(count)
        for n in range(size):
            loading, pushed, total = whitened[r, n], gain[r, n], 1.0
            for i in range(count):
                overlap = 0.0
                for j in range(count):
                    overlap += root[i, j] * loading[j]
                for j in range(count):
                    pushed[j] += overlap * root[i, j]
                seen[i] = overlap
                total += overlap * overlap
            shrink = 1 / (total + np.sqrt(total))
            for i in range(count):
                step = shrink * seen[i]
                for j in range(count):
                    root[i, j] -= step * pushed[j]
            for j in range(count):
                pushed[j] /= total
            variance[r, n] = total
    return gain, variance


@kernel
def _sweep(read: Array, write: Array, series: Array, solve: bool, backward: bool) -> Array:
    """``U y``, or ``U^-1 y`` to ``solve``, for series y (R, M, N) and a unit triangle U.

    ``U[n, m] = read[n]' write[m]`` for m < n, or for m > n if ``backward``. Both are (R, N, P).
    """
    _, size, count = read.shape
    out = np.empty((max(len(read), len(series)), series.shape[1], size))
    state = np.empty(count)
    for r in range(len(out)):
        own_read, own_write = read[r % len(read)], write[r % len(read)]
        for m in range(series.shape[1]):
            state[:] = 0.0
            for step in range(size):
                n = size - 1 - step if backward else step
                value, earlier = series[r % len(series), m, n], 0.0
                for j in range(count):
                    earlier += own_read[n, j] * state[j]
                out[r, m, n] = value - earlier if solve else value + earlier
                carried = value - earlier if solve else value
                for j in range(count):
                    state[j] += own_write[n, j] * carried
    return out


def _wave_gram(tile: Tile, columns: Array) -> Array:
    """The entries (cc, cs, ss) of ``T' W' W T`` (R, 3, K), for columns W (R, P, N)."""
    cos, sin = np.moveaxis(tile.sums(columns), 2, 0)
    pairs = ((cos, cos), (cos, sin), (sin, sin))
    return np.stack([np.einsum("rpk,rpk->rk", a, b) for a, b in pairs], axis=1)


@dataclass(frozen=True, eq=False)
class LowRank(Covariance):
    """``base`` plus the columns ``loadings`` (R, P, N), each times its own standard normal."""

    variance: Array
    base: Covariance
    loadings: Array
    whitened: Array
    """(R, N, P): the loadings, whitened by ``base``."""
    gain: Array
    """(R, N, P): the gains of `_filter`."""

    @classmethod
    def of(cls, base: Covariance, loadings: Array) -> Self:
        """Factorize; either argument may be a batch of one."""
        whitened = packed(base.whiten(loadings).swapaxes(1, 2))
        gain, variance = _filter(whitened)
        return cls(variance * base.variance, base, loadings, whitened, gain)

    def take(self, index: Array | slice) -> Self:
        batched = ("variance", "loadings", "whitened", "gain")
        arrays = {name: rows(getattr(self, name), index) for name in batched}
        return replace(self, base=self.base.take(index), **arrays)

    def scaled(self, factor: float) -> Self:
        return self.of(self.base.scaled(factor), self.loadings * np.sqrt(factor))

    @property
    def reads_table(self) -> bool:
        return self.base.reads_table

    @property
    def full_matrices(self) -> int:
        return self.base.full_matrices

    def white_variance(self) -> Array:
        return np.broadcast_to(self.base.white_variance(), self.variance.shape)

    @property
    def _excess(self) -> Array:
        return self.deviation / self.base.deviation

    def _sweep(self, series: Array, solve: bool, transpose: bool) -> Array:
        pair = (self.gain, self.whitened) if transpose else (self.whitened, self.gain)
        return _sweep(*map(packed, (*pair, series)), solve, transpose)

    def whiten(self, series: Array, transpose: bool = False) -> Array:
        if transpose:
            return self.base.whiten(self._sweep(series / self._excess, True, True), True)
        return self._sweep(self.base.whiten(series), True, False) / self._excess

    def color(self, series: Array, transpose: bool = False) -> Array:
        if transpose:
            return self._sweep(self.base.color(series, True), False, True) * self._excess
        return self.base.color(self._sweep(series * self._excess, False, False))

    def gram(self, tile: Tile, inverse: bool) -> Array:
        if not inverse:
            return self.base.gram(tile, False) + _wave_gram(tile, self.loadings)
        # The top of an orthonormal basis of [V'; I] spans what the inverse takes from the base's.
        batch, size, count = self.whitened.shape
        identity = np.broadcast_to(np.eye(count), (batch, count, count))
        basis = np.linalg.qr(np.concatenate([self.whitened, identity], axis=1))[0][:, :size]
        taken = self.base.whiten(basis.swapaxes(1, 2), transpose=True)
        return self.base.gram(tile, True) - _wave_gram(tile, taken)


def fills_the_matrix(count: int, size: int) -> bool:
    """Whether so many columns on so many points are handled faster as a full matrix."""
    return 2 * count > size


def plus_columns(base: Covariance, loadings: Array) -> Covariance:
    """``base`` plus ``loadings' @ loadings``, for columns (R, P, N), in its cheapest form."""
    _, count, size = loadings.shape
    if not count:
        return base
    if isinstance(base, Stationary) and len(loadings) == 1:
        return base.plus(loadings[0])
    if fills_the_matrix(count, size):
        return Dense.of(base.matrix() + loadings.swapaxes(1, 2) @ loadings)
    return LowRank.of(base, loadings)
