"""Marks on a period axis for what else can make a peak: the star's rotation, and aliases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style

HARMONICS = np.arange(1, 7)
_DIGIT = 7  # points that a harmonic's number needs


def _in_view(ax: Axes, periods: Array) -> Array:
    low, high = ax.get_xlim()
    return (low < periods) & (periods < high)


def mark_rotation(ax: Axes, rotation_periods: Sequence[float]) -> list[Line2D]:
    """A numbered line at each harmonic in view, on axes whose limits are set; returns the keys."""
    periods = np.divide.outer(rotation_periods, HARMONICS).ravel()
    shown = _in_view(ax, periods)
    if not shown.any():
        return []
    periods, numbers = periods[shown], np.resize(HARMONICS, len(shown))[shown]
    top = ax.get_xaxis_transform()
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 0.7, "linestyle": (0, (1, 2))}
    ax.vlines(periods, 0, 0.92, transform=top, zorder=1, gid="rotation", **line)
    taken: list[float] = []
    for period, number in zip(periods, numbers, strict=True):
        place = top.transform((period, 0))[0] * 72 / ax.figure.dpi
        if all(abs(place - other) > _DIGIT for other in taken):
            taken.append(place)
            ax.text(period, 0.925, str(number), transform=top, ha="center", fontsize="small")
    given = ", ".join(f"{period:.3g}" for period in rotation_periods)
    return [style.key(f"harmonics of {given} d", **line)]


def mark_aliases(ax: Axes, periods: Array, heights: Array) -> list[Line2D]:
    """A diamond at each rival period (A,) in view; returns the keys."""
    if not (shown := _in_view(ax, periods)).any():
        return []
    diamond: dict[str, Any] = {"color": style.INK, "markerfacecolor": "white", "markersize": 5}
    diamond |= {"markeredgewidth": 0.7, "label": "its aliases", "gid": "aliases"}
    return ax.plot(periods[shown], heights[shown], "D", **diamond)
