"""The orbit of a known companion."""

from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.data.arrays import as_days
from threesd_bayes.nuisance.base import Guess, Nuisance
from threesd_bayes.parts import SPEED, Builder, Parameter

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


@dataclass(frozen=True, eq=False, repr=False)
class Keplerian(Nuisance):
    """A known companion: ``K (cos(true anomaly + omega) + eccentricity cos(omega))``.

    Its free parameters are refitted on every replicate. Where the amplitudes are free, the model
    also records ``K`` in m/s and the star's ``omega`` in radians.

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

    def __post_init__(self) -> None:
        if self._circular and self.phase is not None:
            raise ValueError(
                "A circular orbit has no periastron, and its amplitudes set its phase. Leave "
                "phase= out, or give an eccentricity."
            )
        if self.epoch is not None and not np.isfinite(as_days(self.epoch).item()):
            raise ValueError(f"epoch must be a finite time in days; got {self.epoch!r}.")

    @property
    def _circular(self) -> bool:
        return isinstance(self.eccentricity, Real) and self.eccentricity == 0

    def build(self, builder: Builder, guess: Guess) -> Variable:
        name, time = builder.unique(self.name or "keplerian"), builder.data.time
        epoch = (time[0] + time[-1]) / 2 if self.epoch is None else as_days(self.epoch).item()
        turned = 2 * np.pi * (time - epoch) / builder.period(f"{name}_period", self.period)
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
        if self._circular:
            return pt.dot(amplitudes, pt.stack([pt.cos(turned), -pt.sin(turned)]))

        e = builder.parameter(
            f"{name}_eccentricity",
            self.eccentricity,
            lambda: pm.Beta.dist(0.867, 3.03),
            within=_BOUND_ORBITS,
        )
        # Unlike pm.Uniform, a von Mises prior has no edge at which a fit or a chain could stick.
        phase = builder.parameter(
            f"{name}_phase", self.phase, lambda: pm.VonMises.dist(0, 0.001), u.rad
        )
        if free:
            longitude = pt.arctan2(amplitudes[1], amplitudes[0])
            pm.Deterministic(f"{name}_omega", (longitude - phase) % (2 * np.pi))
        first, second = _shapes(turned + phase, e)
        cos, sin = pt.cos(phase), pt.sin(phase)
        columns = pt.stack([cos * first - sin * second, sin * first + cos * second])
        return pt.dot(amplitudes, columns)
