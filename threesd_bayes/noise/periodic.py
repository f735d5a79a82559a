"""Exponential-sine-squared kernels. They need a full matrix, so their cost grows as N cubed."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.likelihood.pieces import Pieces, require_dense_within_limits
from threesd_bayes.noise.base import Noise
from threesd_bayes.parts import DAYS, POSITIVE, Builder, Parameter, log_range

_LOWEST_EXPONENT = -60.0  # far below rounding error, and clear of slow subnormal numbers


def _lags(builder: Builder) -> Variable:
    """(N, N): the differences of the times."""
    time = builder.data.time
    require_dense_within_limits(len(time))
    return pt.constant(time[:, None]) - time


def _exponent(builder: Builder, name: str, period: Parameter, gamma: Parameter) -> Variable:
    """``-gamma sin(pi lag / period)**2`` (N, N)."""
    phase = _lags(builder) * (np.pi / builder.rotation(f"{name}_period", period))
    sharpness = builder.parameter(
        f"{name}_gamma", gamma, lambda: pm.LogNormal.dist(1, 1), within=POSITIVE
    )
    return -sharpness * pt.sqr(pt.sin(phase))


def _pieces(sigma: Variable, exponent: Variable) -> Pieces:
    return Pieces(dense=[pt.sqr(sigma) * pt.exp(pt.maximum(exponent, _LOWEST_EXPONENT))])


@dataclass(frozen=True, eq=False, repr=False)
class Periodic(Noise):
    """A strictly periodic process: ``sigma**2 exp(-gamma sin(pi lag / period)**2)``.

    ``Periodic() + Matern32()`` is the activity kernel of Sulis et al. (2022, Section 5.2), whose
    alpha is ``sigma**2``.

    Parameters
    ----------
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can.
    sigma : float or prior, optional
        Standard deviation in m/s.
    gamma : float or prior, optional
        The larger it is, the more harmonics there are.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter = None
    sigma: Parameter = None
    gamma: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "periodic")
        exponent = _exponent(builder, name, self.period, self.gamma)
        return _pieces(builder.amplitude(f"{name}_sigma", self.sigma), exponent)


@dataclass(frozen=True, eq=False, repr=False)
class QuasiPeriodic(Noise):
    """``sigma**2 exp(-gamma sin(pi lag / period)**2 - lag**2 / (2 timescale**2))``.

    The usual kernel of rotating, evolving spots. `Rotation` is much like it, and far faster.

    Parameters
    ----------
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can.
    sigma : float or prior, optional
        Standard deviation in m/s.
    gamma : float or prior, optional
        The larger it is, the more harmonics there are.
    timescale : float or prior, optional
        In days: how long the pattern lasts. The default prior spans 10 to 300 days.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter = None
    sigma: Parameter = None
    gamma: Parameter = None
    timescale: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "quasiperiodic")
        exponent = _exponent(builder, name, self.period, self.gamma)
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        timescale = builder.parameter(
            f"{name}_timescale", self.timescale, lambda: log_range(10, 300), DAYS, within=POSITIVE
        )
        return _pieces(sigma, exponent - pt.sqr(_lags(builder) / timescale) / 2)
