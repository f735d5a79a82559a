"""The parameters that bear on a p-value: under each mode, and in the tail."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import TICKDOWN
from matplotlib.ticker import LogLocator, MaxNLocator

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tails.draws import quantiles
from threesd_bayes.plots import style
from threesd_bayes.results.tails import Tails

_SHOWN = 3
_MOST_BINS = 20
_STRETCHED = 10
"""A positive parameter whose draws span this factor gets a logarithmic scale."""
_HEIGHT = 0.68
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
        tops = _HEIGHT * heights - row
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
    ax.set_yticks(_HEIGHT / 2 - np.arange(len(names)), labels, fontsize="small", **upright)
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
