"""What the plots share: colours, line styles, axes and labels. No global setting is changed."""

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator
from matplotlib.transforms import ScaledTranslation

from threesd_bayes.results.layout import MODES


class Page(Figure):
    """A notebook shows it once, even if it is the value of its cell."""

    def _repr_mimebundle_(self, **_: object) -> None:
        # IPython is about to show it, so the inline back end must not again when the cell ends.
        if "inline" in plt.get_backend():
            plt.close(self)


PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""The colours of Okabe and Ito, which colour-blind readers can tell apart."""
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
INK, GREY, PALE = "#1A1A1A", "#707070", "#C4C4C4"
"""For the data, for references, and for what is set aside."""
BAND_ALPHA = 0.18
WIDTH = 4.6
"""Of a new figure, in inches. Shrunk to a journal's column of 88 mm, its text keeps over 6 pt."""

_LINES = ("--", "-.", "-", ":")


def mode_colour(mode: str) -> str:
    """The colour of a mode, the same in every figure."""
    return mode_marker(mode)["color"]


def mode_line(mode: str) -> dict[str, Any]:
    """Keywords for a mode's line. The dashes tell the modes apart in black and white too."""
    dashes = _LINES[list(MODES).index(mode)]
    return {"color": mode_colour(mode), "linestyle": dashes, "linewidth": 1.4}


def mode_marker(mode: str) -> dict[str, Any]:
    """Keywords for a mode's points, for ``plot`` or ``errorbar``."""
    return series_marker(list(MODES).index(mode))


def band(colour: str) -> dict[str, Any]:
    """Keywords for a shaded interval."""
    return {"color": colour, "alpha": BAND_ALPHA, "linewidth": 0, "zorder": 0.5}


def series_marker(index: int) -> dict[str, Any]:
    """Keywords for the points of one of several series. The first 42 all differ."""
    colour, marker = PALETTE[index % len(PALETTE)], MARKERS[index % len(MARKERS)]
    return {"color": colour, "marker": marker, "linestyle": "none", "markersize": 4}


def axes(ax: Axes | None, height: float = 3.4) -> Axes:
    """The axes that were given, or those of a new figure of that height in inches."""
    if ax is None:
        return plt.subplots(figsize=(WIDTH, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. After "
            "`fig, axs = plt.subplots(2)`, pass ax=axs[0]."
        )
    return ax


def panels(ax: Any, height: float, **layout: Any) -> list[Axes]:
    """The one or two axes that were given, or those of a new figure with that layout."""
    if ax is None:
        rows = len(layout.get("height_ratios", (1, 1)))
        return list(plt.subplots(rows, figsize=(WIDTH, height), layout="constrained", **layout)[1])
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(given) not in (1, 2) or not all(isinstance(one, Axes) for one in given):
        raise TypeError(
            "ax must be two matplotlib Axes, as from `fig, ax = plt.subplots(2)`, or one for the "
            f"first panel alone; got {ax!r}."
        )
    return given


def period_axis(ax: Axes) -> None:
    """Make x a logarithmic axis of periods in days, with plain numbers at any zoom."""

    def label(value: float, every: bool) -> str:
        low, high = sorted(ax.get_xlim())
        digit = f"{value:e}"[0]
        shown = every or high < 4 * low or (high < 300 * low and digit in "25")
        return f"{value:.10g}" if shown else ""

    ax.set_xscale("log")
    ax.xaxis.set_major_locator(LogLocator(numticks=12))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: label(value, True)))
    ax.xaxis.set_minor_formatter(FuncFormatter(lambda value, _: label(value, False)))
    ax.set_xlabel("Period (d)")


def literal(name: object) -> str:
    """A name from a user's file, escaped so that it is shown as written, also in a legend."""
    text = str(name).replace("$", r"\$")
    # A legend leaves out a label that starts with an underscore.
    return re.sub(r"^_", " _", text)


def _room(ax: Axes) -> float:
    """The width in pixels that the axes and their labels may fill."""
    if (spec := ax.get_subplotspec()) is None:
        return ax.bbox.width
    grid = spec.get_topmost_subplotspec()
    ratios = np.array(grid.get_gridspec().get_width_ratios())
    return 0.95 * ax.figure.bbox.width * ratios[grid.colspan].sum() / ratios.sum()


def legend_above(ax: Axes, handles: list[Any], columns: int = 4) -> None:
    """Put the legend over the axes, where it hides no data, in as many ``columns`` as fit."""
    whole = ax.get_tightbbox() or ax.bbox
    for count in range(columns, 0, -1):
        legend = ax.legend(
            handles=handles,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=count,
            frameon=False,
            fontsize="small",
            borderaxespad=0.3,
            borderpad=0.1,
            columnspacing=0.9,
            handletextpad=0.4,
            labelspacing=0.2,
        )
        if (width := legend.get_window_extent().width) <= _room(ax):
            break
    # One that is too wide for the axes begins over their labels, so that they keep their width.
    margin = ax.bbox.x0 - whole.x0
    inches = np.clip(width + margin - _room(ax), 0, margin) / ax.figure.dpi
    shift = ScaledTranslation(-inches, 0, ax.figure.dpi_scale_trans)
    legend.set_bbox_to_anchor((0, 1), ax.transAxes + shift)


def head_legend(ax: Axes, title: str) -> None:
    """Put a title over the legend of `legend_above`, where the axes' own would be covered."""
    if (legend := ax.get_legend()) is not None:
        legend.set_title(title, FontProperties(size="small", weight="bold"))
        legend.set_alignment("left")


def key(label: str, **style: Any) -> Line2D:
    """An entry for a legend. Without a style it is a plain remark."""
    return Line2D([], [], label=label, **(style or {"linestyle": "none"}))


def mark_observed(ax: Axes, value: float, label: str) -> Line2D:
    """A vertical line at what the data gave."""
    return ax.axvline(value, color=INK, linewidth=1, label=label, gid="observed")
