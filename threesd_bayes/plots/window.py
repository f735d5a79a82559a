"""`plot_window`: the spectral window of the sampling."""

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.spectrum import draw_spectrum
from threesd_bayes.plots.steps import first_tested
from threesd_bayes.plots.stored import StoredResult

_OVERSAMPLING = 10
_MOST = 4_000_000  # frequencies
_BLOCK = 1000  # epochs at a time, to bound the memory


def _window(time: Array, highest: float) -> tuple[Array, Array]:
    """Frequencies (F,) from one cycle over the span, and the window's power there."""
    step = 1 / (_OVERSAMPLING * np.ptp(time))
    count = int(np.clip(highest / step, 10 * _OVERSAMPLING, _MOST))
    # A frequency is a coarse plus a fine part, so that all the sums are one matrix product.
    fine = np.arange(int(np.sqrt(count)) + 1)
    sums = np.zeros((len(fine), len(fine)), dtype=complex)
    for start in range(0, len(time), _BLOCK):
        turn = 2j * np.pi * step * (time[start : start + _BLOCK] - time[0])
        sums += np.exp(np.outer(fine * len(fine), turn)) @ np.exp(np.outer(turn, fine))
    index = np.arange(_OVERSAMPLING, count + 1)
    return index * step, np.abs(sums.ravel()[index] / len(time)) ** 2


def plot_window(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot the window function, ``|mean(exp(2 pi i f t))|**2``, and the observed period.

    A peak of the window at a frequency w copies a signal at f to ``|f - w|`` and ``f + w``. The
    window has its own grid, from one cycle over the span to the highest frequency of the search
    or 2.1 per day, whichever is higher, in at most 4 million steps.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance` or `load`. Of a search, the first peak is marked.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With periods in days along x.
    """
    stored = StoredResult(first_tested(idata))
    highest = max(1.05 * float(stored.group("periodogram")["frequency"].max()), 2.1)
    frequency, power = _window(stored.group("constant_data")["time"].values, highest)
    ax = style.axes(ax, 2.6)
    draw_spectrum(ax, frequency, power, np.ones(len(power), dtype=bool))
    low, high = ax.get_xlim()
    observed = style.mark_observed(ax, stored.period, f"peak at {stored.period:.5g} d")
    observed.set(color=style.GREY, linestyle="--")
    ax.set_xlim(min(low, stored.period / 1.1), max(high, stored.period * 1.1))
    ax.set(ylim=(0, 1.1 * power.max()), ylabel="Window power")
    style.legend_above(ax, [observed])
    return ax
