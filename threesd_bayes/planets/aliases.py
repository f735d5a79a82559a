"""The periods that a sampling confuses with that of a peak.

Every test, and the posterior of the orbits, weighs those that `rival_periods` finds.
"""

from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit, chi_square
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.grid import likeness
from threesd_bayes.core.periodogram.power import Whitened, periodogram
from threesd_bayes.planets.orbit_fit import rescaled

PEAK = 0.5
"""In cycles over the span: how far a peak reaches on each side."""
LOWEST = 0.2
"""In cycles over the span: periods go up to five spans, where an orbit is only a trend."""
LIKE = 0.3
"""A period counts as an alias if the sampling makes it this much like the peak's."""
DECISIVE = float(np.log(100))
"""The logarithm of the odds that settle between two periods."""
FAR_LONGER = 10
"""A period this many times another's has the ratio as prior odds, as if all octaves were alike."""

_APART = 0.7
"""In cycles over the span. A copy can lie within a clean peak's width; nearer, the fit decides."""
_MIMICRY = 0.25
"""An alias takes up at least this share as much of the fitted signal as its own period does. Any
other peak is another signal, however high it is."""
NEGLIGIBLE = 15.0
"""In log probability below the best: a weight of 3e-7, which leaves room for a rough estimate."""
_TIE = 0.02
"""Statistics this close are equal, since that is the tolerance of a fit."""


class Alias(NamedTuple):
    """A period that the data cannot tell from the peak's."""

    period: float
    """In days."""
    behind: float
    """How far it trails the peak, in the test's own measure."""
    probability: float = np.nan
    """Its share of the evidence for a planet, if the test gives one."""


def reach_of_peak(frequency: Array | float, span: float) -> Array:
    """How far a planet's peak reaches on each side, in cycles per day: no other planet lies there.

    A long period has a sixth of its frequency, where the full width would span octaves.
    """
    return np.minimum(PEAK / span, frequency / 6)


def rival_periods(
    fit: LinearFit, waves: TrigTable, log_prior: Array, own: float, signal: Array | None
) -> tuple[Array, Array]:
    """The nodes of a grid that could take the place of the peak at the frequency ``own``.

    ``fit`` is that of one series with the peak left in, and ``log_prior`` (F,) is each node's. A
    rival's sinusoid fits not far worse than the peak's, with the scale of the noise free. Given the
    peak's ``signal`` (N,), it must also mimic that.

    Gives which nodes (F,) are rivals, and one node to a peak's width among those, the most probable
    first and without the peak's own. An eccentric orbit need not lie where a sinusoid fits best, so
    a broad peak gives several.
    """
    grid, span = waves.frequency, float(np.ptp(waves.time))
    # A periodogram's second value is the power of a training series: here, of the signal.
    training = None if signal is None else signal[None, None]
    (power,), (mimicry,) = periodogram(Whitened(), fit, waves, training, False)
    total, gaps = chi_square(fit.innovations) / fit.scale, np.abs(grid - own)
    # The largest share of its power that a sinusoid loses by lying between two nodes:
    lost = min((np.pi / 2 * span * np.ptp(grid) / len(grid)) ** 2, 0.5)
    at_least, at_most = (rescaled(power / share, total) + log_prior for share in (1, 1 - lost))
    on_peak = gaps <= max(PEAK / span, gaps.min())
    likely = at_most > at_least[on_peak].max() - NEGLIGIBLE
    if signal is not None:
        likely &= mimicry >= _MIMICRY * mimicry[on_peak].max()

    nodes = np.flatnonzero(likely & (gaps > _APART / span))
    nodes, tops = nodes[np.argsort(grid[nodes])], []
    free, near = (
        np.ones(len(nodes), dtype=bool),
        grid[nodes, None] + [-_APART / span, _APART / span],
    )
    ends = np.searchsorted(grid[nodes], near)
    for place in np.argsort(-at_least[nodes], kind="stable"):
        if free[place]:
            free[slice(*ends[place])] = False
            tops.append(place)
    return likely, nodes[tops]


def likeness_near(time: Array, frequency: Array | float, peak: float) -> Array:
    """From 0 to 1: how well the sampling copies a peak to the top of each of some others (...)."""
    near = np.add.outer(frequency, np.linspace(-0.3, 0.3, 7) / np.ptp(time))
    return likeness(time, near, peak).max(axis=-1)


def preferred(period: float, aliases: list[Alias]) -> tuple[float, list[Alias]]:
    """Of aliases that the data cannot tell apart, the one to report, and the others.

    It is the best fit, with two exceptions. Of exact copies it is the longest. And every long
    period has a copy near one day, where planets are rare: if each octave is equally likely to
    hold one, the odds on the longer are the ratio of the periods.
    """
    peaks = [(period, 0.0), *(alias[:2] for alias in aliases)]
    least = min(trail for _, trail in peaks)
    best = max(peak for peak in peaks if peak[1] <= least + _TIE)
    longer = [peak for peak in peaks if peak[0] >= FAR_LONGER * best[0]]
    chosen = max([best, *longer], key=lambda peak: np.log(peak[0]) - peak[1])
    others = [Alias(other, trail - chosen[1]) for other, trail in peaks if other != chosen[0]]
    return chosen[0], sorted(others, key=lambda peak: peak[1])
