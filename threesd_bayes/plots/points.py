"""Observations, their outliers and a fitted curve, as every plot of velocities draws them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import DEFAULT_INSTRUMENT
from threesd_bayes.plots import style
from threesd_bayes.plots.curves import Curve
from threesd_bayes.plots.stored import Observations

_REACH = 0.5
"""Of the other points' range: an outlier further beyond it would squeeze them, so it is clipped."""
_MOST_SWINGS, _PALE = 120, "0.78"
"""A curve that crosses its own range more often than this leaves no gap between its strokes."""


def draw_points(
    ax: Axes, points: Observations, x: Array, y: Array, errors: Array, name: str
) -> list[Line2D]:
    """Observations (N,) in each instrument's style; returns an entry of the legend for each."""
    keys, size = [], float(np.clip(40 / np.sqrt(len(x)), 1.5, 4))
    unnamed = list(points.instruments) == [DEFAULT_INSTRUMENT]
    for index, (instrument, own) in enumerate(points.instruments.items()):
        marker: dict[str, Any] = style.series_marker(index) | {"markeredgewidth": 0.8}
        if index % 2:  # open and filled points differ in grey too
            marker["markerfacecolor"] = "white"
        if np.isfinite(errors[own]).any():
            ends = y[own] - errors[own], y[own] + errors[own]
            bars: dict[str, Any] = {"color": marker["color"], "linewidth": 0.6, "alpha": 0.6}
            ax.vlines(x[own], *ends, gid=f"{name} errors {instrument}", **bars)
        ax.plot(x[own], y[own], gid=f"{name} {instrument}", **marker)[0].set_markersize(size)
        keys.append(style.key("data" if unnamed else style.literal(instrument), **marker))
    return keys


def mark_outliers(ax: Axes, x: Array, y: Array, wild: Array) -> list[Line2D]:
    """Cross out the ``wild`` (N,) points, last of all. One far out goes on the edge."""
    if not wild.any():
        return []
    low, high = y[~wild].min(), y[~wild].max()
    reach = _REACH * (high - low)
    if (far := (y < low - reach) | (y > high + reach)).any():
        ax.set_ylim(y[~far].min() - reach / 2, y[~far].max() + reach / 2)
    bottom, top = ax.get_ylim()
    heights = y[wild].clip(bottom + 0.04 * (top - bottom), top - 0.04 * (top - bottom))
    cross: dict[str, Any] = {"color": style.INK, "markersize": 6, "markeredgewidth": 1.1}
    label = "outlier" + " (off the scale)" * bool(far.any())
    return ax.plot(x[wild], heights, "x", label=label, gid="outliers", zorder=4, **cross)


def draw_curve(ax: Axes, curve: Curve, label: str, name: str, width: float) -> Line2D:
    """A line in its band; returns the line, for the legend.

    One with so many swings that it would paint the panel black is drawn in pale grey.
    """
    x, middle, low, high = curve
    ax.fill_between(x, low, high, gid=f"{name} band", **style.band(style.INK))
    crowded = np.abs(np.diff(middle)).sum() > _MOST_SWINGS * np.ptp(middle)
    color = _PALE if crowded else style.INK
    return ax.plot(x, middle, color=color, linewidth=width, label=label, gid=name, zorder=1.5)[0]
