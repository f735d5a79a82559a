"""`plot_comparison`: how the modes differ, and which parameters make them."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.drivers import draw_drivers
from threesd_bayes.plots.statistic import statistic_axis
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.plots.stored import StoredResult


def _draw_distributions(ax: Axes, stored: StoredResult) -> None:
    statistics = {mode: stored.per_draw(mode) for mode in stored.modes}
    bins = int(np.clip(np.sqrt(min(x.size for x in statistics.values())), 10, 40))
    edges, keys = statistic_axis(ax, stored, bins + 1), []
    for mode, values in statistics.items():
        shares, line = np.histogram(values, edges)[0] / values.size, style.mode_line(mode)
        ax.plot((edges[1:] + edges[:-1]) / 2, shares, gid=f"null {mode}", **line)
        keys.append(style.key(stored.quote(mode), **line))
    keys.append(style.mark_observed(ax, stored.statistic, f"t = {stored.statistic:.4g}"))
    ax.set(ylim=(0, None), ylabel="Share of replicates")
    style.legend_above(ax, keys + [style.key(remark) for remark in stored.remarks], columns=2)


@for_each_step
def plot_comparison(
    idata: InferenceData, *, ax: Axes | Sequence[Axes] | Array | None = None
) -> Axes | Array:
    """Plot each mode's null distribution of the statistic, and the parameters that drive it.

    The second panel has Spearman's correlation, over the draws, of the 10 strongest parameters
    with the draw's p-value. Where a quarter of those p-values are tied, as at 0, the share of the
    draw's replicates above the pooled 10% level stands in, and the label says so. Parameters of
    no effect all stay in the grey band 95% of the time. A rank correlation misses an effect that
    is not monotonic, and credits a parameter with the effect of one that it is correlated with.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`.
    ax : pair of matplotlib.axes.Axes, optional
        By default, those of a new figure. A single Axes gets the distributions alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Or the single Axes that was given.
    """
    stored = StoredResult(idata)
    panels = style.panels(ax, 6.4)
    _draw_distributions(panels[0], stored)
    if len(panels) == 1:
        return panels[0]
    draw_drivers(panels[1], stored)
    return np.array(panels)
