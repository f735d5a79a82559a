"""White noise plus stationary terms that need a full matrix, such as a quasi-periodic one."""

import numpy as np

from threesd_bayes.core.arrays import Array, packed, rows
from threesd_bayes.core.covariance.base import Dense
from threesd_bayes.core.kernels import lapack
from threesd_bayes.core.kernels.stationary import lower_triangles


class Stationary(Dense):
    """White variances (R or 1, N) plus terms (R or 1, K, 8) at times (N,), factorized at first use.

    `threesd_bayes.core.kernels.stationary` defines the terms. Since the parts are kept, the fit has
    exact derivatives.
    """

    def __init__(self, time: Array, white: Array, terms: Array, root: Array | None = None) -> None:
        self.time, self.white, self.terms = map(packed, (time, white, terms))
        self._known_root = root

    def __len__(self) -> int:
        return max(len(self.white), len(self.terms))

    @property
    def root(self) -> Array:
        if self._known_root is None:
            root = lower_triangles(self.time, self.white, self.terms)
            lapack.factor(root)
            self._known_root = root
        return self._known_root

    def take(self, index: Array | slice) -> "Stationary":
        if len(self) == 1:
            return self
        root = None if self._known_root is None else packed(self._known_root[index])
        return Stationary(self.time, rows(self.white, index), rows(self.terms, index), root)

    def scaled(self, factor: float) -> "Stationary":
        terms = self.terms.copy()
        terms[..., :2] *= factor
        return Stationary(self.time, self.white * factor, terms)

    def white_variance(self) -> Array:
        return np.broadcast_to(self.white, (len(self), len(self.time)))

    def matrix(self) -> Array:
        lower = lower_triangles(self.time, self.white, self.terms)
        return np.where(np.tri(len(self.time), dtype=bool), lower, lower.swapaxes(1, 2))
