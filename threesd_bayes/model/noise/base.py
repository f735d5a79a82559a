"""The interface of a noise part, white noise, and the kernels of celerite2."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from celerite2 import terms

from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.parts import Builder, Parameter, Part


@dataclass(frozen=True, eq=False, repr=False)
class Noise(Part):
    """A zero-mean Gaussian process: a term of the paper's **n**."""

    role: ClassVar[str] = "noise"

    @staticmethod
    def adopt(other: Any) -> Any:
        if type(other) is terms.TermSum:  # which ``term + part`` makes too
            return reduce(add, map(Noise.adopt, other.terms))
        if isinstance(other, terms.Term):
            return Celerite2(other)
        if type(other).__module__.startswith("celerite2."):
            raise TypeError(
                f"A noise part may come from celerite2.terms, not from {type(other).__module__}. "
                "For free parameters, give priors to noise.SHO, Rotation, Matern32 or Exponential, "
                "or write the pm.Model by hand with gp.marginal."
            )
        return other

    def build(self, builder: Builder) -> Pieces:
        """Create the parameters, and give the covariance at the observed epochs."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class White(Noise):
    """White noise: the error bars and one jitter per instrument, added in quadrature.

    Parameters
    ----------
    jitter : float, prior or mapping of instrument to these, optional
        In m/s; 0 leaves the error bars alone. By default half-normal, scaled to the data.
    error_bars : bool, default True
        False leaves the error bars out, so that the jitter is the whole white noise.
    """

    jitter: Parameter | Mapping[str, Parameter] = None
    error_bars: bool = True

    def build(self, builder: Builder) -> Pieces:
        errors = builder.data.rv_err if self.error_bars else None
        squares = np.zeros(1) if errors is None else errors**2
        # On a constant vector of equal values, PyTensor 2 logs a failed rewrite with a traceback.
        variance = pt.as_tensor(squares if np.ptp(squares) else squares[0])
        for name, given, points in builder.per_instrument("jitter", self.jitter):
            variance = variance + pt.sqr(builder.amplitude(name, given)) * points
        return Pieces(white=[variance])


@dataclass(frozen=True, eq=False, repr=False)
class Celerite2(Noise):
    """A kernel of ``celerite2.terms``, in days and m/s. Its parameters are fixed."""

    term: terms.Term

    def __repr__(self) -> str:
        return f"celerite2.terms.{type(self.term).__name__}"

    def build(self, builder: Builder) -> Pieces:
        time, exposure = builder.data.time, getattr(self.term, "delta", 0.0)
        if np.diff(time).min() < exposure:
            raise ValueError(
                f"The exposures of TermConvolution(delta={exposure:g}) overlap: two epochs are "
                f"{np.diff(time).min():.3g} days apart. Give delta in days, or bin those points."
            )
        height, decay, a, b, c, d = map(np.atleast_1d, self.term.get_coefficients())
        real = np.stack([height, 0 * height, decay, 0 * height], axis=1)
        rows = np.concatenate([real, np.stack([a, b * d, c, d**2], axis=1)])
        if not np.isfinite(rows).all() or (rows[:, 2] < 0).any():
            raise ValueError(f"{self!r} has a parameter that is not finite, or a negative decay.")
        # Averaging over an exposure also changes the variance of each point.
        excess = self.term.get_celerite_matrices(np.zeros(1), np.zeros(1))[1][0] - rows[:, 0].sum()
        return Pieces([pt.as_tensor(excess)] if exposure else [], [pt.as_tensor(rows)])
