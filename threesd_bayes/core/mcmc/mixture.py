"""A mixture of Student-t distributions, fitted to weighted points to serve as a proposal."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from threesd_bayes.core.arrays import Array

_FREEDOM = 7
"""Degrees of freedom: tails heavier than a posterior's usually are, at little loss in its bulk."""
_STEPS = 12
"""Of expectation-maximization. A proposal need not be the best fit, so it is not run to the end."""
_SCALE = 0.85
"""Scale matrix over covariance. At 5/7 a component would match its points; this is a bit wider."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """Density sum_k share_k t(x | centre_k, root_k root_k^T), of K terms in D dimensions."""

    shares: Array
    """(K,), summing to 1."""
    centres: Array
    """(K, D)"""
    roots: Array
    """(K, D, D): lower Cholesky factors of the scale matrices."""

    @classmethod
    def around(cls, centre: Array, spread: Array) -> "Mixture":
        """One component, with independent coordinates."""
        return cls(np.ones(1), centre[None], np.diag(spread)[None])

    def mixed(self, other: "Mixture", share: float) -> "Mixture":
        """A mixture that draws from ``other`` with probability ``share``, else from this one."""
        shares = np.concatenate([(1 - share) * self.shares, share * other.shares])
        return Mixture(
            shares, np.vstack([self.centres, other.centres]), np.vstack([self.roots, other.roots])
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D)."""
        which = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.centres.shape[1]))
        points /= np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[which == k] = centre + points[which == k] @ root.T
        return points

    def _terms(self, points: Array) -> Array:
        """Each component's share of the density (K, M), as a logarithm and up to a constant."""
        unit = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        fall = np.log1p(np.einsum("kmd,kmd->km", unit, unit) / _FREEDOM)
        return (np.log(self.shares) - volume)[:, None] - (_FREEDOM + points.shape[1]) / 2 * fall

    def log_density(self, points: Array) -> Array:
        """The log density (M,) of points, up to a constant that depends on D alone."""
        terms = self._terms(points)
        top = terms.max(axis=0)
        return top + np.log(np.exp(terms - top).sum(axis=0))

    @classmethod
    def fitted(
        cls, points: Array, weights: Array, count: int, rng: np.random.Generator
    ) -> "Mixture":
        """``count`` components with the moments of points (M, D), by expectation-maximization.

        Each leans on the moments of the whole, so that none collapses onto a few points.
        """
        size, effective = points.shape[1], 1 / (weights @ weights)
        centred = points - weights @ points
        whole = (weights * centred.T) @ centred
        whole += np.diag(1e-9 * np.diag(whole) + 1e-300)
        centres = points[rng.choice(len(points), count, p=weights)]
        mixture = cls(
            np.full(count, 1 / count), centres, np.tile(np.linalg.cholesky(whole), (count, 1, 1))
        )
        for _ in range(_STEPS if count > 1 else 1):
            own = weights * softmax(mixture._terms(points), axis=0) + 1e-300
            shares = own.sum(axis=1)
            centres = own @ points / shares[:, None]
            offsets = points - centres[:, None]
            scatter = (own[:, None] * offsets.swapaxes(1, 2)) @ offsets
            leaning = size / effective
            moments = (scatter + leaning * whole) / (shares + leaning)[:, None, None]
            mixture = cls(shares / shares.sum(), centres, np.linalg.cholesky(_SCALE * moments))
        return mixture
