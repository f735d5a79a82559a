"""`plot_peak_periods`: the periods at which the null puts its highest peak."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import FEWEST
from threesd_bayes.plots.periodogram import mark_rotation
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.plots.stored import StoredResult

_BINS = 30


def _edges(periods: Array) -> Array:
    """Bins about even in the logarithm. None is empty of grid points, and no edge is on one."""
    periods = np.unique(periods)
    wanted = np.geomspace(periods[0], periods[-1], _BINS + 1)[1:-1]
    cuts = np.unique(np.searchsorted(periods, wanted))
    cuts = cuts[(cuts > 0) & (cuts < len(periods))]
    pad = (periods[-1] / periods[0]) ** (0.1 / _BINS) if len(periods) > _BINS else 1.05
    return np.r_[periods[0] / pad, np.sqrt(periods[cuts - 1] * periods[cuts]), periods[-1] * pad]


def _label(stored: StoredResult, mode: str, peaks: Array) -> str:
    span = np.ptp(stored.group("constant_data")["time"].values)
    if (np.abs(1 / peaks - 1 / stored.period) <= 0.5 / span).sum() < FEWEST:
        return mode
    ratio = stored.column(mode, "period_preference")
    return f"{mode}: {ratio:.1f}\N{MULTIPLICATION SIGN} at the peak"


@for_each_step
def plot_peak_periods(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot where the replicates' highest peaks fall, and the observed period.

    The grey area is what equal chances for every searched frequency would give. The bins are
    wider than a peak, so the legend adds how many times more often than by equal chances the null
    peaks within one peak width of the observed period, if at least 10 replicates do.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance` or `load`. A search takes and returns one Axes for each tested step.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With periods in days along x, and the share of the replicates in each bin along y.
    """
    stored = StoredResult(idata)
    grid = stored.group("periodogram")
    periods = 1 / grid["frequency"].values[grid["searched"].values.astype(bool)]
    edges = _edges(periods)

    def shares(values: Array) -> Array:
        return np.histogram(values, edges)[0] / values.size

    peaks = {mode: 1 / stored.per_draw(mode, "peak_frequency") for mode in stored.modes}
    ax, keys = style.axes(ax), list[Any]()
    for mode, values in peaks.items():
        ax.stairs(
            shares(values), edges, gid=f"peaks {mode}", baseline=None, **style.mode_line(mode)
        )
        keys.append(style.key(_label(stored, mode, values), **style.mode_line(mode)))
    area: dict[str, Any] = {"fill": True, "color": "#E6E6E6", "zorder": 0}
    keys.append(ax.stairs(shares(periods), edges, label="uniform", gid="uniform", **area))
    keys.append(style.mark_observed(ax, stored.period, f"peak at {stored.period:.5g} d"))

    style.period_axis(ax)
    floor = min(1 / values.size for values in peaks.values())
    ax.set(yscale="log", ylim=(floor / 2, 3), ylabel="Share of highest peaks")
    if len(edges) == 2:
        ax.set_xlim(edges[0] / 1.5, edges[1] * 1.5)
    style.legend_above(ax, keys + mark_rotation(ax, stored.rotation_periods))
    return ax
