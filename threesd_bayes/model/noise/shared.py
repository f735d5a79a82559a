"""Activity that the velocities share with their indicators."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.core.fit.shared import Indicators, SharedFit
from threesd_bayes.data import RVData
from threesd_bayes.data.activity import FEWEST, centred, copies_velocity
from threesd_bayes.data.selection import require_known
from threesd_bayes.model.graph import priors
from threesd_bayes.model.graph.batched import building, evaluate
from threesd_bayes.model.graph.marks import Shared, mark, unmarked
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.noise.periodic import Spots
from threesd_bayes.model.parts import SPEED, Builder, Parameter

_MOST_HARMONICS = 4
"""Of G. The fourth holds 2% of the variance of the indicators of young spotted stars."""
_WIDE = 10
"""Times the velocities' scatter: a prior that stands for a flat one, as that of any slope does."""


def _in_sequence(data: RVData, names: Sequence[str]) -> tuple[Indicators, Array]:
    """The usable values of some indicators, and the scale (S,) by which each was divided."""
    values = np.array([centred(data, name) for name in names])
    for name, own in zip(names, values, strict=True):
        if not np.isfinite(own).any():
            raise ValueError(
                f"No instrument has {FEWEST} values of indicator {name!r} that vary. Leave it out."
            )
        if copies_velocity(data, own):
            raise ValueError(
                f"Indicator {name!r} is a copy of the velocities, and would take their planets "
                "away. Leave it out."
            )
    scale = np.nanstd(values, axis=1)
    errors = np.array([data.indicator_errors.get(name, np.zeros(len(data))) for name in names])
    for own in errors:
        usable = np.isfinite(own) & (own > 0)
        own[~usable] = np.median(own[usable]) if usable.any() else 0
    point, series = np.nonzero(np.isfinite(values.T))
    _, first, instrument = np.unique(data.instrument, return_index=True, return_inverse=True)
    group = np.unique(series * len(data) + first[instrument[point]], return_inverse=True)[1]
    values, errors = (x[series, point] / scale[series] for x in (values, errors))
    return Indicators(point, data.time[point], series, group, values, errors**2), scale


def _log_normal_like(name: str, parameter: Variable) -> tuple[float, float]:
    """A parameter's median, and the standard deviation of its logarithm by its central 68%."""
    if not priors.is_distribution(parameter):
        return float(evaluate(parameter)), 0.0
    if priors.without_sampler([parameter]):
        raise ValueError(
            f"The {name} of SharedActivity needs a prior that can be drawn from, such as "
            "pm.LogNormal.dist(np.log(23), 0.1)."
        )
    low, median, high = np.quantile(priors.many(parameter, 1000), [0.16, 0.5, 0.84])
    return float(median), float(np.log(high / low) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class SharedActivity(Noise):
    """One quasi-periodic process G, which the velocities and each indicator see as ``a G + b G'``.

    That is the model of Rajpaul et al. (2015, MNRAS 452, 2269), with G' the derivative of G in
    time. Each indicator also has a random walk and a jitter of its own. G is learnt from the
    indicators alone, at the most probable values of its parameters, so no planet can bend it. The
    model is that of the velocities given the indicators, which every replicate keeps as observed:
    their mean holds ``a G + b G'`` at the conditional mean of G, with a and b refitted each time.

    The velocities also have `Spots` of their own. These hold the activity that no indicator shows,
    and stand in for the error of that mean, as if it were the same at all times. Add `Exponential`
    for a red noise that does not repeat, as `star_model` does.

    Parameters
    ----------
    indicators : str or list of str
        Keys of ``data.indicators``. They may have gaps. Their error bars are used, if any.
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can. The fit of G
        takes a log-normal prior of the same median and width, here and for the lifetime.
    sigma : float, sequence of float or prior, optional
        The standard deviation of each harmonic of the velocities' own spots, in m/s.
    lifetime : float or prior, optional
        How many rotations the pattern lasts. By default log-normal about 3.
    harmonics : int, default 6
        How many harmonics, the period itself included. G has four at most.
    a, b : float or prior, optional
        The velocities' share of G and of G', in m/s for one standard deviation of each. G has the
        sign of the indicator that follows it most closely. By default both are free.
    name : str, optional
        The prefix of the variables' names.

    Examples
    --------
    >>> shared = noise.SharedActivity(["fwhm", "bis"], period=pm.Normal.dist(9.7, 0.3))
    >>> model = null_model(data, noise=shared + noise.Exponential())
    """

    indicators: str | Sequence[str]
    period: Parameter = None
    sigma: Parameter | Sequence[float] = None
    lifetime: Parameter = None
    harmonics: int = HARMONICS
    _: KW_ONLY
    a: Parameter = None
    b: Parameter = None
    name: str | None = None

    def __post_init__(self) -> None:
        several = np.iterable(self.indicators) and not isinstance(self.indicators, str)
        names = tuple(self.indicators) if several else (self.indicators,)
        if not names or not all(isinstance(x, str) for x in names) or len(set(names)) < len(names):
            raise ValueError(
                "indicators must list one or more keys of data.indicators, each once; got "
                f"{self.indicators!r}."
            )
        object.__setattr__(self, "indicators", names)
        self._own()  # which checks its arguments

    def _own(self) -> Spots:
        return Spots(self.period, self.sigma, self.lifetime, self.harmonics, name=self.name)

    def fitted(self, data: RVData) -> Shared:
        """G as the indicators show it, outside any model."""
        with building(), pm.Model(model=None):
            _, period, lifetime, _ = self._own().created(Builder(data, np.zeros(len(data)), 1.0))
        return self._fitted(data, period, lifetime)

    def _fitted(self, data: RVData, period: Variable, lifetime: Variable) -> Shared:
        for name in self.indicators:
            require_known("indicator", name, data.indicators)
        sequence, scale = _in_sequence(data, self.indicators)
        shape = _log_normal_like("period", unmarked(period)), _log_normal_like("lifetime", lifetime)
        fit = SharedFit(sequence, *shape, min(self.harmonics, _MOST_HARMONICS))
        return Shared(tuple(self.indicators), scale, fit)

    def build(self, builder: Builder) -> Pieces:
        name, period, lifetime, terms = self._own().created(builder)
        shared = self._fitted(builder.data, period, lifetime)
        wide = lambda: pm.Normal.dist(0, _WIDE * builder.scatter)  # noqa: E731
        a, b = (
            builder.parameter(f"{name}_{letter}", given, wide, SPEED, wide=True)
            for letter, given in (("a", self.a), ("b", self.b))
        )
        process, rate = shared.fit.predict(builder.data.time)
        return Pieces(terms=[mark(terms, shared)], mean=[pt.mul(a, process), pt.mul(b, rate)])
