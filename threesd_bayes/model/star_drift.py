"""The drift of `star_model`: the pull of a companion whose orbit the data do not cover.

A free quadratic would take most of any orbit as long as the span, at no cost. Here the drift has a
size that is fitted like any noise's, anew under each hypothesis and for each replicate. So it costs
nothing where there is none, and elsewhere it competes with a long orbit on its evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.marks import mark, marked
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.nuisance import GaussianProcess, Offset, Polynomial
from threesd_bayes.model.nuisance.terms import Guess
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.model.parts import Builder, Part

_SPANS = 20
"""The companion's period, in spans. Its pull is then a quadratic to 0.2%. With a longer one, a
curvature would be so unlikely beside the slope that any parabola would pass for a covered orbit."""
_DECADES = -3.0, 5.0
"""The range of ``drift_log10``. Four stars in ten then have no drift that could be measured, and
the covariance of the largest is still good to a thousandth in double precision."""
_FEWEST = 8
"""Points beyond the linear terms: with fewer, two more terms would leave no room for an orbit."""


@dataclass(frozen=True, eq=False, repr=False)
class Drift(Noise):
    """A circular orbit of `_SPANS` spans, with a Gaussian cosine and sine.

    The covariance is ``sigma**2 cos(2 pi lag / period)``. Its parameter ``drift_log10`` is the
    logarithm of the typical change in m/s over half the span, ``sigma pi span / period``.
    """

    def build(self, builder: Builder) -> Pieces:
        size = builder.parameter("drift_log10", None, lambda: pm.Uniform.dist(*_DECADES))
        variance = (10 ** mark(size, self) * _SPANS / np.pi) ** 2
        shape = np.array([[0, 0, 0, (2 * np.pi / (_SPANS * np.ptp(builder.data.time))) ** 2]])
        return Pieces(terms=[shape + variance * np.array([1.0, 0, 0, 0])])


@dataclass(frozen=True, eq=False, repr=False)
class _BesideDrift(Offset):
    """Offsets that can cancel a drift's level, which is about `_SPANS` squared of its curvature."""

    def build(self, builder: Builder, guess: Guess) -> Variable:
        return super().build(builder, Guess(guess.coefficients, guess.widths * _SPANS**2 / 4))


def drift_unless_given(given: Sequence[Part]) -> list[Part]:
    """The drift as a nuisance, with offsets; less whichever of them the user's parts replace."""
    if any(isinstance(part, Polynomial) for part in given):
        return []
    offsets = [] if any(isinstance(part, Offset) for part in given) else [_BesideDrift()]
    return [*offsets, GaussianProcess(Drift())]


def drift_entries(parameterization: Parameterization) -> Array:
    """The entries of a fit's points that hold the size of a `Drift`: one, or none."""
    sizes = marked(parameterization.null.velocities.variables, Drift)
    return parameterization.coordinates.index([size.name for size, _ in sizes])


def drift_columns(parameterization: Parameterization) -> Array | None:
    """The terms (2, N) that a model's `Drift` spans, if it has one and the points can fit them."""
    data = parameterization.null.data
    room = len(data) - len(parameterization.problem.columns) >= _FEWEST
    return Polynomial(2).columns(data) if room and len(drift_entries(parameterization)) else None
