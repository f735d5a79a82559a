"""Reasons to doubt that a signal is a planet of its own. Each gives its words, or none."""

from collections.abc import Sequence

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.window import STRONG, window
from threesd_bayes.planets.aliases import likeness_near
from threesd_bayes.studies.search.evidence import Diagnostics
from threesd_bayes.words import signals as words

FALSE_FLAG = 0.01
"""How often a test below may doubt a steady planet."""

_FADED = 1.0  # standard deviations that a signal has lost since it was at its clearest
_CLEAR_LAG = 3.0  # standard errors, at which two instruments are named as out of phase


def _copies(time: Array, frequency: float, source: float) -> bool:
    """Whether the sampling copies the source there, apart from the source's own peak."""
    apart = abs(frequency - source) > 1.5 / np.ptp(time)
    return bool(apart and likeness_near(time, frequency, source) > STRONG)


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
    elif period < span / 2 and window(time, near).max() > STRONG:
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
