"""`plot_comparison`: how the modes differ and why, or how several nulls do."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import TICKDOWN
from matplotlib.ticker import LogLocator, MaxNLocator

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.draws import quantiles
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import REACH
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.tails import Tails

_SHOWN = 3
_MOST_BINS = 20
_STRETCHED = 10
"""A positive parameter whose draws span this factor gets a logarithmic scale."""
_HISTOGRAM = 0.68
"""Of a histogram, in rows. The rest holds the numbers of its scale."""
_NUMBER: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "top",
    "size": "small",
}
_TAIL: dict[str, Any] = {"color": style.INK, "linewidth": 1.0}


def _histogram(x: Array, weights: Array, narrowest: float) -> tuple[Array, Array]:
    """Heights of at most 1, and the edges of their bins."""
    low, high = quantiles(x, weights, [0.005, 0.995])  # not a stray one
    pad = max(narrowest - (high - low), 0) / 2
    bins = int(np.clip((weights @ weights) ** -0.5, 3, _MOST_BINS)) if not pad else 1
    heights, edges = np.histogram(x, bins, (low - pad, high + pad), weights=weights)
    return heights / heights.max(), edges


def _draw_row(ax: Axes, row: int, name: str, each: dict[str, tuple[Array, Array]]) -> None:
    """One parameter's histograms, on a scale of its own that runs from 0 to 1 on the axes."""
    ends = np.array(
        [quantiles(x, weights, [0.005, 0.05, 0.95, 0.995]) for x, weights in each.values()]
    )
    low, high = ends.min(), ends.max()
    stretched = low > 0 and ends[:, 2].max() > _STRETCHED * ends[:, 1].min()
    scale = np.log10 if stretched else np.asarray
    start, width = scale(low), scale(high) - scale(low) or 1.0
    for label, (x, weights) in each.items():
        heights, edges = _histogram(
            (scale(x.clip(low / 2) if stretched else x) - start) / width, weights, 0.01
        )
        line = _TAIL if label == "tail" else style.mode_line(label)
        tops = _HISTOGRAM * heights - row
        ax.stairs(tops, edges, baseline=-row, fill=True, **style.band(line["color"]))
        ax.stairs(tops, edges, baseline=-row, gid=f"{label} {name}", **line)

    ax.hlines(-row, -0.02, 1.02, color=style.GREY, linewidth=0.6)
    locator = (
        LogLocator(subs=(1, 3) if width < 3 else (1,), numticks=7) if stretched else MaxNLocator(5)
    )
    for tick in locator.tick_values(low, high):
        if low <= tick <= high:
            place = (scale(tick) - start) / width
            ax.plot(place, -row, marker=TICKDOWN, markersize=3, color=style.GREY)
            ax.annotate(f"{tick:.10g}", (place, -row), (0, -5), **_NUMBER)


def draw_tails(ax: Axes, tails: Tails) -> None:
    """A row for each parameter that matters most; for the nearest to that, if none does."""
    if not tails.pair:
        remark = "No parameters were drawn."
        ax.text(0.5, 0.5, remark, transform=ax.transAxes, ha="center", va="center")
        ax.set_axis_off()
        return
    influential = tails.influential()
    names = influential[:_SHOWN] or list(tails.shifts)[:1]
    for row, name in enumerate(names):
        _draw_row(ax, row, name, tails.distributions(name))
    ax.set(xlim=(-0.04, 1.04), ylim=(1 - 1.09 * len(names), 0.75), xticks=[])
    labels = [style.literal(name).replace("[", "\n[") for name in names]
    upright: dict[str, Any] = {"rotation": 90, "va": "center"} if len(names) == 1 else {}
    ax.set_yticks(_HISTOGRAM / 2 - np.arange(len(names)), labels, fontsize="small", **upright)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)

    keys = [style.key(mode, **style.mode_line(mode)) for mode in tails.pair]
    if tails.leading is None:
        keys.append(style.key("no replicate reaches the data"))
    else:
        keys.append(style.key(f"{tails.leading} replicates that reach the data", **_TAIL))
        keys += [style.key("no parameter stands out")] * (not influential)
    keys += [style.key(f"{_SHOWN} of {len(influential)} that matter")] * (len(influential) > _SHOWN)
    style.legend_above(ax, keys, columns=2)


_DEEPEST = 1e-12
"""A longer axis would crowd the p-values that decide anything."""
_OPEN: dict[str, Any] = {"markerfacecolor": "white"}


def _rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), [style.literal(x) for x in labels], fontsize="small")
    ax.set_ylim(len(labels) - 0.5, -0.5)
    for row in range(1, len(labels)):
        ax.axhline(row - 0.5, color=style.PALE, linewidth=0.4)


def _draw_p(ax: Axes, p: PValue, height: float, marker: dict[str, Any], gid: str) -> None:
    value = max(p.value, _DEEPEST)
    if p.is_bound or p.value < _DEEPEST:
        marker = marker | {"marker": "<", "markersize": 6}
    else:
        ends = np.minimum(value * np.exp(np.array([-REACH, REACH]) * p.mcse / p.value), 1)
        ax.plot(ends, [height] * 2, color=marker["color"], linewidth=0.8)
    ax.plot(value, height, gid=gid, **marker)


def draw_p_values(ax: Axes, found: Comparison) -> None:
    """A row for each null that detects: its own p-values, and the worst under another generator."""
    worst, values = found.worst_case, found.p_values
    modes = list(next(iter(values.values())))
    for row, name in enumerate(worst.index):
        for place, mode in enumerate(modes):
            height, marker = row + 0.22 * (place - (len(modes) - 1) / 2), style.mode_marker(mode)
            each = {g: own[mode] for (g, d), own in values.items() if d == name and mode in own}
            own = each.pop(name, None)
            if each:
                other = max(each.values(), key=lambda p: p.log10)
                _draw_p(ax, other, height, marker | _OPEN, f"worst {name} {mode}")
            if own is not None:
                _draw_p(ax, own, height, marker, f"own {name} {mode}")
    _rows(ax, [f"{name}\n{period:.5g} d" for name, period in worst["period"].items()])
    ax.set(xscale="log", xlabel="p-value")
    ax.set_xlim(min(ax.get_xlim()[0] / 2, 0.005), 1.5)
    keys = [style.key(mode, **style.mode_marker(mode)) for mode in modes]
    plain = {"color": style.GREY, "linestyle": "none"}
    keys.append(style.key("worst other generator", marker="o", markersize=4, **plain | _OPEN))
    if any(p.is_bound or p.value < _DEEPEST for own in values.values() for p in own.values()):
        keys.append(style.key("upper bound", marker="<", **plain))
    style.legend_above(ax, keys + [style.key("partial run")] * found.partial, columns=2)


def draw_predictions(ax: Axes, found: Comparison) -> None:
    """Each null's leave-one-out score less the best, with the standard error of that."""
    loo = found.loo
    marker: dict[str, Any] = {"color": style.INK, "marker": "o", "markersize": 4, "linewidth": 0.8}
    rows = np.arange(len(loo))
    ax.errorbar(loo["elpd_diff"], rows, xerr=loo["elpd_diff_error"], linestyle="none", **marker)
    ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
    _rows(ax, loo.index.tolist())
    ax.set_xlabel("Leave-one-out score (elpd), less the best")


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
