"""The aliases of a peak that fit the data about as well as it does."""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import SAME_PEAK
from threesd_bayes.core.periodogram.window import STRONG, likeness_on_grid, summits
from threesd_bayes.planets.aliases import Alias
from threesd_bayes.planets.likelihood_ratio import (
    TrialFrequencies,
    frequency_bounds,
    held_gains,
    refitted_gains,
)
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.ratio import LikelihoodRatio

DECISIVE = float(np.log(100))
"""The difference in log likelihood that settles between two periods."""
FAR_LONGER = 10
"""A period this many times another's has the ratio as prior odds, as if all octaves were alike."""

_REFITTED = 12
"""How many copies get a refit of the noise. The others are too low under the null's to matter."""
_MOST_COPIES, _MOST_ENTRIES = 200, 2**22
"""Limits on the copies that are looked at, and on copies times epochs, to bound the memory."""
_LIKE = 0.8 * STRONG
"""How well a copy must mimic the peak. The margin is for a summit that falls between nodes."""
_APART = 0.7
"""In cycles over the span. A copy can lie within a clean peak's width; nearer, the fit decides."""
_AROUND = 0.25
"""In cycles over the span: how far noise may move a copy's highest node from the window's."""


def _copies(detector: Detector, peak: float, standardized: Array) -> Array:
    """The peak's node, then the highest node on each of its copies by the window function."""
    periodogram, span = detector.periodogram, detector.span
    frequency, searched = periodogram.frequency, periodogram.searched
    like = np.where(searched, likeness_on_grid(periodogram.waves, peak), 0)
    tops = summits(frequency, like, SAME_PEAK / span)
    tops = tops[(like[tops] >= _LIKE) & (np.abs(frequency[tops] - peak) > _APART / span)]
    nodes = [np.abs(frequency - peak).argmin()]
    for top in tops[: min(_MOST_ENTRIES // len(detector.data), _MOST_COPIES)]:
        near = np.flatnonzero(searched & (np.abs(frequency - frequency[top]) <= _AROUND / span))
        nodes.append(near[standardized[near].argmax()])
    return np.array(nodes)


def aliases(detector: Detector, peak: float, standardized: Array) -> list[Alias]:
    """The peak's aliases, best first: each period in days, and how far it trails in the test.

    The likelihood ratio decides, whatever the test: a strong signal inflates the noise of its own
    periodogram, where its aliases then look nearly as high. Only noise from a training sample is
    safe from that, so there the standardized power (F,) decides.
    """
    periodogram, time, optimum = detector.periodogram, detector.time, detector.optimum
    nodes = _copies(detector, peak, standardized)
    if len(nodes) == 1:
        return []
    grid = periodogram.frequency
    low, high = frequency_bounds(grid, periodogram.searched, float(np.ptp(time)))

    def trials(nodes: Array) -> TrialFrequencies:
        return TrialFrequencies(
            np.zeros(len(nodes), dtype=int), grid[nodes], low[nodes], high[nodes]
        )

    held = held_gains(time, optimum, trials(nodes)).gain
    nodes = nodes[np.append(0, 1 + np.argsort(-held[1:])[:_REFITTED])]
    frequency, gain, measure = grid[nodes], standardized[nodes], standardized[nodes]
    if detector.training is None:
        series = detector.data.rv[None, None]
        found = refitted_gains(detector.optimizer, time, series, optimum, trials(nodes))
        frequency, gain = found.frequency, found.gain
        if isinstance(test := detector.statistic, LikelihoodRatio):
            measure = gain + test.ratio.weight(frequency)
    ratio = frequency[0] / frequency
    behind = gain[0] - gain - np.log(np.where(ratio >= FAR_LONGER, ratio, 1))
    close = [i for i in np.argsort(-measure) if i and behind[i] < DECISIVE]
    return [Alias(float(1 / frequency[i]), float(measure[0] - measure[i])) for i in close]
