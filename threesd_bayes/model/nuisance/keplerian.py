"""The orbit of a known companion."""

from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from astropy.time import Time
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.data.arrays import as_days
from threesd_bayes.data.epochs import require_epoch
from threesd_bayes.model.graph import priors
from threesd_bayes.model.graph.marks import mark
from threesd_bayes.model.graph.printing import stating
from threesd_bayes.model.graph.units import in_unit
from threesd_bayes.model.nuisance.terms import Guess, Nuisance
from threesd_bayes.model.parts import SPEED, Builder, Parameter

KIPPING = 0.867, 3.03
"""The Beta distribution of the eccentricities of known planets (Kipping 2013, MNRAS 434, L51)."""
_BOUND_ORBITS = (0.0, 1 - 1e-9)


def eccentric_anomaly(mean_anomaly: Variable, e: Variable) -> Variable:
    """Solve Kepler's equation, to 1e-10 radians, in [-pi, pi].

    The start is the cubic of Markley (1995, Celest. Mech. Dyn. Astron. 63, 101), and one step of
    Halley's method refines it. There is no loop, so it vectorizes and has a gradient.
    """
    m = mean_anomaly - 2 * np.pi * pt.floor(mean_anomaly / (2 * np.pi) + 0.5)
    alpha = (3 * np.pi**2 + 1.6 * np.pi / (1 + e) * (np.pi - pt.abs(m))) / (np.pi**2 - 6)
    d, square = 3 * (1 - e) + alpha * e, pt.sqr(m)
    q = 2 * (1 - e) * alpha * d - square
    r = (3 * alpha * d * (d - 1 + e) + square) * m
    w = (pt.abs(r) + pt.sqrt(pt.sqr(q) * q + pt.sqr(r))) ** (2 / 3)
    start = (2 * r * w / (w * (w + q) + pt.sqr(q)) + m) / d

    curvature, slope = e * pt.sin(start), 1 - e * pt.cos(start)
    error = start - curvature - m
    return start - error / (slope - error * curvature / (2 * slope))


def _shapes(mean_anomaly: Variable, e: Variable) -> tuple[Variable, Variable]:
    """The velocities that multiply ``K cos(omega)`` and ``K sin(omega)``."""
    anomaly = eccentric_anomaly(mean_anomaly, e)
    cos, root = pt.cos(anomaly), pt.sqrt(1 - pt.sqr(e))
    scale = root / (1 - e * cos)
    return scale * root * cos, -scale * pt.sin(anomaly)


def _angle(builder: Builder, name: str, given: Parameter) -> Variable:
    """Unlike pm.Uniform, a von Mises prior has no edge at which a fit or a chain could stick."""
    return builder.parameter(name, given, lambda: pm.VonMises.dist(0, 0.001), u.rad)


def _typical(time: Any) -> float:
    """In days: a time, or about the median of its prior. NaN for a prior that is flat."""
    if not isinstance(time, Variable):
        return float(as_days(time).item())
    prior = in_unit("transit_time", time, u.day)
    return np.nan if priors.without_sampler([prior]) else float(np.median(priors.many(prior, 99)))


@dataclass(eq=False)
class KnownOrbit:
    """Marks the term of a `Keplerian`, so that a search can take it for a known planet."""

    name: str
    place: int
    """How many variables the model had before it."""
    part: "Keplerian" = field(init=False)
    """The graph holds all that it says, so a model's fingerprint leaves it out."""


@dataclass(frozen=True, eq=False, repr=False)
class Keplerian(Nuisance):
    """A known companion: ``K (cos(true anomaly + omega) + eccentricity cos(omega))``.

    Its free parameters are refitted on every replicate. Where the amplitudes are free, the model
    also records ``K`` in m/s and the star's ``omega`` in radians. `search` takes it for a known
    planet, unless it has a `phase` or a pair of amplitudes.

    Parameters
    ----------
    period : float or prior
        In days. Give a prior that holds only the companion's own peak of the periodogram.
    eccentricity : float or prior, optional
        From 0 to below 1. The default is the Beta(0.867, 3.03) of Kipping (2013, MNRAS 434, L51).
        0 makes a circular orbit, which has no `phase` and is the fastest.
    phase : float or prior, optional
        The mean anomaly at `epoch`, in radians. By default uniform around the circle.
    epoch : float or Time, optional
        In days, by default midway between the first and the last point. For a known time of
        periastron, give that time, and ``phase=0``.
    amplitude : (float, float) or prior, optional
        ``K cos(omega + phase)`` and ``K sin(omega + phase)`` in m/s. The velocities are linear in
        both, and determine them even where the orbit is too round to have a clear periastron.
    transit_time : float, Time or prior, optional
        The time of one transit in days, with the offset of ``data.time``, in place of `phase` and
        `epoch`. `amplitude` is then K itself, by default half-normal, and omega is uniform.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter
    eccentricity: Parameter = None
    phase: Parameter = None
    _: KW_ONLY
    epoch: Any = None
    amplitude: Parameter | tuple[float, float] = None
    name: str | None = None
    transit_time: Any = None

    def __post_init__(self) -> None:
        if self._circular and self.phase is not None:
            raise ValueError(
                "A circular orbit has no periastron, and its amplitudes set its phase. Leave "
                "phase= out, or give an eccentricity."
            )
        if self.transit_time is not None and (self.phase is not None or self.epoch is not None):
            raise ValueError("transit_time fixes the phase. Leave phase= and epoch= out.")
        if self.epoch is not None and not np.isfinite(as_days(self.epoch).item()):
            raise ValueError(f"epoch must be a finite time in days; got {self.epoch!r}.")

    @property
    def _circular(self) -> bool:
        return isinstance(self.eccentricity, Real) and self.eccentricity == 0

    def _shape(self, builder: Builder, name: str) -> Variable:
        default = lambda: pm.Beta.dist(*KIPPING)  # noqa: E731
        return builder.parameter(
            f"{name}_eccentricity", self.eccentricity, default, within=_BOUND_ORBITS
        )

    def _epochs(self, epochs: Array, name: str, fixed: dict[str, float]) -> Variable:
        """The epochs, with the fixed elements that are otherwise nowhere in the model's graph."""
        fixed = fixed | ({"eccentricity": 0.0} if self._circular else {})
        return stating(epochs, {f"{name}_{element}": x for element, x in fixed.items()})

    def _transiting(self, builder: Builder, name: str, period: Variable) -> Variable:
        given = self.transit_time
        given = as_days(given).item() if isinstance(given, Time) else given
        transit = builder.parameter(f"{name}_transit_time", given, pm.Flat.dist, u.day)
        if not np.isnan(typical := _typical(given)):
            require_epoch(typical, builder.data.time, f"The transit time of {name}")
        default = lambda: pm.HalfNormal.dist(3 * builder.scatter)  # noqa: E731
        size = builder.parameter(f"{name}_K", self.amplitude, default, SPEED, wide=True)
        turned = 2 * np.pi * (self._epochs(builder.data.time, name, {}) - transit) / period
        if self._circular:
            return -size * pt.sin(turned)
        e, omega = self._shape(builder, name), _angle(builder, f"{name}_omega", None)
        anomaly = pt.arctan2(pt.sqrt(1 - pt.sqr(e)) * pt.cos(omega), e + pt.sin(omega))
        first, second = _shapes(turned + anomaly - e * pt.sin(anomaly), e)
        return size * (pt.cos(omega) * first + pt.sin(omega) * second)

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name = builder.unique(self.name or "keplerian")
        orbit = KnownOrbit(name, len(pm.modelcontext(None).named_vars))
        orbit.part = self
        return mark(self.velocities(builder, name), orbit)

    def velocities(self, builder: Builder, name: str) -> Variable:
        """Create the variables whose names begin with ``name``, and give the signal (N,) in m/s."""
        time = builder.data.time
        period = builder.period(f"{name}_period", self.period)
        if self.transit_time is not None:
            return self._transiting(builder, name, period)
        epoch = reference_epoch(time) if self.epoch is None else as_days(self.epoch).item()
        if self.phase is not None or self.amplitude is not None:  # else the epoch decides nothing
            require_epoch(epoch, time, f"The epoch of {name}")
        timed = any(x is not None for x in (self.epoch, self.phase, self.amplitude))
        radians = self._epochs(2 * np.pi * (time - epoch), name, {"epoch": epoch} if timed else {})
        turned = radians / period
        amplitudes = builder.parameter(
            f"{name}_amplitudes",
            self.amplitude,
            lambda: pm.Normal.dist(0, 3 * builder.scatter),
            SPEED,
            shape=(2,),
            wide=True,
        )
        if free := amplitudes.owner is not None:
            pm.Deterministic(f"{name}_K", pt.sqrt(pt.sqr(amplitudes).sum()))
            if isinstance(self.period, Real):  # so that a known period is recorded as any other
                pm.Deterministic(f"{name}_period", self.period + 0 * amplitudes[0])
        if self._circular:
            return pt.dot(amplitudes, pt.stack([pt.cos(turned), -pt.sin(turned)]))

        e, phase = self._shape(builder, name), _angle(builder, f"{name}_phase", self.phase)
        if free:
            longitude = pt.arctan2(amplitudes[1], amplitudes[0])
            pm.Deterministic(f"{name}_omega", (longitude - phase) % (2 * np.pi))
        first, second = _shapes(turned + phase, e)
        cos, sin = pt.cos(phase), pt.sin(phase)
        columns = pt.stack([cos * first - sin * second, sin * first + cos * second])
        return pt.dot(amplitudes, columns)
