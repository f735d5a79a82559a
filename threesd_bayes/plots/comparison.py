"""`plot_comparison`: how the modes differ, and which parameter makes them."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.drivers import draw_correlations, draw_driver
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.plots.stored import StoredResult
from threesd_bayes.results.difference import difference

_HEIGHT = 6.4  # inches


@for_each_step
def plot_comparison(
    idata: InferenceData, *, ax: Axes | Sequence[Axes] | Array | None = None
) -> Axes | Array:
    """Plot each mode's survival curve, and the parameter that makes prior and posterior differ.

    The first panel is `plot_pvalues`. The second has the prior and posterior draws of the parameter
    that `explain` names. The empirical mode stands in for a posterior mode that was not run.

    Where the p-values agree, or no parameter stands out from chance, the second panel names no
    cause. It then has Spearman's correlation, over the draws, of the 10 strongest parameters with
    the draw's p-value. Where a quarter of those p-values are tied, as at 0, the share of the draw's
    replicates above the pooled 10% level stands in, and the label says so. Parameters of no effect
    all stay in the grey band 95% of the time. A rank correlation misses an effect that is not
    monotonic, and either panel may credit a parameter with the effect of a correlated one.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`. A search gets the first panel for each tested step; pass one
        of its ``steps`` for both.
    ax : pair of matplotlib.axes.Axes, optional
        By default, those of a new figure. A single Axes gets the survival curves alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Or the single Axes that was given.
    """
    stored = StoredResult(idata)
    if ax is None:  # a grid for each, so that long names in one do not narrow the other
        figure = plt.figure(figsize=(style.WIDTH, _HEIGHT), layout="constrained")
        rows = figure.add_gridspec(2)
        ax = [figure.add_subplot(rows[row].subgridspec(1, 1)[0]) for row in range(2)]
    panels = style.panels(ax, _HEIGHT)
    plot_pvalues(idata, ax=panels[0])
    if len(panels) == 1:
        return panels[0]
    if (found := difference(idata)) and found.driver:
        draw_driver(panels[1], found.driver)
    else:
        draw_correlations(panels[1], stored)
    return np.array(panels)
