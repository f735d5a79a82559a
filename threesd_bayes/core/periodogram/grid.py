"""The default frequency grid, and what a sampling allows."""

from collections.abc import Callable

import numpy as np

from threesd_bayes.core.arrays import Array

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
        raise ValueError(
            f"A grid of {count:,} frequencies is past the limit of {MOST_FREQUENCIES:,}, and would "
            f"need about {count * _BYTES_PER_FREQUENCY / 1e9:.1f} GB. Pass a shorter frequency=, "
            "and check that the times are in days."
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
