"""The term that takes failed exposures out of a null model."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.nuisance.terms import Guess, Nuisance
from threesd_bayes.model.parts import Builder


@dataclass(frozen=True, eq=False, repr=False)
class FailedExposures(Nuisance):
    """An offset for each of ``data.failed``, which leaves it no say in any other parameter.

    The bulk of each offset is a constant, so that no fit meets numbers of that size.
    """

    def columns(self, data: RVData) -> Array:
        return (np.flatnonzero(data.failed)[:, None] == np.arange(len(data))) * 1.0

    def fixed(self, data: RVData) -> Array:
        excess = np.zeros(len(data))
        for own in (data.instrument == name for name in data.instruments):
            excess[own] = data.rv[own] - np.median(data.rv[own & ~data.failed])
        return excess * data.failed

    def build(self, builder: Builder, guess: Guess) -> Variable:
        offsets = builder.parameter(
            builder.unique("failed_exposures"),
            None,
            lambda: pm.Normal.dist(guess.coefficients, guess.widths),
            shape=guess.widths.shape,
            wide=True,
        )
        return self.fixed(builder.data) + pt.dot(offsets, self.columns(builder.data))
