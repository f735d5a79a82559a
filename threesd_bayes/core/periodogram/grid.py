"""What a sampling allows: the default frequency grid, and the frequencies that it confuses."""

from collections.abc import Callable

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import TrigTable, phasors
from threesd_bayes.words.notice import OptionError

OVERSAMPLING = 5
"""Frequencies of the default grid to one peak width, which is 1 / span."""

SAME_PEAK = 0.51
"""Neighbouring frequencies at most ``SAME_PEAK / span`` apart sample the same peak.

That is half a peak width, and a little more so that rounding cannot split a grid of that very step.
"""

WIDEST_STEP = 1.1
"""In peak widths: a grid with wider steps can miss a peak altogether. The Fourier frequencies of a
regular series are just under 1 apart."""

PEAK_REACH = WIDEST_STEP / 2
"""In peak widths: every frequency in the range of a sound grid has a node this near."""

MOST_LISTED = 6
"""So few frequencies are a list, and cover no range."""

# Cycles per day. The grid always holds the first daily aliases, and periods down to half a day.
# It stops at six hours, below almost any orbit, unless the points are denser than that on average.
_LOWEST_TOP, _USUAL_TOP = 2.0, 4.0
_SPARSEST_LATTICE = 100  # steps in a typical gap; a finer lattice is only the rounding of the times
MOST_FREQUENCIES = 3_000_000
_BYTES_PER_FREQUENCY = 300


def require_grid_within_limits(count: int) -> None:
    """Refuse a grid that would not fit in memory."""
    if count > MOST_FREQUENCIES:
        raise OptionError(
            f"A grid of {count:,} frequencies is past the limit of {MOST_FREQUENCIES:,}, and would "
            f"need about {count * _BYTES_PER_FREQUENCY / 1e9:.1f} GB. Pass a shorter frequency=, "
            "and check that the times are in days.",
            "frequency",
        )


def lattice_step(time: Array, tolerance: float = 1e-6) -> float | None:
    """The shortest gap, if every epoch lies on a regular lattice of that step."""
    gaps = np.diff(np.unique(time))
    steps = np.rint(gaps / gaps.min())
    step = float(gaps.sum() / steps.sum())
    drift = np.abs(np.cumsum(gaps / step - steps)).max()
    return step if drift <= tolerance and np.median(steps) < _SPARSEST_LATTICE else None


def default_frequency(time: Array, check: Callable[[int], object] = int) -> Array:
    """Frequencies in cycles per day, from one cycle over the span, five to a peak width.

    The grid reaches 2 per day. Where the median gap resolves more it goes on, to 4 per day or to
    two cycles per point, whichever is higher. On a regular lattice it stops at the Nyquist
    frequency, beyond which every peak is an exact copy of a lower one. ``check`` is shown the size
    before the grid is made.
    """
    span = float(time[-1] - time[0])
    resolved = 0.5 / np.median(np.diff(np.unique(time)))
    highest = max(_LOWEST_TOP, min(resolved, max(_USUAL_TOP, 2 * len(time) / span)))
    if (step := lattice_step(time)) is not None:
        highest = min(highest, 0.5 / step)
    count = max(int(highest * span * OVERSAMPLING), OVERSAMPLING)
    check(count + 1 - OVERSAMPLING)
    return np.arange(OVERSAMPLING, count + 1) / (OVERSAMPLING * span)


STRONG = 0.5
"""A window this high makes a copy with a quarter of the power, which noise can lift to the top."""

_STEP = 0.1  # peak widths: fine enough for a parabola through three nodes to find the top


def window(time: Array, frequency: Array) -> Array:
    """The amplitude of the spectral window at a few frequencies: 1 at zero, and at exact copies."""
    return np.abs(phasors(time - time[0], np.asarray(frequency)[..., None]).mean(axis=-1))


def likeness(time: Array, first: Array | float, second: Array | float) -> Array:
    """From 0 to 1: how well a sinusoid at one frequency mimics one at the other."""
    return np.maximum(window(time, np.subtract(first, second)), window(time, np.add(first, second)))


def likeness_on_grid(waves: TrigTable, frequency: float) -> Array:
    """`likeness` (F,) of one frequency to each of a grid."""
    wave = phasors(waves.time, np.array(frequency))
    series, out = np.stack([wave.real, wave.imag]), np.empty(len(waves.frequency))
    for place, tile in waves.summing_tiles(len(series)):
        (cc, cs), (sc, ss) = tile.sums(series)
        out[place] = np.maximum(np.hypot(cc + ss, sc - cs), np.hypot(cc - ss, sc + cs))
    return out / len(waves.time)


def summits(frequency: Array, height: Array, width: float) -> Array:
    """The indices of the nodes that top their neighbours within ``width``, highest first."""
    order = np.argsort(frequency)
    apart, ranked = np.diff(frequency[order]) > width, height[order]
    rises, falls = apart | (ranked[1:] > ranked[:-1]), apart | (ranked[:-1] >= ranked[1:])
    tops = order[np.append(True, rises) & np.append(falls, True)]
    return tops[np.argsort(-height[tops], kind="stable")]


def summit_above(frequency: Array, height: Array, width: float) -> Array:
    """For each node (F,), the index of the one among the `summits` that a climb from it reaches."""
    order = np.argsort(frequency)
    apart, ranked = np.diff(frequency[order]) > width, height[order]
    up = np.append(~apart & (ranked[1:] > ranked[:-1]), False)
    down = np.append(False, ~apart & (ranked[:-1] >= ranked[1:]))
    goal = np.arange(len(order)) + np.where(up, 1, -1 * down)
    while (goal != (further := goal[goal])).any():
        goal = further
    return order[goal][np.argsort(order)]


def window_peaks(time: Array, highest: float, least: float = STRONG) -> tuple[Array, Array]:
    """The frequencies up to ``highest`` at which the window peaks, and its heights there.

    The strongest comes first. The peak at zero is left out, and any lower than ``least``.
    """
    step = _STEP / float(np.ptp(time))
    frequency = np.arange(int(highest / step) + 3) * step
    height = likeness_on_grid(TrigTable(time, frequency), 0.0)
    tops = summits(frequency, height, 2 * step)
    tops = tops[(tops > 0) & (tops < len(frequency) - 1) & (height[tops] >= least)]
    before, here, after = height[tops - 1], height[tops], height[tops + 1]
    peaks = frequency[tops] + step * (before - after) / (2 * (before + after - 2 * here))
    return peaks, window(time, peaks)
