"""Batches of noise covariances ``C = L L'``, behind one interface.

Series have shape (R, M, N): M series for each of R members of the batch. A batch of one
covariance serves any R. A covariance that is not positive definite gives NaN, not an error.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, blocks, packed, rows
from threesd_bayes.core.kernels import dense, semiseparable
from threesd_bayes.core.kernels.lanes import DOUBLES, SINGLES
from threesd_bayes.core.kernels.trig import FourierTile, OwnTile, Tile, own_gram

_SERIES_PER_LANE = 8  # under one covariance, so many share each reading of its factors
# Series are whitened under a whole batch in blocks of at most 64 MB, and at most this many series.
_BLOCK_ENTRIES, _BLOCK_SERIES = 2**23, 64


class Covariance(ABC):
    """What the fit and the periodograms need of a covariance."""

    variance: Array
    """(R, N): the variance of each point given the earlier ones, the squared diagonal of L."""

    def __len__(self) -> int:
        return len(self.variance)

    @property
    def deviation(self) -> Array:
        """The diagonal of L, shaped (R, 1, N) to broadcast against series."""
        return np.sqrt(self.variance)[:, None]

    @property
    def reads_table(self) -> bool:
        """Whether `gram` needs a tile's table of waves, and not only its sums."""
        return True

    @property
    def full_matrices(self) -> int:
        """How many N x N matrices `gram` has to sum over."""
        return 0

    @abstractmethod
    def take(self, index: Array | slice) -> "Covariance":
        """Select members of the batch."""

    @abstractmethod
    def scaled(self, factor: float) -> "Covariance":
        """The covariances times a positive factor, in the same form."""

    @abstractmethod
    def whiten(self, series: Array, transpose: bool = False) -> Array:
        """Apply the inverse of L, or of its transpose."""

    @abstractmethod
    def color(self, series: Array, transpose: bool = False) -> Array:
        """Apply L, or its transpose."""

    @abstractmethod
    def gram(self, tile: Tile, inverse: bool) -> Array:
        """Entries (cc, cs, ss) of ``T' C T`` or ``T' C^-1 T`` per frequency: (R, 3, K)."""

    def gram_of(self, tile: Tile, inverse: bool) -> Array:
        """`gram` (R, 3, K) for a tile of either kind: shared by the batch, or each member's own."""
        if not isinstance(tile, OwnTile):
            return self.gram(tile, inverse)
        return own_gram(self.whiten(tile.table) if inverse else self.color(tile.table, True))

    def chi_squares(self, series: Array) -> Array:
        """``y' C^-1 y`` (R, S) of each of S series (S, N) under each member."""
        size = int(np.clip(_BLOCK_ENTRIES // self.variance.size, 1, _BLOCK_SERIES))
        whitened = (self.whiten(series[None, own]) for own in blocks(len(series), size))
        return np.hstack([np.vecdot(x, x) for x in whitened])

    def white_variance(self) -> Array:
        """(R, N): the part of the variance that is independent from point to point."""
        return self.variance

    def matrix(self) -> Array:
        """The full matrices (R, N, N)."""
        root = self.color(np.eye(self.variance.shape[1])[None])
        return root.transpose(0, 2, 1) @ root


@dataclass(frozen=True, eq=False)
class Diagonal(Covariance):
    """White noise."""

    variance: Array

    @property
    def reads_table(self) -> bool:
        return False

    def take(self, index: Array | slice) -> Self:
        return self if len(self) == 1 else replace(self, variance=self.variance[index])

    def scaled(self, factor: float) -> Self:
        return replace(self, variance=self.variance * factor)

    def whiten(self, series: Array, transpose: bool = False) -> Array:
        return series * (1 / self.deviation)

    def color(self, series: Array, transpose: bool = False) -> Array:
        return series * self.deviation

    def gram(self, tile: Tile, inverse: bool) -> Array:
        return tile.gram(1 / self.variance if inverse else self.variance)

    def chi_squares(self, series: Array) -> Array:
        return (1 / self.variance) @ (series**2).T


@dataclass(frozen=True, eq=False)
class Semiseparable(Covariance):
    """White noise plus celerite terms, factorized at first use. Every operation is linear in N."""

    lag: Array
    """(N,): the time since the epoch before."""
    white: Array
    """(R or 1, N)"""
    terms: Array
    """(R or 1, K, 4), as `threesd_bayes.core.kernels.semiseparable` defines them."""

    @classmethod
    def of(cls, time: Array, white: Array, terms: Array) -> Self:
        """White variances (R, N) plus terms (R, K, 4) at sorted times (N,)."""
        return cls(packed(np.diff(time, prepend=time[0])), white, terms)

    def __len__(self) -> int:
        return max(len(self.white), len(self.terms))

    @property
    def _factors(self) -> tuple[Array, Array]:
        # Before Python 3.12, a cached_property would make all threads wait for one lock.
        if (factors := vars(self).get("factors")) is None:
            size, count = len(self.lag), self.terms.shape[1]
            steps, variance = (
                np.empty((len(self), size + 2, 5 * count)),
                np.empty((len(self), size)),
            )
            white, terms = packed(self.white[:, None]), packed(self.terms)
            semiseparable.factor(self.lag, white, terms, 0, steps, variance[:, None])
            vars(self)["factors"] = factors = steps, variance
        return factors

    @property
    def variance(self) -> Array:  # type: ignore[override]
        return self._factors[1]

    def take(self, index: Array | slice) -> Self:
        if len(self) == 1:
            return self
        taken = replace(self, white=rows(self.white, index), terms=rows(self.terms, index))
        if "factors" in vars(self):
            vars(taken)["factors"] = tuple(packed(part[index]) for part in self._factors)
        return taken

    def scaled(self, factor: float) -> Self:
        return replace(self, white=self.white * factor, terms=self.terms * [factor, factor, 1, 1])

    def white_variance(self) -> Array:
        return np.broadcast_to(self.white, (len(self), len(self.lag)))

    def _sweep(self, series: Array, solve: bool, transpose: bool) -> Array:
        scale, shape = 1 / self.deviation if solve else self.deviation, series.shape
        if len(self) == 1:  # any series may share a lane, which saves reading the steps again
            total = series.size // shape[-1]
            together = (
                math.gcd(total, _SERIES_PER_LANE) if total >= _SERIES_PER_LANE * DOUBLES else 1
            )
            series = series.reshape(total // together, together, shape[-1])
        else:
            shape = (len(self), *shape[1:])
        out = np.empty(series.shape if len(self) == 1 else shape)
        semiseparable.sweep(self._factors[0], scale, packed(series), solve, transpose, out)
        return out.reshape(shape)

    def whiten(self, series: Array, transpose: bool = False) -> Array:
        return self._sweep(series, True, transpose)

    def color(self, series: Array, transpose: bool = False) -> Array:
        return self._sweep(series, False, transpose)

    def chi_squares(self, series: Array) -> Array:
        # Two series stand in for a cosine and a sine, so no whitened series is ever stored.
        pairs = np.resize(series, (-(-len(series) // 2), 2, series.shape[1]))
        gram = self._gram(packed(pairs.T), True)
        return gram[:, ::2].swapaxes(1, 2).reshape(len(self), -1)[:, : len(series)]

    def gram(self, tile: Tile, inverse: bool) -> Array:
        return self._gram(tile.table, inverse)

    def _gram(self, table: Array, inverse: bool) -> Array:
        steps, weight, kind = self._factors[0], 1 / self.variance, table.dtype
        if not inverse:
            steps = steps.copy()
            steps.reshape(*steps.shape[:2], -1, 5)[:, 1:, :, 3:] = self.terms[:, None, :, :2]
            weight = self.white + self.terms[:, :, 0].sum(axis=1, keepdims=True)
        out = np.empty((len(self), 3, table.shape[2]), kind)
        rest = table.T, inverse, DOUBLES if kind == np.float64 else SINGLES, out.T
        if self.terms.shape[1] == 1 and not self.terms[:, 0, 1::2].any():
            walk = np.empty((*weight.shape, 3), kind)
            fed = steps[:, 2:, 0] * steps[:, 1:-1, 3]
            walk[..., 0], walk[..., 1], walk[..., 2] = steps[:, 2:, 0] - inverse * fed, fed, weight
            semiseparable.walk_gram(walk, *rest)
        else:
            semiseparable.wave_gram(
                *(np.require(x, kind, ["C", "W"]) for x in (steps, weight)), *rest
            )
        return out


class Dense(Covariance):
    """Any covariance, through its Cholesky factors ``root`` (R, N, N)."""

    def __init__(self, root: Array) -> None:
        self._root = packed(root)

    @staticmethod
    def of(matrices: Array) -> "Dense":
        """Factorize matrices (R, N, N), of which the lower triangles are read."""
        root = np.array(matrices, np.float64, order="C")
        dense.factor(root)
        return Dense(root)

    @property
    def root(self) -> Array:
        """(R, N, N): the lower triangles L."""
        return self._root

    @property
    def variance(self) -> Array:  # type: ignore[override]
        return np.diagonal(self.root, axis1=1, axis2=2) ** 2

    @property
    def reads_table(self) -> bool:
        return False

    @property
    def full_matrices(self) -> int:
        return len(self)

    def take(self, index: Array | slice) -> "Dense":
        return Dense(rows(self.root, index))

    def scaled(self, factor: float) -> "Dense":
        return Dense(self.root * math.sqrt(factor))

    def white_variance(self) -> Array:
        """(R, N): a stand-in for the white variances, since a matrix does not keep its parts.

        It is each point's variance given all the others, scaled down by the one factor that leaves
        the rest of the matrix positive semidefinite.
        """
        inverse = np.linalg.inv(self.root)
        given = 1 / (inverse**2).sum(axis=1)
        return given / np.linalg.norm(inverse * np.sqrt(given)[:, None], 2, (1, 2))[:, None] ** 2

    def whiten(self, series: Array, transpose: bool = False) -> Array:
        out = np.empty((max(len(self), len(series)), *series.shape[1:]))
        out[:] = series
        dense.solve(self.root, transpose, out.reshape(len(self), -1, out.shape[-1]))
        return out

    def color(self, series: Array, transpose: bool = False) -> Array:
        root = self.root if transpose else self.root.transpose(0, 2, 1)
        if len(self) == 1:
            return (series.reshape(-1, series.shape[-1]) @ root[0]).reshape(series.shape)
        return series @ root

    def gram(self, tile: Tile, inverse: bool) -> Array:
        if isinstance(tile, FourierTile):
            return tile.matrix_gram(dense.inverses(self.root) if inverse else self.matrix())
        waves = packed(tile.table.reshape(len(tile.time), -1).T)[None]
        members = (self.take(slice(r, r + 1)) for r in range(len(self)))
        seen = (one.whiten(waves) if inverse else one.color(waves, True) for one in members)
        return np.concatenate([own_gram(x) for x in seen])

    def matrix(self) -> Array:
        return self.root @ self.root.transpose(0, 2, 1)
