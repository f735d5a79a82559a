"""The statistic that the null exceeds with a given probability, and its Monte Carlo error."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import mean_error
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import StoredResult

RATES = (0.1, 0.01, 0.001)
FEWEST = 10
"""Replicates that must lie beyond a quantile for it to be drawn."""
REACH = 1.645
"""Standard errors to either side of a 90% interval."""
_LINE = 10  # points between two labels


class Level(NamedTuple):
    """A quantile of all replicates, with its 90% Monte Carlo interval."""

    value: float
    lower: float
    upper: float


Levels = dict[float, dict[str, Level]]
"""By rate and mode."""


def relative_error(statistics: Array, value: float) -> float:
    """That of the share of statistics (B, b) that reach a value, with draws as the unit."""
    shares = (statistics >= value).mean(axis=1)
    rate = shares.mean()
    return max(mean_error(shares, len(shares)), np.sqrt(rate * (1 - rate) / statistics.size)) / rate


def level(statistics: Array, rate: float) -> Level | None:
    """The level that statistics (B, b) exceed at that rate, or None if they are too few."""
    if statistics.size * rate < FEWEST:
        return None
    value = float(np.quantile(statistics, 1 - rate))
    reach = np.exp(REACH * relative_error(statistics, value))
    return Level(value, *np.quantile(statistics, [max(1 - rate * reach, 0), 1 - rate / reach]))


def supported_levels(stored: StoredResult) -> Levels:
    """Those that the replicates resolve, from the lowest up."""
    statistics = {mode: stored.per_draw(mode) for mode in stored.modes}
    levels = {
        rate: {mode: found for mode, x in statistics.items() if (found := level(x, rate))}
        for rate in RATES
    }
    return {rate: by_mode for rate, by_mode in levels.items() if by_mode}


def highest(levels: Levels) -> float:
    """The top of the highest band."""
    return max((x.upper for by_mode in levels.values() for x in by_mode.values()), default=-np.inf)


def _spread(heights: list[float], gap: float) -> Array:
    """Rising heights, moved as little as keeps them a gap apart and between 0 and 1."""
    steps = gap * np.arange(len(heights))
    slack = np.array(heights) - steps
    even = (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
    return np.clip(even, gap / 2, 1 - gap * (len(heights) - 0.5)) + steps


def draw_levels(ax: Axes, levels: Levels) -> None:
    """Lines and bands across axes whose limits are set. Each rate's lines lead to its label."""
    low, high = ax.get_ylim()
    middles = [np.mean([x.value for x in by_mode.values()]) for by_mode in levels.values()]
    gap = 1.3 * _LINE * ax.figure.dpi / 72 / ax.bbox.height  # the legend will take some height
    places = _spread([(middle - low) / (high - low) for middle in middles], gap)
    for place, (rate, by_mode) in zip(places, levels.items(), strict=True):
        label = f"{100 * rate:g}%"
        for index, (mode, found) in enumerate(by_mode.items()):
            name, colour = f"{mode} {label}", style.mode_colour(mode)
            line: dict[str, Any] = style.mode_line(mode) | {"linewidth": 1}
            ax.axhline(found.value, gid=f"level {name}", **line)
            ax.axhspan(found.lower, found.upper, gid=f"band {name}", **style.band(colour))
            leader = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "relpos": (0, 0.5)}
            ax.annotate(
                "" if index else label,
                (1, found.value),
                (7, place),
                xycoords=ax.get_yaxis_transform(),
                textcoords=("offset points", "axes fraction"),
                arrowprops=leader | {"shrinkA": 0, "shrinkB": 0, "patchA": None},
                verticalalignment="center",
                fontsize="small",
            )
