"""`plot_pvalues`: the p-value as a function of the statistic."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import offset_copy
from scipy.ndimage import gaussian_filter1d

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tails.gev import GEV
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import FEWEST, REACH, relative_error
from threesd_bayes.plots.steps import for_each_step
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
    name = stored.symbol if stored.is_bayes_factor else "Statistic t"
    ax.set_xlabel(f"{name}: {style.literal(stored.statistic_name)}")
    return points


_CURVES = 30  # draws shown, over all modes
_NODES = 36
_DEEPEST = 1e-16  # a longer axis would flatten the counted curves
_RUNGS: dict[str, Any] = {"linewidth": 0.7, "marker": ".", "markersize": 3}
_ARROW = 0.07  # of the axis
_GEV: dict[str, Any] = {"linewidth": 0.7, "marker": "x", "markersize": 4, "markevery": 0.08}


def _tail(statistics: Array, fewest: int, nodes: int) -> tuple[Array, Array]:
    """Values of t, and the share of the statistics that reach each, while ``fewest`` still do."""
    ordered = np.sort(statistics, axis=None)
    shares = np.r_[np.linspace(1, 0.5, nodes // 4), np.geomspace(0.5, fewest / len(ordered), nodes)]
    ranks = np.rint(shares * len(ordered)).astype(int).clip(fewest, len(ordered))
    points = np.unique(ordered[-ranks])
    return points, 1 - np.searchsorted(ordered, points) / len(ordered)


def mean_curve(statistics: Array) -> tuple[Array, Array, Array, Array]:
    """Values of t, the share of all statistics (B, b) that reach each, and its 90% interval."""
    points, shares = _tail(statistics, FEWEST, _NODES)
    errors = gaussian_filter1d([relative_error(statistics, t) for t in points], 1.5, mode="nearest")
    reach = np.exp(REACH * errors)
    return points, shares, shares / reach, np.minimum(shares * reach, 1)


def _draw_mean(ax: Axes, mode: str, statistics: Array) -> None:
    points, shares, lower, upper = mean_curve(statistics)
    shade = style.band(style.mode_colour(mode))
    ax.fill_between(points, lower, upper, gid=f"interval {mode}", **shade)
    ax.plot(points, shares, gid=f"mean {mode}", zorder=3, **style.mode_line(mode))


def _draw_single(ax: Axes, mode: str, statistics: Array, count: int) -> None:
    shown = statistics[:: -(-len(statistics) // count)]
    lines = [np.column_stack(_tail(row, FEWEST, _NODES // 3)) for row in shown]
    colour = style.mode_colour(mode)
    faint = LineCollection(lines, colors=colour, linewidths=0.4, alpha=0.35, gid=f"draws {mode}")
    ax.add_collection(faint, autolim=False)


def _ladder(stored: StoredResult, mode: str) -> Array:
    """The levels that splitting climbed and their p-values, (2, K), beyond the counted curve."""
    replicates = stored.predictive(mode)
    if "ladder_statistic" not in replicates:
        return np.empty((2, 0))
    rungs = np.array([replicates["ladder_statistic"], 10.0 ** replicates["ladder_log10_p"]])
    return rungs[:, (rungs[1] > 1e-250) & (rungs[1] < 2 * FEWEST / replicates["statistic"].size)]


def _draw_gev(ax: Axes, stored: StoredResult, mode: str, start: float) -> None:
    fitted = GEV(*(stored.per_draw(mode, f"gev_{x}") for x in ("location", "scale", "shape")))
    space = np.geomspace if ax.get_xscale() == "log" else np.linspace
    points = space(start, ax.get_xlim()[1], 200)
    tail = np.array([np.exp(fitted.log_tail(point)).mean() for point in points])
    shown = tail >= ax.get_ylim()[0]
    ax.plot(points[shown], tail[shown], color=style.mode_colour(mode), gid=f"gev {mode}", **_GEV)


def _draw_observed(ax: Axes, stored: StoredResult, mode: str) -> Line2D:
    """One mode's p-value, moved a little sideways to clear the others; returns its legend entry."""
    shift = 3.5 * (stored.modes.index(mode) - (len(stored.modes) - 1) / 2)
    place = offset_copy(ax.transData, ax.figure, x=shift, units="points")  # type: ignore[arg-type]
    p, t, floor = stored.p_values[mode], stored.statistic, ax.get_ylim()[0]
    marker: dict[str, Any] = style.mode_marker(mode) | {"markersize": 5.5}
    if p.value < floor:
        marker |= {"marker": "v", "markerfacecolor": "white"}
    elif p.is_bound:
        marker |= {"marker": "_", "markersize": 7, "markeredgewidth": 1.5}
        arrow = {"arrowstyle": "-|>", "color": marker["color"], "shrinkA": 0, "mutation_scale": 8}
        tip = (t, p.value * (floor / ax.get_ylim()[1]) ** _ARROW)
        ax.annotate("", tip, (t, p.value), place, place, arrow, gid=f"bound {mode}")
    else:
        ends = np.clip(p.value * np.exp(np.array([-REACH, REACH]) * p.mcse / p.value), floor, 1)
        ax.plot([t, t], ends, color=marker["color"], transform=place, gid=f"p interval {mode}")
    height = max(p.value, floor)
    ax.plot(t, height, transform=place, zorder=4, clip_on=False, gid=f"p {mode}", **marker)
    return style.key(stored.quote(mode), **(marker | style.mode_line(mode)))


@for_each_step
def plot_pvalues(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot the probability that the null reaches a statistic t, against t.

    Each mode's curve is the share of all its replicates that reach t, as far as 10 of them do, in
    a band of its 90% Monte Carlo interval. Faint curves are single draws, where each has 50
    replicates or more. Dots continue a curve by the levels of ``tail="splitting"``, and crosses by
    the mean of the fits of ``tail="gev"``. Points at the observed t are the p-values, with the
    same interval. An arrow is an upper bound. A p-value below 1e-16 that no curve leads to is an
    open triangle on the lower edge, and the legend gives its value.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance` or `load`. A search takes and returns one Axes for each tested step.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    stored = StoredResult(idata)
    statistics = {mode: stored.per_draw(mode) for mode in stored.modes}
    ax = style.axes(ax, 3.8)
    points = statistic_axis(ax, stored, 300)
    depths = [min(3 / x.size, 0.1) for x in statistics.values()]
    depths += [p.value for p in stored.p_values.values() if p.value >= _DEEPEST]
    ladders = {mode: rungs for mode in stored.modes if (rungs := _ladder(stored, mode)).size}
    depths += [rungs[1].min() for rungs in ladders.values()]
    ax.set(yscale="log", ylim=(min(depths) ** 1.1 / 2, 1.5), ylabel="p-value")

    fitted = [mode for mode in stored.modes if "gev_shape" in stored.predictive(mode)]
    resolved = [mode for mode, x in statistics.items() if len(x) > 1 and x.shape[1] >= 5 * FEWEST]
    for mode in stored.modes:
        _draw_mean(ax, mode, statistics[mode])
    for mode in resolved:
        _draw_single(ax, mode, statistics[mode], _CURVES // len(resolved))
    for mode, rungs in ladders.items():
        ax.plot(*rungs, gid=f"ladder {mode}", **(style.mode_line(mode) | _RUNGS))
    for mode in fitted:
        _draw_gev(ax, stored, mode, points[0])
    keys: list[Any] = [_draw_observed(ax, stored, mode) for mode in stored.modes]
    keys.append(style.mark_observed(ax, stored.statistic, stored.observed))
    keys.append(Patch(label="90% interval", **style.band(style.GREY)))
    if resolved:
        keys.append(style.key("single draws", color=style.GREY, linewidth=0.4))
    if stored.is_rough:
        keys.append(style.key("curves from first estimates"))
    if ladders:
        keys.append(style.key("splitting", color=style.GREY, **_RUNGS))
    if fitted:
        keys.append(style.key("fitted GEV", color=style.GREY, **(_GEV | {"markevery": None})))
    style.legend_above(ax, keys + [style.key(remark) for remark in stored.remarks], columns=2)
    return ax
