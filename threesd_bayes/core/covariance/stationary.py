"""White noise plus stationary terms that need a full matrix, such as a quasi-periodic one."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, packed, rows
from threesd_bayes.core.covariance.base import Dense
from threesd_bayes.core.kernels import dense
from threesd_bayes.core.kernels.dense import lower_triangles


@dataclass(frozen=True, eq=False)
class Stationary(Dense):
    """A full matrix that keeps its parts, so that the fit has their derivatives.

    It is factorized at first use.
    """

    time: Array
    """(N,)"""
    white: Array
    """(R or 1, N)"""
    terms: Array
    """(R or 1, K, 8), as `threesd_bayes.core.kernels.dense` defines them."""
    loadings: Array = field(default_factory=lambda: np.empty((0, 0)))
    """(P, N): columns W that add ``W' W`` to every member, such as an offset with a prior."""

    def __len__(self) -> int:
        return max(len(self.white), len(self.terms))

    def _lower_triangles(self) -> Array:
        return lower_triangles(*map(packed, (self.time, self.white, self.terms, self.loadings)))

    @property
    def root(self) -> Array:
        if (root := vars(self).get("_root")) is None:
            dense.factor(root := self._lower_triangles())
            vars(self)["_root"] = root
        return root

    def take(self, index: Array | slice) -> Self:
        if len(self) == 1:
            return self
        taken = replace(self, white=rows(self.white, index), terms=rows(self.terms, index))
        if "_root" in vars(self):
            vars(taken)["_root"] = packed(self.root[index])
        return taken

    def scaled(self, factor: float) -> Self:
        terms, loadings = self.terms.copy(), self.loadings * np.sqrt(factor)
        terms[..., :2] *= factor
        return replace(self, white=self.white * factor, terms=terms, loadings=loadings)

    def plus(self, loadings: Array) -> Self:
        """These covariances with more columns (P, N)."""
        return replace(self, loadings=np.array([*self.loadings, *loadings]))

    def white_variance(self) -> Array:
        return np.broadcast_to(self.white, (len(self), len(self.time)))

    def matrix(self) -> Array:
        lower = self._lower_triangles()
        return np.where(np.tri(len(self.time), dtype=bool), lower, lower.swapaxes(1, 2))
