"""Noise processes whose likelihood is linear in N, with the parameters that celerite2 uses."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.model.noise.base import Noise, Pieces
from threesd_bayes.model.parts import NOT_NEGATIVE, POSITIVE, Builder, Parameter


def _pieces(*terms: tuple) -> Pieces:
    return Pieces(terms=[pt.stack([pt.stack([*term]) for term in terms])])


def _oscillator(variance: Variable, damping: Variable, square_frequency: Variable) -> tuple:
    """The term of a damped oscillator, driven by white noise; both rates are in 1/day."""
    return variance, variance * damping, damping, square_frequency


def _quality() -> Variable:
    return pm.LogNormal.dist(1, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(Noise):
    """A damped random walk: ``sigma**2 exp(-lag / timescale)``.

    Parameters
    ----------
    sigma : float or prior, optional
        Standard deviation in m/s.
    timescale : float or prior, optional
        In days.
    name : str, optional
        The prefix of the variables' names.
    """

    sigma: Parameter = None
    timescale: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "exponential")
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        timescale = builder.timescale(f"{name}_timescale", self.timescale)
        return _pieces((pt.sqr(sigma), 0.0, 1 / timescale, 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class Matern32(Noise):
    """``sigma**2 (1 + x) exp(-x)`` with ``x = sqrt(3) lag / timescale``.

    Parameters
    ----------
    sigma : float or prior, optional
        Standard deviation in m/s.
    timescale : float or prior, optional
        In days; celerite2's ``rho``.
    name : str, optional
        The prefix of the variables' names.
    """

    sigma: Parameter = None
    timescale: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "matern")
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        timescale = builder.timescale(f"{name}_timescale", self.timescale)
        return _pieces(_oscillator(pt.sqr(sigma), np.sqrt(3) / timescale, 0.0))


@dataclass(frozen=True, eq=False, repr=False)
class SHO(Noise):
    """A stochastically driven, damped harmonic oscillator.

    Parameters
    ----------
    sigma : float or prior, optional
        Standard deviation in m/s.
    period : float or prior, optional
        The undamped period in days; celerite2's ``rho``.
    Q : float or prior, optional
        The quality factor: overdamped below 1/2, and a model of granulation at ``2**-0.5``.
    name : str, optional
        The prefix of the variables' names.
    """

    sigma: Parameter = None
    period: Parameter = None
    Q: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "sho")
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        omega = 2 * np.pi / builder.timescale(f"{name}_period", self.period)
        quality = builder.parameter(f"{name}_Q", self.Q, pm.LogNormal.dist, within=POSITIVE)
        damping = omega / (2 * quality)
        return _pieces(_oscillator(pt.sqr(sigma), damping, pt.sqr(omega) - pt.sqr(damping)))


@dataclass(frozen=True, eq=False, repr=False)
class Rotation(Noise):
    """Stellar rotation: two oscillators, at the period and at half of it.

    Parameters
    ----------
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can.
    sigma : float or prior, optional
        Standard deviation in m/s, of both oscillators together.
    Q0 : float or prior, optional
        The quality factor at half the period, less 1/2.
    dQ : float or prior, optional
        How much higher the quality factor is at the period itself.
    f : float or prior, optional
        The variance at half the period, as a fraction of that at the period.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter = None
    sigma: Parameter = None
    Q0: Parameter = None
    dQ: Parameter = None
    f: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "rotation")
        omega = 2 * np.pi / builder.rotation(f"{name}_period", self.period)
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        excess = builder.parameter(f"{name}_Q0", self.Q0, _quality, within=POSITIVE)
        extra = builder.parameter(f"{name}_dQ", self.dQ, _quality, within=NOT_NEGATIVE)
        fraction = builder.parameter(
            f"{name}_f", self.f, lambda: pm.Beta.dist(2, 2), within=NOT_NEGATIVE
        )
        variance = pt.sqr(sigma) / (1 + fraction)

        def mode(variance: Variable, omega: Variable, excess: Variable) -> tuple:
            return _oscillator(
                variance, omega / (2 * pt.sqrt(excess * (excess + 1))), pt.sqr(omega)
            )

        return _pieces(
            mode(variance, omega, excess + extra), mode(fraction * variance, 2 * omega, excess)
        )
