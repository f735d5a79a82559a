"""`plot_comparison`: how the modes differ, and which parameter makes them."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.drivers import draw_tails
from threesd_bayes.plots.nulls import draw_p_values, draw_predictions
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.tails import Tails

_HEIGHT = 6.4  # inches


@for_each_step
def plot_comparison(
    idata: InferenceData, *, ax: Axes | Sequence[Axes] | Array | None = None
) -> Axes | Array:
    """Plot each mode's survival curve, and the parameters that bear on the p-value.

    The first panel is `plot_pvalues`. The second has a row for each of the first three parameters
    that matter in `sensitivity`, with three histograms: its prior, its posterior, and its values in
    the replicates that reach the data. The empirical mode stands in for a posterior that was not
    run. Each histogram is scaled to its own peak.

    A result of `compare` gets each null's p-values with their 90% intervals, and below them its
    leave-one-out score with the standard error of its distance from the best.

    Parameters
    ----------
    idata : InferenceData, Search or Comparison
        A search gets the first panel for each tested step; pass one of
        its ``steps`` for both.
    ax : pair of matplotlib.axes.Axes, optional
        By default, those of a new figure. A single Axes gets the survival curves alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Or the single Axes that was given.
    """
    if isinstance(idata, Comparison):
        panels = style.panels(ax, 2.2 + 0.9 * len(idata.loo), height_ratios=(3, 2))
        for draw, panel in zip((draw_p_values, draw_predictions), panels, strict=False):
            draw(panel, idata)
        return panels[0] if len(panels) == 1 else np.array(panels)
    tails = Tails.of(idata)
    if ax is None:  # a grid for each, so that long names in one do not narrow the other
        figure = plt.figure(figsize=(style.WIDTH, _HEIGHT), layout="constrained")
        rows = figure.add_gridspec(2)
        ax = [figure.add_subplot(rows[row].subgridspec(1, 1)[0]) for row in range(2)]
    panels = style.panels(ax, _HEIGHT)
    plot_pvalues(idata, ax=panels[0])
    if len(panels) == 1:
        return panels[0]
    draw_tails(panels[1], tails)
    return np.array(panels)
