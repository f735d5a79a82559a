"""The Harvey spectrum with a free slope, as celerite terms."""

from dataclasses import KW_ONLY, dataclass
from functools import cache
from numbers import Real

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.noise.base import Noise, Pieces
from threesd_bayes.model.parts import Builder, Parameter

_SLOPES = (1.5, 6.0)
_RATES = np.array([0.35, 1, 3.3, 12, 50, 500])  # of the exponentials, per timescale
_FLOOR = 1e-4  # an exponential of this relative variance keeps the steep spectra positive
_DEGREE = 31

# Terms for a unit variance and timescale, at the slopes that need only one.
_EXACT: dict[object, list[list[float]]] = {2: [[1, 0, 1, 0]], 4: [[1, 0.5**0.5, 0.5**0.5, 0.5]]}


def _spectrum(x: Array, slope: float) -> Array:
    """One-sided and of unit area, at angular frequencies x in units of 1 / timescale."""
    return slope * np.sin(np.pi / slope) / np.pi / (1 + x**slope)


def _fitted_terms(slope: float) -> Array:
    """Exponentials and one oscillator (7, 4), weighted to least relative error in the spectrum."""
    angle = np.pi / (3 + slope * (slope - 2) / 8)  # the spectrum's own pole at slopes 4 and 6
    damping = np.sin(angle)
    x = np.geomspace(0.01, 1e4, 300)
    oscillator = 4 / np.pi * damping / ((1 - x**2) ** 2 + (2 * damping * x) ** 2)
    basis = np.array([*(_spectrum(x / r, 2) / r for r in _RATES), oscillator, x**2 * oscillator])
    target = _spectrum(x, slope) + _FLOOR * _spectrum(x, 2)
    care = np.where(x < 100, 1, 0.02)
    # Each function has unit area, so the last equation holds the variance at 1.
    equations = np.vstack([(basis * care / target).T, np.full(len(basis), 100)])
    *weights, position, velocity = np.linalg.lstsq(equations, np.append(care, 100))[0]
    last = (position + velocity, (position - velocity) * damping, damping, 1 - damping**2)
    return np.array([*((w, 0, rate, 0) for w, rate in zip(weights, _RATES, strict=True)), last])


@cache
def _series() -> Array:
    """The Chebyshev coefficients (degree + 1, 28) of the terms, as functions of the slope."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    terms = [_fitted_terms(slope).ravel() for slope in np.interp(nodes, (-1, 1), _SLOPES)]
    return chebyshev.chebfit(nodes, np.array(terms), _DEGREE)


def _terms(slope: Variable) -> Variable:
    low, high = _SLOPES
    angle = pt.arccos((2 * slope - low - high) / (high - low))
    polynomials = pt.cos(np.arange(_DEGREE + 1) * angle)
    return pt.dot(polynomials, _series()).reshape((len(_RATES) + 1, 4))


@dataclass(frozen=True, eq=False, repr=False)
class Harvey(Noise):
    """Granulation: a spectrum proportional to ``1 / (1 + (2 pi frequency timescale)**slope)``.

    This is the Harvey function of Sulis et al. (2022, Section 5.2), scaled to a variance of
    ``sigma**2``. It is a process in continuous time, so it suits any sampling. Add several for
    granulation and supergranulation.

    Parameters
    ----------
    sigma : float or prior, optional
        Standard deviation in m/s.
    timescale : float or prior, optional
        In days. The paper's characteristic frequency is ``1 / (2 pi timescale)``.
    slope : float or prior, optional
        From 1.5 to 6, and by default uniform between them.
    name : str, optional
        The prefix of the variables' names.

    Notes
    -----
    A slope fixed at 2 or 4 is exact, and the fastest. Any other is approximated by seven celerite
    terms. Up to 100 times the characteristic frequency, their spectrum is within 3% of the
    formula plus a floor: the spectrum of slope 2 with 1e-4 of the variance.
    """

    sigma: Parameter = None
    timescale: Parameter = None
    slope: Parameter = None
    _: KW_ONLY
    name: str | None = None

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "harvey")
        sigma = builder.amplitude(f"{name}_sigma", self.sigma)
        timescale = builder.timescale(f"{name}_timescale", self.timescale)
        slope = builder.parameter(
            f"{name}_slope", self.slope, lambda: pm.Uniform.dist(*_SLOPES), within=_SLOPES
        )
        exact = _EXACT.get(self.slope) if isinstance(self.slope, Real) else None
        terms = _terms(slope) if exact is None else pt.as_tensor(np.array(exact, dtype=float))
        scales = pt.sqr(sigma) * np.array([1, 1, 0, 0]) + np.array([0, 0, 1, 1])
        return Pieces(terms=[terms * scales / timescale ** np.array([0.0, 1, 1, 2])])
