"""A mixture of Student-t distributions, fitted to weighted points to serve as a proposal."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from threesd_bayes.core.arrays import Array

_FREEDOM = 10
"""Degrees of freedom: tails heavier than a posterior's usually are, at little loss in its bulk."""
_STEPS = 12
"""Of expectation-maximization. A proposal need not be the best fit, so it is not run to the end."""
_SCALE = 0.9
"""Scale matrix over covariance. At 0.8 a component would match its points; this is a bit wider."""
_MOST_COMPONENTS = 8
"""For one mode: enough for a curved ridge or a funnel, and cheap beside the density."""
_POINTS_PER_COMPONENT, _POINTS_PER_DIMENSION = 40, 15
"""The independent points that a component takes. With fewer, it follows their noise."""
_RIDGE = 1e-9
"""The share by which variances are raised, so that their matrix is positive definite."""


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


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

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: Array) -> "Mixture":
        """A mixture of mixtures, each drawn from with its share."""
        return cls(
            np.concatenate([share * x.shares for share, x in zip(shares, parts, strict=True)]),
            np.vstack([x.centres for x in parts]),
            np.vstack([x.roots for x in parts]),
        )

    def mixed(self, other: "Mixture", share: float) -> "Mixture":
        """A mixture that draws from ``other`` with probability ``share``, else from this one."""
        return Mixture.joined([self, other], np.array([1 - share, share]))

    def units(self, count: int, rng: np.random.Generator) -> Array:
        """Draws (count, D) of a component with the centre 0 and the identity as its root."""
        points = rng.standard_normal((count, self.centres.shape[1]))
        return points / np.sqrt(rng.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D)."""
        which = rng.choice(len(self.shares), count, p=self.shares)
        points = self.units(count, rng)
        for k, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[which == k] = centre + points[which == k] @ root.T
        return points

    def stepped(self, points: Array, step: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Moves x' (M, D) that are reversible under this density q, and log q(x) - log q(x').

        A ``step`` (M,) of 1 is an independent draw. A shorter step s picks a component by its share
        of q(x), and makes the Crank-Nicolson move of a Student-t:

            x' = centre + sqrt(1 - s^2) (x - centre) + s root z sqrt((nu + d^2) / chi2(nu + D)),

        where z is standard normal and d is the distance of x from the centre in units of root.
        """
        (count, size), squares, near = points.shape, self._squares(points), step < 1
        terms = self._terms(squares)
        odds = np.where(near, terms, np.log(self.shares)[:, None])
        which = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        spread = _FREEDOM + near * squares[which, np.arange(count)]
        length = step * np.sqrt(spread / rng.chisquare(_FREEDOM + near * size))
        noise = (self.roots[which] @ rng.standard_normal((count, size, 1)))[..., 0]
        centre = self.centres[which]
        new = centre + np.sqrt(1 - step**2)[:, None] * (points - centre) + length[:, None] * noise
        return new, _log_sum(terms) - self.log_density(new)

    @cached_property
    def _whitening(self) -> tuple[Array, Array]:
        """The transposed inverse roots (K, D, D), and the log density (K, 1) at each centre."""
        size = self.centres.shape[1]
        volume = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        volume += (
            size / 2 * np.log(_FREEDOM * np.pi)
            + gammaln(_FREEDOM / 2)
            - gammaln((_FREEDOM + size) / 2)
        )
        return np.linalg.inv(self.roots).swapaxes(1, 2), (np.log(self.shares) - volume)[:, None]

    def _squares(self, points: Array) -> Array:
        """The squared distances (K, M) of points from each centre, in units of its root."""
        unit = (points - self.centres[:, None]) @ self._whitening[0]
        return np.einsum("kmd,kmd->km", unit, unit)

    def _terms(self, squares: Array) -> Array:
        """Each component's share of the density (K, M), as a logarithm."""
        power = (_FREEDOM + self.centres.shape[1]) / 2
        return self._whitening[1] - power * np.log1p(squares / _FREEDOM)

    def log_density(self, points: Array) -> Array:
        """The log density (M,) of points (M, D)."""
        return _log_sum(self._terms(self._squares(points)))

    @staticmethod
    def affordable(effective: float, size: int) -> int:
        """How many components so many independent points can determine, in ``size`` dimensions."""
        each = _POINTS_PER_COMPONENT + _POINTS_PER_DIMENSION * size
        return int(np.clip(effective / each, 1, min(_MOST_COMPONENTS, 1 + 2 * size)))

    @classmethod
    def fitted(
        cls,
        points: Array,
        weights: Array,
        count: int,
        rng: np.random.Generator,
        floor: Array | float = 1e-300,
    ) -> "Mixture":
        """``count`` components with the moments of points (M, D), by expectation-maximization.

        Each leans on the moments of the whole, so that none collapses onto a few points.
        ``floor`` (D,) is added to its variances.
        """
        size, effective = points.shape[1], 1 / (weights @ weights)
        centred = points - weights @ points
        whole = (weights * centred.T) @ centred
        whole += np.diag(_RIDGE * np.diag(whole) + floor)
        centres = points[rng.choice(len(points), count, p=weights)]
        mixture = cls(
            np.full(count, 1 / count), centres, np.tile(np.linalg.cholesky(whole), (count, 1, 1))
        )
        for _ in range(_STEPS if count > 1 else 1):
            own = weights * softmax(mixture._terms(mixture._squares(points)), axis=0) + 1e-300
            shares = own.sum(axis=1)
            centres = own @ points / shares[:, None]
            offsets = points - centres[:, None]
            scatter = (own[:, None] * offsets.swapaxes(1, 2)) @ offsets
            leaning = size / effective
            moments = (scatter + leaning * whole) / (shares + leaning)[:, None, None]
            mixture = cls(shares / shares.sum(), centres, np.linalg.cholesky(_SCALE * moments))
        return mixture
