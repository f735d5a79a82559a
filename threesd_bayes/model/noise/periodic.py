"""Noise that repeats: rotating spots, and the exponential-sine-squared kernels."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.model.likelihood.pieces import Pieces, require_dense_within_limits
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.parts import (
    DAYS,
    NOT_NEGATIVE,
    POSITIVE,
    SPEED,
    Builder,
    Parameter,
    log_range,
)


@dataclass(frozen=True, eq=False, repr=False)
class Spots(Noise):
    """``exp(-lag / (lifetime period))`` times the sum of ``sigma[k]**2 cos(2 pi k lag / period)``.

    A spot crosses the disc in half a turn, so its velocity is far from a sinusoid. `Rotation` has
    no power at a third or a quarter of the period, and takes the peaks there for planets. So free
    a noise can also swallow a planet: use it with ``test="bayes-factor"``.

    Parameters
    ----------
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can.
    sigma : float, sequence of float or prior, optional
        The standard deviation of each harmonic, in m/s. By default log-normal about the scatter
        of the data divided by 2 k.
    lifetime : float or prior, optional
        How many rotations the pattern lasts. By default log-normal about 3.
    harmonics : int, default 6
        How many harmonics, the period itself included.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter = None
    sigma: Parameter | Sequence[float] = None
    lifetime: Parameter = None
    harmonics: int = HARMONICS
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.harmonics, Integral) or self.harmonics < 1:
            raise ValueError(
                f"harmonics counts them, so it is a whole number from 1; got {self.harmonics!r}."
            )

    def build(self, builder: Builder) -> Pieces:
        return Pieces(terms=[self.created(builder)[-1]])

    def created(self, builder: Builder) -> tuple[str, Variable, Variable, Variable]:
        """Create the parameters. Gives their prefix, the period, the lifetime and the terms."""
        name, order = builder.unique(self.name or "rotation"), np.arange(1.0, self.harmonics + 1)
        period = builder.rotation(f"{name}_period", self.period)
        sigma = builder.parameter(
            f"{name}_sigma",
            self.sigma,
            lambda: pm.LogNormal.dist(np.log(builder.scatter / (2 * order)), 1.2),
            SPEED,
            shape=order.shape,
            within=NOT_NEGATIVE,
            signed_prior=True,
        )
        lifetime = builder.parameter(
            f"{name}_lifetime",
            self.lifetime,
            lambda: pm.LogNormal.dist(np.log(3), 1),
            within=POSITIVE,
        )
        return name, period, lifetime, harmonic_terms(sigma, period, lifetime, len(order))


def harmonic_terms(sigma: Variable, period: Variable, lifetime: Variable, count: int) -> Variable:
    """The celerite terms (count, 4) of decaying harmonics of a period.

    ``exp(-lag / (lifetime period)) sum_k sigma[k]**2 cos(2 pi k lag / period)``
    """
    order = np.arange(1.0, count + 1)
    damping = np.ones(count) / (lifetime * period)
    columns = [pt.sqr(sigma), np.zeros(count), damping, pt.sqr(2 * np.pi * order / period)]
    return pt.stack(columns, axis=1)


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
