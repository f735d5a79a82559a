"""A covariance in pieces, and the cheapest PyMC distribution that has it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.marks import OwnNoise, mark, marked
from threesd_bayes.model.likelihood.celerite import CeleriteNormal

DENSE_POINTS = 2_500
"""The most points for a noise whose covariance is a full matrix."""
_BYTES_PER_PAIR = 250
"""About what a fit holds for each entry of a full matrix: some 30 copies in double precision."""
_LEAST_FREQUENCY = 1e-6
"""Of a term's decay rate. It keeps sin(d lag) / d finite at critical damping, where d is 0."""


def require_dense_within_limits(points: int, cause: str = "This noise") -> None:
    """Refuse a full covariance matrix that would not fit in memory."""
    if points > DENSE_POINTS:
        gigabytes = points**2 * _BYTES_PER_PAIR / 1e9
        raise ValueError(
            f"{cause} needs a full covariance matrix, and {points:,} points are past the limit "
            f"of {DENSE_POINTS:,} for one: it would need about {gigabytes:.1f} GB. "
            "Use Exponential, Matern32, SHO or Rotation, or bin with data.bin_nightly()."
        )


def distinct_lags(time: Array) -> tuple[Array, Array]:
    """The distinct lags (K,) between times, and for each pair (N, N) the index of its lag."""
    require_dense_within_limits(len(time))
    lags, places = np.unique(np.abs(np.subtract.outer(time, time)), return_inverse=True)
    return lags, places.reshape(len(time), len(time))


@dataclass(frozen=True)
class CeleriteTerms:
    """Marks the terms (K, 4) from which a full matrix was made."""


def _dense(terms: Variable, time: Array) -> Variable:
    """Celerite terms (K, 4) as a full matrix, for sums with processes that have no other form.

    A row (a, b, c, d^2) is the kernel exp(-c lag) (a cos(d lag) + b sin(d lag) / d). Where d^2 is
    negative these are cosh and sinh, with their growth taken into the exponential.
    """
    lag, places = distinct_lags(time)
    terms = mark(terms, CeleriteTerms())
    a, b, c, d2 = (terms[:, i, None] for i in range(4))
    d = pt.sqrt(pt.abs(d2) + pt.sqr(_LEAST_FREQUENCY * c))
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
    """Celerite terms (K, 4), with rows as `core.kernels.semiseparable` defines them."""
    dense: list[Variable] = field(default_factory=list)
    """Matrices (N, N)."""
    mean: list[Variable] = field(default_factory=list)
    """Signals (N,) in m/s: what other series show of a noise, which is then no longer random."""

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(*(getattr(self, x.name) + getattr(other, x.name) for x in fields(self)))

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
        """These pieces, marked so that `own_noise` finds them in a sum with others."""
        kinds: list[Any] = ["white", "terms", "dense"]
        own = {kind: [mark(x, OwnNoise(kind)) for x in getattr(self, kind)] for kind in kinds}
        return replace(self, **own)


def own_noise(observed: Iterable[Variable], time: Array) -> Variable | None:
    """The zero-mean distribution of the pieces marked by `Pieces.as_own_noise`; None if none is."""
    pieces = Pieces()
    for variable, meaning in marked(observed, OwnNoise):
        getattr(pieces, meaning.kind).append(variable)
    if not pieces.white:
        return None
    family, arguments = pieces.distribution(time)
    return family.dist(np.zeros(len(time)), **arguments)
