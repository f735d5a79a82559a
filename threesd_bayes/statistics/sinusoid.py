"""The data's peak as a circular orbit, for every test but the Bayes factor: its fit and aliases."""

from functools import cache

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.planets.aliases import DECISIVE, FAR_LONGER, PEAK, Alias, rival_periods
from threesd_bayes.planets.likelihood_ratio import (
    TrialFrequencies,
    frequency_bounds,
    refitted_gains,
)
from threesd_bayes.planets.system import Companion, PlanetPriors
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.ratio import LikelihoodRatio

_NEIGHBOUR = 1.1
"""In cycles over the span. A grid with no other node this near does not search around the peak."""
_REFITTED = 12
"""How many copies get a refit of the noise. The others are too low under the null's to matter."""
_AROUND = 0.25
"""In cycles over the span: how far a divisor may move a copy's highest node."""


@cache
def circular() -> PlanetPriors:
    """The priors that make an orbit a sinusoid."""
    return PlanetPriors.of(BayesFactor(eccentricity=0))


def sinusoid_at(detector: Detector, peak: float) -> SystemFit:
    """The best sinusoid on the peak at a frequency, within what was searched.

    A signal inflates the noise that was fitted without it, so the noise is fitted again.
    """
    searched, span = detector.periodogram.searched_frequency, detector.span
    near = searched[np.abs(searched - peak) <= _NEIGHBOUR / span]
    ends = near.min(initial=peak), near.max(initial=peak)
    window = np.clip(ends, peak - PEAK / span, peak + PEAK / span)
    planet = Companion.at(peak, window, circular(), detector.data.time)
    with np.errstate(all="ignore"):  # the sinusoid may leave no noise to fit
        return detector.system_fit().with_planet_at(planet, thorough=False)


def _nodes(detector: Detector, peak: float, signal: Array, standardized: Array) -> Array:
    """The peak's node, then the highest node on each of the rivals of its signal (N,)."""
    periodogram = detector.periodogram
    frequency, searched = periodogram.frequency, periodogram.searched
    nodes = [np.abs(frequency - peak).argmin()]
    prior = np.where(searched, 0, -np.inf)
    tops = rival_periods(detector.optimum.fit, periodogram.waves, prior, peak, signal)[1]
    for top in frequency[tops[:_REFITTED]]:
        near = np.flatnonzero(searched & (np.abs(frequency - top) <= _AROUND / detector.span))
        nodes.append(near[standardized[near].argmax()])
    return np.array(nodes)


def aliases(detector: Detector, peak: float, signal: Array, standardized: Array) -> list[Alias]:
    """The aliases of a peak's signal (N,), best first, with how far each trails in the test.

    The likelihood ratio decides, whatever the test: a strong signal inflates the noise of its own
    periodogram, where its aliases then look nearly as high. Only noise from a training sample is
    safe from that, so there the standardized power (F,) decides.
    """
    periodogram, time, optimum = detector.periodogram, detector.time, detector.optimum
    nodes = _nodes(detector, peak, signal, standardized)
    if len(nodes) == 1:
        return []
    grid = periodogram.frequency
    low, high = frequency_bounds(grid, periodogram.searched, float(np.ptp(time)))
    frequency, gain, measure = grid[nodes], standardized[nodes], standardized[nodes]
    if detector.training is None:
        series = detector.data.rv[None, None]
        trials = TrialFrequencies(0 * nodes, grid[nodes], low[nodes], high[nodes])
        found = refitted_gains(detector.optimizer, time, series, optimum, trials)
        frequency, gain = found.frequency, found.gain
        if isinstance(test := detector.statistic, LikelihoodRatio):
            measure = gain + test.ratio.weight(frequency)
    ratio = frequency[0] / frequency
    behind = gain[0] - gain - np.log(np.where(ratio >= FAR_LONGER, ratio, 1))
    close = [i for i in np.argsort(-measure) if i and behind[i] < DECISIVE]
    return [Alias(float(1 / frequency[i]), float(measure[0] - measure[i])) for i in close]
