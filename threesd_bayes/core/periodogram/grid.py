"""The default frequency grid, and what a sampling allows."""

from collections.abc import Callable

import numpy as np

from threesd_bayes.core.arrays import Array

OVERSAMPLING = 5


def lattice_step(time: Array, tolerance: float = 1e-6) -> float | None:
    """The shortest gap, if every epoch lies on a regular lattice of that step."""
    gaps = np.diff(np.unique(time))
    steps = np.rint(gaps / gaps.min())
    step = float(gaps.sum() / steps.sum())
    drift = np.abs(np.cumsum(gaps / step - steps)).max()
    return step if drift <= tolerance and np.median(steps) < 100 else None


def default_frequency(time: Array, check: Callable[[int], object] = int) -> Array:
    """Frequencies in cycles per day, from one cycle over the span, five to a peak width.

    The grid reaches 2 per day. Where the median gap resolves more it goes on, to 4 per day or to
    two cycles per point, whichever is higher. On a regular lattice it stops at the Nyquist
    frequency, beyond which every peak is an exact copy of a lower one. ``check`` is shown the size
    before the grid is made.
    """
    span = float(time[-1] - time[0])
    resolved = 0.5 / np.median(np.diff(np.unique(time)))
    highest = max(2.0, min(resolved, max(4.0, 2 * len(time) / span)))
    if (step := lattice_step(time)) is not None:
        highest = min(highest, 0.5 / step)
    count = max(int(highest * span * OVERSAMPLING), OVERSAMPLING)
    check(count + 1 - OVERSAMPLING)
    return np.arange(OVERSAMPLING, count + 1) / (OVERSAMPLING * span)
