"""The interface of a noise part, and white noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytensor.tensor as pt

from threesd_bayes.bridge.pieces import Pieces
from threesd_bayes.parts import Builder, Parameter, Part


@dataclass(frozen=True, eq=False, repr=False)
class Noise(Part):
    """A zero-mean Gaussian process: a term of the paper's **n**."""

    role: ClassVar[str] = "noise"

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
