"""Rotating spots: a decaying oscillation at each of several harmonics, linear in N."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from threesd_bayes.bridge.likelihood.pieces import Pieces
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.noise.base import Noise
from threesd_bayes.parts import NOT_NEGATIVE, POSITIVE, SPEED, Builder, Parameter


@dataclass(frozen=True, eq=False, repr=False)
class Spots(Noise):
    """``exp(-lag / (lifetime period))`` times the sum of ``sigma[k]**2 cos(2 pi k lag / period)``.

    A spot crosses the disc in half a turn, so its velocity is far from a sinusoid. `Rotation` has
    no power at a third or a quarter of the period, and takes the peaks there for planets. So free
    a noise can also swallow a planet: use it with ``test="bayes-factor"``.

    Parameters
    ----------
    period : float or prior, optional
        In days. The default prior spans 2 to 100 days; give a narrower one if you can.
    sigma : float, sequence of float or prior, optional
        The standard deviation of each harmonic, in m/s. By default log-normal about the scatter
        of the data divided by 2 k.
    lifetime : float or prior, optional
        How many rotations the pattern lasts. By default log-normal about 3.
    harmonics : int, default 6
        How many harmonics, the period itself included.
    name : str, optional
        The prefix of the variables' names.
    """

    period: Parameter = None
    sigma: Parameter | Sequence[float] = None
    lifetime: Parameter = None
    harmonics: int = HARMONICS
    _: KW_ONLY
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.harmonics, Integral) or self.harmonics < 1:
            raise ValueError(
                f"harmonics counts them, so it is a whole number from 1; got {self.harmonics!r}."
            )

    def build(self, builder: Builder) -> Pieces:
        name, order = builder.unique(self.name or "rotation"), np.arange(1.0, self.harmonics + 1)
        period = builder.rotation(f"{name}_period", self.period)
        sigma = builder.parameter(
            f"{name}_sigma",
            self.sigma,
            lambda: pm.LogNormal.dist(np.log(builder.scatter / (2 * order)), 1.2),
            SPEED,
            shape=order.shape,
            within=NOT_NEGATIVE,
            signed_prior=True,
        )
        lifetime = builder.parameter(
            f"{name}_lifetime",
            self.lifetime,
            lambda: pm.LogNormal.dist(np.log(3), 1),
            within=POSITIVE,
        )
        damping = np.ones(len(order)) / (lifetime * period)
        columns = [pt.sqr(sigma), np.zeros(len(order)), damping, pt.sqr(2 * np.pi * order / period)]
        return Pieces(terms=[pt.stack(columns, axis=1)])
