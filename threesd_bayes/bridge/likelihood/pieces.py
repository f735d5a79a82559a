"""A covariance in pieces, and the cheapest PyMC distribution that has it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.graph.marks import OwnNoise, mark, marked
from threesd_bayes.bridge.likelihood.celerite import CeleriteNormal
from threesd_bayes.core.arrays import Array

DENSE_POINTS = 2_500
"""The most points for a noise whose covariance is a full matrix."""


def require_dense_within_limits(points: int, cause: str = "This noise") -> None:
    """Refuse a full covariance matrix that would not fit in memory."""
    if points > DENSE_POINTS:
        raise ValueError(
            f"{cause} needs a full covariance matrix, and {points:,} points are past the limit "
            f"of {DENSE_POINTS:,} for one: it would need about {points**2 * 250 / 1e9:.1f} GB. "
            "Use Exponential, Matern32, SHO or Rotation, or bin with data.bin_nightly()."
        )


def distinct_lags(time: Array) -> tuple[Array, Array]:
    """The lags (K,) at which a kernel must be evaluated, and the one of each pair (N, N)."""
    require_dense_within_limits(len(time))
    lags, places = np.unique(np.abs(np.subtract.outer(time, time)), return_inverse=True)
    return lags, places.reshape(len(time), len(time))


def _dense(terms: Variable, time: Array) -> Variable:
    """Celerite terms as a full matrix, for sums with processes that have no other form."""
    lag, places = distinct_lags(time)
    a, b, c, d2 = (terms[:, i, None] for i in range(4))
    d = pt.sqrt(pt.abs(d2) + pt.sqr(1e-6 * c))
    g = pt.switch(d2 < 0, d, 0)
    slow, gap = pt.exp((g - c) * lag), -pt.expm1(-2 * g * lag)
    even = pt.switch(d2 < 0, 1 - gap / 2, pt.cos(d * lag))
    odd = pt.switch(d2 < 0, gap / 2, pt.sin(d * lag))
    return (slow * (a * even + b / d * odd)).sum(axis=0)[places]


@dataclass(frozen=True)
class Pieces:
    """A covariance in (m/s)^2, as the sum of three kinds of piece."""

    white: list[Variable] = field(default_factory=list)
    """Variances (N,)."""
    terms: list[Variable] = field(default_factory=list)
    """Celerite terms (K, 4), with rows as `core.semiseparable` defines them."""
    dense: list[Variable] = field(default_factory=list)
    """Matrices (N, N)."""

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(self.white + other.white, self.terms + other.terms, self.dense + other.dense)

    def distribution(self, time: Array) -> tuple[Any, dict[str, Any]]:
        """The cheapest PyMC distribution that has this covariance, with its arguments."""
        white = pt.add(*self.white)
        terms = pt.concatenate(self.terms) if self.terms else None
        if self.dense:
            parts = [*self.dense, *([] if terms is None else [_dense(terms, time)])]
            return pm.MvNormal, {"cov": pt.add(np.eye(len(time)) * white, *parts)}
        if terms is not None:
            return CeleriteNormal, {"time": time, "white": white, "terms": terms}
        return pm.Normal, {"sigma": pt.sqrt(white)}

    def as_own_noise(self) -> "Pieces":
        """The same, marked so that `own_noise` finds it in a sum with other pieces."""
        kinds: list[Any] = [each.name for each in fields(self)]
        return Pieces(*([mark(x, OwnNoise(kind)) for x in getattr(self, kind)] for kind in kinds))


def own_noise(observed: Iterable[Variable], time: Array) -> Variable | None:
    """The distribution, about zero, of the noise beside a subtracted process, if there is one."""
    pieces = Pieces()
    for variable, meaning in marked(observed, OwnNoise):
        getattr(pieces, meaning.kind).append(variable)
    if not pieces.white:
        return None
    family, arguments = pieces.distribution(time)
    return family.dist(np.zeros(len(time)), **arguments)
