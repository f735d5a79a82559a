"""The noise of `star_model`. Its priors never see the velocities, so none grows with a planet."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.data import RVData
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise import SHO, Exponential, Spots, White
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.parts import Builder, Part, log_range

_QUIET_STAR = 1.0
"""In m/s: granulation and oscillations leave about this much on the quietest stars, however small
the error bars. It is also the size of a stable spectrograph's yearly and daily errors."""
_WIDTH = 1.5
"""Of the logarithm of an amplitude: a star 20 times noisier than expected is 2 sigma out."""
_NARROW = 0.4
"""The same, for the slow and the yearly terms. A few of their cycles look just like an orbit, so
only their known size, a few m/s at most, keeps them from swallowing one."""
_ACTIVE_REGION = 20.0
"""Days: the mean of the exponential prior on the walk's timescale. Active regions change in weeks,
and a walk that could be as slow as years would swallow any planet of that period."""
_CYCLE_QUALITY = 2.0
"""The Sun's cycles differ so much that each one foretells little beyond the next."""
_RESIDUE_WIDTH = 0.6
"""Of the logarithm of what a slope leaves of a cycle. That is in proportion to the cycle, which
moves the velocities of Sun-like stars by about 2 to 10 m/s."""
_CYCLE_HARMONIC = 0.7
"""The residue at half the cycle's period, over that at the whole. The harmonic is a third as
strong, but a lag shifts its phase twice as far."""
_DRIFT = 3000.0, 0.7
"""The period in days of a typical cycle, and the quality factor at which it does not ring."""
SHORT_RUN = 4.0
"""Days: over a shorter span, a walk over days cannot be told from one over hours."""
YEAR = 365.25  # days


def _scale(errors: np.ndarray | None) -> float:
    """The noise in m/s that is expected of a star with these error bars, before it is observed."""
    return float(np.hypot(_QUIET_STAR, _QUIET_STAR if errors is None else np.median(errors)))


def _amplitude(median: float | np.ndarray) -> Variable:
    return pm.LogNormal.dist(np.log(median), _WIDTH)


@dataclass(frozen=True, eq=False, repr=False)
class Calendar(Noise):
    """Errors that follow the Earth: telluric lines and the detector's seams move across the
    spectrum in a year, and the airmass and the instrument's temperature change in a day.

    The covariance is ``sigma**2`` times the sum of ``cos(2 pi lag / period)`` at a year and half a
    year, and of the same at one day. That one decays in a year, which spreads it over the solar and
    the sidereal day.
    """

    def build(self, builder: Builder) -> Pieces:
        sigma = builder.amplitude("calendar_sigma", pm.LogNormal.dist(np.log(_QUIET_STAR), _NARROW))
        decays = {YEAR: 10 * YEAR, YEAR / 2: 10 * YEAR, 1.0: YEAR / 4}
        shapes = np.array(
            [(0, 0, 1 / x, (2 * np.pi / period) ** 2) for period, x in decays.items()]
        )
        return Pieces(terms=[shapes + pt.sqr(sigma) * np.array([1.0, 0, 0, 0])])


def typical_amplitude(data: RVData) -> Variable:
    """The prior, in m/s, of a noise about which nothing else is known."""
    return _amplitude(_scale(data.rv_err))


def white(data: RVData) -> Part:
    """The error bars, and a jitter for each instrument."""
    errors = data.rv_err
    own = {x: None if errors is None else errors[data.instrument == x] for x in data.instruments}
    return White({name: _amplitude(_scale(each)) for name, each in own.items()})


def spots(data: RVData, period: Variable, lifetime: Variable) -> Part:
    """The harmonics of the rotation, which weaken with their order."""
    return Spots(period, _amplitude(_scale(data.rv_err) / np.arange(1, HARMONICS + 1)), lifetime)


def cycle(data: RVData, period: float | None) -> list[Part]:
    """Slow changes: what the slopes leave of a magnetic cycle that an indicator shows at this
    period in days, or else a smooth drift over years.

    The velocities lead or lag the indicator, which leaves a residue at the cycle's period. A cycle
    also rises faster than it falls, so there is a second residue at half the period.
    """
    scale = _scale(data.rv_err)
    if period is None:
        return [SHO(pm.LogNormal.dist(np.log(scale), _NARROW), *_DRIFT, name="cycle")]
    first, second = (
        pm.LogNormal.dist(np.log(scale * share), _RESIDUE_WIDTH) for share in (1, _CYCLE_HARMONIC)
    )
    return [
        SHO(first, period, _CYCLE_QUALITY, name="cycle"),
        SHO(second, period / 2, _CYCLE_QUALITY, name="cycle_harmonic"),
    ]


def background(data: RVData, unbinned: bool) -> list[Part]:
    """What every star has: a walk over days to weeks, one over hours if the data are
    ``unbinned``, and the calendar's errors if the data span a year.
    """
    span, scale = float(np.ptp(data.time)), _scale(data.rv_err)
    if span < SHORT_RUN:
        return [Exponential(_amplitude(scale), name="red")]
    parts: list[Part] = [
        Exponential(_amplitude(scale), pm.Exponential.dist(1 / _ACTIVE_REGION), name="red")
    ]
    if unbinned:
        parts.append(Exponential(_amplitude(scale / 2), log_range(0.02, 1), name="granulation"))
    return [*parts, Calendar()] if span > YEAR else parts
