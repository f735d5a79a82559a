"""The result of `compare`: each null's p-values, and how well it predicts."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.core.pvalue import PValue
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import REACH
from threesd_bayes.results.comparison import Comparison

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
