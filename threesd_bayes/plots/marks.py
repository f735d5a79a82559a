"""Marks on a period axis for what else can make a peak: the star's rotation, and aliases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.core.periodogram.window import window_peaks
from threesd_bayes.plots import style

_NUMBERS = np.arange(1, HARMONICS + 1)
_DIGIT = 7  # points that a harmonic's number needs


def _in_view(ax: Axes, periods: Array) -> Array:
    low, high = ax.get_xlim()
    return (low < periods) & (periods < high)


def mark_rotation(ax: Axes, rotation_periods: Sequence[float]) -> list[Line2D]:
    """A numbered line at each harmonic in view, on axes whose limits are set; returns the keys."""
    periods = np.divide.outer(rotation_periods, _NUMBERS).ravel()
    shown = _in_view(ax, periods)
    if not shown.any():
        return []
    periods, numbers = periods[shown], np.resize(_NUMBERS, len(shown))[shown]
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


def mark_rotation_aliases(ax: Axes, rotation_periods: Sequence[float], time: Array) -> list[Line2D]:
    """A tick where the window's strongest peak copies each harmonic; returns the keys."""
    if not rotation_periods:
        return []
    harmonics = np.divide.outer(_NUMBERS, rotation_periods).ravel()
    strongest = window_peaks(time, 1 / ax.get_xlim()[0] + harmonics.max())[0][:1]
    copies = np.abs(np.add.outer([-strongest, strongest], harmonics)).ravel()
    periods = 1 / copies[copies > 0]
    if not len(periods := periods[_in_view(ax, periods)]):
        return []
    tick: dict[str, Any] = {"color": style.GREY, "markersize": 5, "markeredgewidth": 0.7}
    tick |= {"label": "their aliases", "gid": "rotation aliases"}
    heights = np.full(len(periods), 0.895)
    return ax.plot(periods, heights, "|", transform=ax.get_xaxis_transform(), **tick)


def mark_aliases(ax: Axes, periods: Array, heights: Array) -> list[Line2D]:
    """A diamond at each rival period (A,) in view; returns the keys."""
    if not (shown := _in_view(ax, periods)).any():
        return []
    diamond: dict[str, Any] = {"color": style.INK, "markerfacecolor": "white", "markersize": 5}
    diamond |= {"markeredgewidth": 0.7, "label": "its aliases", "gid": "aliases"}
    return ax.plot(periods[shown], heights[shown], "D", **diamond)
