"""What speaks for or against each signal of a search, and the flags that follow from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.core.fit.red_noise import RedSeries
from threesd_bayes.core.periodogram.grid import STRONG, window, window_peaks
from threesd_bayes.data import RVData
from threesd_bayes.data.names import mentions_velocity
from threesd_bayes.data.nights import count_nights, evened
from threesd_bayes.model.star_rotation import as_series
from threesd_bayes.model.star_steady import chance_of
from threesd_bayes.planets import coherence
from threesd_bayes.planets.aliases import likeness_near
from threesd_bayes.words import signals as words

_FEWEST = 12  # values of an indicator
_RED = 4.0  # a gain in log likelihood that white noise gives a random walk in under 1% of stars


@dataclass(frozen=True)
class Harmonic:
    """The nearest harmonic of the rotation, or copy of one by the window function."""

    rotation: float
    """In days."""
    order: int
    shift: float
    """The window's peak that copies it, in cycles per day; 0 for the harmonic itself."""
    distance: float
    """In units of the harmonic's width, so that it may be the signal if this is below 1."""


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Of one signal. What could not be fitted for want of points is None."""

    period: float
    rotations: tuple[float, ...]
    harmonic: Harmonic | None
    indicators: dict[str, float]
    """The chance that each one's own red noise shows so much of this period."""
    seasons: coherence.Subsets | None = None
    growth: tuple[Array, Array] | None = None
    """Numbers of first points, and the signal's gain in log likelihood from them."""
    red_gain: float | None = None
    """Its gain if a white null is allowed red noise, where the data ask for that."""
    instruments: coherence.Subsets | None = None


def nearest_harmonic(time: Array, period: float, rotations: Sequence[float]) -> Harmonic | None:
    """Spots at other latitudes, and their decay, spread a harmonic over a band."""
    if not len(rotations):
        return None
    span, options = float(np.ptp(time)), []
    shifts = window_peaks(evened(time), 1 / period + HARMONICS / min(rotations))[0]
    for rotation in rotations:
        for order in range(1, HARMONICS + 1):
            width = max(max(0.1, 0.03 * order) / rotation, 1 / span)
            # The copies of the weak high harmonics would cover much of the axis for little cause.
            for shift in [0.0, *(shifts[shifts > 1 / rotation] if order <= 4 else ())]:
                copies = np.abs(shift + np.array([-order, order]) / rotation)
                distance = float(np.abs(1 / period - copies).min() / width)
                options.append(Harmonic(rotation, order, float(shift), distance))
    return min(options, key=lambda x: (x.distance > 1 or x.shift > 0, x.distance))


def indicator_series(data: RVData) -> dict[str, RedSeries]:
    """Every other column, by night: airmass can betray a signal too. Velocities cannot."""
    data = data.bin_nightly() if count_nights(data.time) >= 2 * _FEWEST else data
    names = [name for name in data.indicators if not mentions_velocity(name)]
    return {name: x for name in names if (x := as_series(data, name, _FEWEST))}


def in_indicators(series: dict[str, RedSeries], period: float) -> dict[str, float]:
    """For each, the chance of so strong a sinusoid anywhere on this peak."""
    return {name: chance_of(one, period) for name, one in series.items()}


def steadiness(
    data: RVData, series: Array, others: Array, wave: Array, fit: LinearFit, period: float
) -> dict[str, Any]:
    """The last four fields of `Diagnostics`, for a signal's two columns (2, N) in a series (N,).

    ``others`` (P, N) are the other linear terms, and ``fit`` gives the noise.
    """
    deviation, red_gain = np.sqrt(fit.scale[0]), None
    if isinstance(fit.covariance, Diagonal):
        red = RedSeries(data.time, series, others, fit.covariance.variance[0])
        red_gain = red.gain(wave) if red.redness(wave) > _RED else None
    scaled = series / deviation, others, fit.covariance, wave / deviation
    return {
        "seasons": coherence.seasons(data.time, *scaled, period),
        "growth": coherence.growth(*scaled),
        "red_gain": red_gain,
        "instruments": coherence.instruments(data.time, *scaled, period, data.instrument),
    }


FALSE_FLAG = 0.01
"""How often a test below may doubt a steady planet."""

_FADED = 1.0  # standard deviations that a signal has lost since it was at its clearest
_CLEAR_LAG = 3.0  # standard errors, at which two instruments are named as out of phase


def _copies(time: Array, frequency: float, source: float) -> bool:
    """Whether the sampling copies the source there, apart from the source's own peak."""
    apart = abs(frequency - source) > 1.5 / np.ptp(time)
    return bool(apart and likeness_near(evened(time), frequency, source) > STRONG)


def alias(
    time: Array, period: float, earlier: Sequence[float], aliases: Sequence[tuple[float, ...]]
) -> str:
    """A peak whose copy fits about as well, or a copy of an earlier signal or of a slow drift."""
    span = float(np.ptp(time))
    found = [words.aliases(aliases)] if aliases else []
    found += [words.copy_of(other) for other in earlier if _copies(time, 1 / period, 1 / other)]
    near = 1 / period + np.linspace(-1, 1, 11) / span
    if period > span:
        found.append(words.LONGER_THAN_SPAN)
    elif period < span / 2 and window(evened(time), near).max() > STRONG:
        found.append(words.COPY_OF_DRIFT)
    return "; ".join(found)


def orbit_harmonic(time: Array, period: float, earlier: Sequence[float]) -> str:
    """What a sinusoid leaves of an earlier signal's eccentric orbit, or of its changing shape."""
    span = float(np.ptp(time))
    for other in earlier:
        if abs(1 / period - 1 / other) <= 1.5 / span:
            return words.unresolved_from(other)
        # An orbit's harmonics weaken with their order, so the high ones come late in a search.
        for order in range(2, len(earlier) + 4):
            itself = abs(1 / period - order / other) <= 0.5 / span
            if itself or (order <= 4 and _copies(time, 1 / period, order / other)):
                return words.harmonic_of_signal(other, order, not itself)
            if order <= 4 and abs(order / period - 1 / other) <= 0.5 / span:
                return words.fundamental_of(other, order)
    return ""


def rotation_harmonic(evidence: Diagnostics) -> str:
    """Within the band of a harmonic of the rotation, or of its copy."""
    if (near := evidence.harmonic) is None or near.distance > 1:
        return ""
    return words.harmonic_of_rotation(near.rotation, near.order, near.shift)


def in_indicator(evidence: Diagnostics) -> str:
    """The indicators that show the period, with allowance for how many were tried."""
    chances = evidence.indicators
    names = [name for name in chances if chances[name] * len(chances) < FALSE_FLAG]
    return words.also_in(names) if names else ""


def unsteady(evidence: Diagnostics, is_peak: bool = True) -> str:
    """An amplitude or phase that changes between seasons, or a peak that later points weaken."""
    if evidence.seasons is None or evidence.growth is None:
        return ""
    if evidence.seasons.p_value < FALSE_FLAG:
        return words.changes_with_season(evidence.seasons.p_value)
    counts, gains = evidence.growth
    if is_peak and np.sqrt(2 * gains.max()) - np.sqrt(2 * gains[-1]) > _FADED:
        return words.fades_after(int(counts[gains.argmax()]))
    return ""


def instruments_differ(evidence: Diagnostics) -> str:
    """An amplitude or phase that differs between instruments, as when their clocks do."""
    if (found := evidence.instruments) is None or not found.p_value < FALSE_FLAG:
        return ""
    ahead = np.angle(np.exp(1j * (found.phase[:, None] - found.phase)))
    error = np.hypot(found.phase_error[:, None], found.phase_error)
    pair = np.unravel_index(np.nan_to_num(ahead / error).argmax(), ahead.shape)
    if not ahead[pair] > _CLEAR_LAG * error[pair]:
        return words.differs_by_instrument(found.p_value)
    lag = np.array([ahead[pair], error[pair]]) * evidence.period / (2 * np.pi)
    first, second = (found.names[i] for i in pair)
    return words.instrument_ahead(found.p_value, first, second, *lag)


def red_noise(evidence: Diagnostics, needed: float) -> str:
    """A white null is wrong for these data, and under red noise the gain is less than needed."""
    return words.RED_NOISE if evidence.red_gain is not None and evidence.red_gain < needed else ""
