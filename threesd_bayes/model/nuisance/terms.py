"""The parts of a mean: offsets, trends, slopes, harmonics, and a subtracted process."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.data.arrays import as_days
from threesd_bayes.model.graph.marks import Ancillary, mark
from threesd_bayes.model.noise.base import Noise, White
from threesd_bayes.model.parts import SPEED, Builder, Parameter, Part, slug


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

    def fixed(self, data: RVData) -> Array:
        """What is taken from the velocities (N,) before the first fit, in m/s."""
        return np.zeros(len(data))

    def build(self, builder: Builder, guess: Guess) -> Variable:
        """Create the parameters, and give the signal (N,) in m/s."""
        raise NotImplementedError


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


@dataclass(frozen=True, eq=False, repr=False)
class Harmonics(Nuisance):
    """A cosine and a sine at each of some harmonics of a period, which may be free.

    Parameters
    ----------
    period : float or prior
        In days. A free period is refitted on every replicate.
    harmonics : sequence of int, default (1, 2)
        Multiples of the frequency ``1 / period``.
    window : (float, float), optional
        The first and last time in days at which the term acts: one season, say.
    name : str, optional
        The prefix of the variables' names.
    amplitude : float or prior, optional
        For each coefficient, in m/s: first the cosines, then the sines, with phase zero midway
        between the first and the last point of the window.
    """

    period: Parameter
    harmonics: Sequence[int] = (1, 2)
    window: tuple[float, float] | None = None
    name: str | None = None
    _: KW_ONLY
    amplitude: Parameter = None

    def __post_init__(self) -> None:
        orders = np.asarray(self.harmonics)
        whole = orders.ndim == 1 and orders.dtype.kind in "iu" and (orders > 0).all()
        if not whole or len(set(orders)) < len(orders):
            raise ValueError(
                f"harmonics must list distinct positive whole numbers, such as (1, 2); got "
                f"{self.harmonics!r}."
            )

    def _season(self, time: np.ndarray) -> tuple[int, int]:
        if self.window is None:
            return 0, len(time)
        window = [as_days(edge).item() for edge in self.window] if np.iterable(self.window) else []
        if len(window) != 2:
            raise ValueError(f"window must be (start, end) in days; got {self.window!r}.")
        start, stop = time.searchsorted(window[0]), time.searchsorted(window[1], side="right")
        if stop - start <= 2 * len(self.harmonics):
            raise ValueError(
                f"The window {self.window} holds {max(stop - start, 0)} points, too few for "
                f"{len(self.harmonics)} harmonics. The data run from {time[0]:.2f} to "
                f"{time[-1]:.2f}: give the window on that scale, or use fewer harmonics."
            )
        return int(start), int(stop)

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name, time = builder.unique(self.name or "harmonics"), builder.data.time
        start, stop = self._season(time)
        period = builder.rotation(f"{name}_period", self.period)
        amplitudes = builder.parameter(
            f"{name}_amplitudes",
            self.amplitude,
            lambda: pm.Normal.dist(0, 2 * builder.scatter),
            SPEED,
            shape=(2 * len(self.harmonics),),
            wide=True,
        )
        days = time[start:stop] - (time[start] + time[stop - 1]) / 2
        phase = 2 * np.pi * np.outer(self.harmonics, days) / period
        signal = pt.dot(amplitudes, pt.concatenate([pt.cos(phase), pt.sin(phase)]))
        if stop - start == len(time):
            return signal
        return pt.concatenate([np.zeros(start), signal, np.zeros(len(time) - stop)])


@dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess(Nuisance):
    """A process whose conditional mean is subtracted before the periodogram is taken.

    This is the model of Section 6.2 of Sulis et al. (2022). Each replicate draws the process
    afresh, refits it and subtracts it. The whitened periodogram is the same whether a process is
    nuisance or noise; the periodograms of residuals are not.

    Parameters
    ----------
    kernel : noise part
        Any coloured process of `threesd_bayes.noise`, or a sum of them.
    """

    kernel: Part

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", Noise.adopt(self.kernel))
        parts = list(self.kernel) if isinstance(self.kernel, Part) else [self.kernel]
        if not all(isinstance(part, Noise) and not isinstance(part, White) for part in parts):
            raise TypeError(
                f"kernel must be a coloured process, such as noise.Matern32(); got {self.kernel!r}."
            )
