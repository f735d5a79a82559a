"""Nuisance terms that are linear in all their parameters."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.graph.marks import Ancillary, mark
from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import Builder, Parameter, slug


@dataclass(frozen=True, eq=False, repr=False)
class Offset(Nuisance):
    """One zero point per instrument. A null model has it unless you give your own.

    Parameters
    ----------
    value : float, prior or mapping of instrument to these, optional
        In m/s. ``Offset(0)`` makes a model without offsets.
    """

    value: Parameter | Mapping[str, Parameter] = None

    def columns(self, data: RVData) -> Array:
        return np.array([data.instrument == name for name in data.instruments], dtype=float)

    def build(self, builder: Builder, guess: Guess) -> Variable:
        each = enumerate(builder.per_instrument("offset", self.value))
        return pt.add(*(guess.parameter(builder, n, given, i) * on for i, (n, given, on) in each))


@dataclass(frozen=True, eq=False, repr=False)
class Polynomial(Nuisance):
    """A trend: Legendre polynomials of degree 1 and up, with the span mapped to [-1, 1].

    Parameters
    ----------
    degree : int
        The highest degree. The constant is the `Offset`.
    coefficient : float or prior, optional
        For each of ``trend_1``, ``trend_2`` and so on, in m/s.
    """

    degree: int
    coefficient: Parameter = None

    def __post_init__(self) -> None:
        if not isinstance(self.degree, Integral) or self.degree < 0:
            raise ValueError(f"degree must be a whole number, 0 or more; got {self.degree!r}.")

    def columns(self, data: RVData) -> Array:
        x = np.interp(data.time, data.time[[0, -1]], [-1, 1])
        return np.polynomial.legendre.legvander(x, self.degree).T[1:]

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name, trend = builder.unique("trend"), pt.as_tensor(np.zeros(len(builder.data)))
        for i, column in enumerate(self.columns(builder.data)):
            trend += guess.parameter(builder, f"{name}_{i + 1}", self.coefficient, i) * column
        return trend


@dataclass(frozen=True, eq=False, repr=False)
class Indicator(Nuisance):
    """A slope on an activity indicator, from which its mean is taken first.

    Parameters
    ----------
    name : str
        A key of ``data.indicators``.
    slope : float or prior, optional
        In m/s per unit of the indicator.
    synthetic : bool, default False
        Give each replicate its own series: the indicator plus white noise (row 14 of
        Algorithm 2). The noise has the indicator's error bars, or, if the data have none, its
        point-to-point scatter.
    """

    name: str
    slope: Parameter = None
    _: KW_ONLY
    synthetic: bool = False

    def columns(self, data: RVData) -> Array:
        values = data.indicator(self.name)
        if np.ptp(values) == 0:
            raise ValueError(f"Indicator {self.name!r} is constant. Leave it out of the model.")
        return (values - values.mean())[None]

    def _errors(self, data: RVData) -> Array:
        if self.name not in data.indicator_errors:
            return np.full(len(data), np.diff(data.indicator(self.name)).std() / np.sqrt(2))
        errors = data.indicator_errors[self.name]
        if not (errors >= 0).all():
            raise ValueError(
                f"Some errors of indicator {self.name!r} are missing or negative. Mend them, or "
                "pass synthetic=False."
            )
        return errors

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name = builder.unique(f"slope_{slug(self.name)}")
        label = name.replace("slope", "centred", 1)
        series = pm.Data(label, self.columns(builder.data)[0], dims="observation")
        if self.synthetic:
            series = mark(series, Ancillary(self._errors(builder.data)))
        return guess.parameter(builder, name, self.slope, 0) * series
