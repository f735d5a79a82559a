"""Frequencies that a sampling confuses, from its window function, whatever the cadence."""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.trig import TrigTable, phasors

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
