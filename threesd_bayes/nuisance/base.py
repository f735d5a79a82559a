"""The interface of a nuisance part."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.parts import SPEED, Builder, Parameter, Part


@dataclass(frozen=True)
class Guess:
    """A first least-squares fit of a part's linear terms, on which default priors are centred."""

    coefficients: Array
    widths: Array

    def parameter(
        self, builder: Builder, name: str, given: Parameter, i: int, unit: u.UnitBase = SPEED
    ) -> Variable:
        """The coefficient of the part's i-th column."""
        default = lambda: pm.Normal.dist(self.coefficients[i], self.widths[i])  # noqa: E731
        return builder.parameter(name, given, default, unit, wide=True)


@dataclass(frozen=True, eq=False, repr=False)
class Nuisance(Part):
    """A term of the paper's **d**: a signal that is fitted and removed."""

    role: ClassVar[str] = "nuisance"

    def columns(self, data: RVData) -> Array:
        """The linear terms (P, N) that are known before any fit."""
        return np.empty((0, len(data)))

    def build(self, builder: Builder, guess: Guess) -> Variable:
        """Create the parameters, and give the signal (N,) in m/s."""
        raise NotImplementedError
