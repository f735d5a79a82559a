"""An axis for the test statistic, which may lie far beyond every replicate."""

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import StoredResult


def statistic_axis(ax: Axes, stored: StoredResult, count: int) -> Array:
    """Make x span the replicates and the observed value; return even points over the former."""
    pooled = np.concatenate([stored.per_draw(mode).ravel() for mode in stored.modes])
    first, middle, high = np.quantile(pooled, [0.01, 0.5, 0.99])
    observed, last = stored.statistic, min(pooled.max(), 2 * high - middle)  # not a stray one
    if observed > middle > 0:  # nor a tail so heavy that it would squeeze the data into a corner
        last = min(last, 10 * observed)
    stretched = max(observed, last) > 5 * high or high > 30 * middle
    if stretched and min(middle, observed) > 0:
        first = max(first, middle / 100)
        ax.set_xscale("log")
        low, top = min(first, observed), max(last, observed)
        pad = (top / low) ** 0.05
        ax.set_xlim(low / pad, top * pad)
        points = np.geomspace(first, last, count)
    else:
        low, top = min(pooled.min(), observed), max(last, observed)
        pad = 0.05 * (top - low) or 1.0
        ax.set_xlim(low - pad, top + pad)
        points = np.linspace(pooled.min(), last, count)
    name = "ln B" if stored.is_bayes_factor else "Statistic t"
    ax.set_xlabel(f"{name}: {style.literal(stored.statistic_name)}")
    return points
