"""`plot_report`: a result on one page."""

import textwrap
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from threesd_bayes.compat import InferenceData
from threesd_bayes.plots.peaks import plot_peak_periods
from threesd_bayes.plots.periodogram import plot_periodogram, plot_window
from threesd_bayes.plots.phase import plot_phase
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.series import plot_data
from threesd_bayes.plots.stored import StoredResult, typeset
from threesd_bayes.plots.style import Page
from threesd_bayes.results.explain import explain
from threesd_bayes.results.reading import warnings_of
from threesd_bayes.results.search import SearchResult, fit_of
from threesd_bayes.words import pvalues as words

_WIDTH, _LINE, _ROWS = 11.0, 0.165, (3.6, 3.2, 3.4, 2.8)  # inches
_CHARACTERS = 135


def _table(stored: StoredResult) -> list[str]:
    rows = [[mode, words.figure(p), words.method(p)] for mode, p in stored.p_values.items()]
    table = pd.DataFrame(rows, columns=["mode", "p-value", "method"])
    return table.to_string(index=False).splitlines()


def _lines(stored: StoredResult, warnings: list[str]) -> list[str]:
    """The summary table, its notes and the warnings."""
    settings = stored.settings
    names = ("periodogram", "test", "standardize", "refit_noise", "draws", "replicates")
    given = (
        name
        for name in (*names, "random_seed")
        if name == "standardize" or settings[name] is not None
    )
    chosen = ", ".join(f"{name}={settings[name]}" for name in given)
    notes = zip(stored.modes, stored.table["note"].values, strict=True)
    remarks = [f"{mode}: {note}." for mode, note in notes if note]
    remarks += [f"WARNING: {text}" for text in warnings] or ["No warnings."]
    return _wrapped([chosen, "", *_table(stored), "", *remarks])


def _wrapped(texts: list[str]) -> list[str]:
    return [
        line
        for text in texts
        for line in textwrap.wrap(text, _CHARACTERS, subsequent_indent="    ") or [""]
    ]


def _write(ax: Axes, lines: list[str]) -> None:
    ax.set_axis_off()
    text = ax.text(0, 1, "\n".join(lines), family="monospace", size=9, va="top", parse_math=False)
    text.set(gid="summary", in_layout=False, linespacing=1.25)


def _page(title: str, lines: list[str], heights: list[float]) -> tuple[Figure, list[SubFigure]]:
    """A page with its title and text, and below them a strip of each height in inches."""
    height = _LINE * len(lines) + 0.2
    layout = ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.06)
    figure = plt.figure(
        figsize=(_WIDTH, sum(heights) + height + 0.4), layout=layout, FigureClass=Page
    )
    figure.suptitle(title)
    grid = figure.add_gridspec(1 + len(heights), height_ratios=(height, *heights))
    head, *strips = (figure.add_subfigure(grid[row]) for row in range(1 + len(heights)))
    _write(head.subplots(), lines)
    return figure, strips


def _of_a_search(found: SearchResult) -> Figure:
    texts = explain(found).splitlines()
    title = f"A search of {len(found.data):,} velocities"
    figure, (series, *strips) = _page(
        title, _wrapped(texts), [_ROWS[0], *[_ROWS[1]] * len(found.steps)]
    )
    plot_data(found, ax=series.subplots(2, sharex=True, height_ratios=(2, 1)))
    for row, (step, strip) in enumerate(zip(found.steps, strips, strict=True), 1):
        plots: list[Callable] = []
        if step is not None:
            plots.append(
                partial(plot_pvalues if StoredResult(step).has_one_peak else plot_periodogram, step)
            )
        if fit_of(found, row) is not None:
            plots.append(partial(plot_phase, found, steps=row))
        for place, plot in enumerate(plots, 1):
            plot(ax=strip.add_subplot(1, len(plots), place))
    return figure


def plot_report(idata: InferenceData) -> Figure:
    """Put the summary table, the warnings and the main plots on one page.

    The plots are `plot_data`, `plot_periodogram`, `plot_pvalues`, `plot_phase`,
    `plot_peak_periods` and `plot_window`; the three over periods are left out if the period was
    known. The page has about the proportions of A4, and grows longer where the warnings need it.
    A search has the sentences of `explain`, its data, and each step's periodogram and fold.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance`, `search` or `load`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure; keep it with ``figure.savefig("report.pdf")``.
    """
    if isinstance(idata, SearchResult):
        return _of_a_search(idata)
    stored = StoredResult(idata)
    rows: list[tuple[float, list[Callable]]] = [(_ROWS[2], [plot_pvalues, plot_phase])]
    if not stored.has_one_peak:
        rows = [(_ROWS[1], [plot_periodogram]), *rows, (_ROWS[3], [plot_peak_periods, plot_window])]
    period = typeset(words.with_error(stored.period, float(stored.table["period_error"][0])))
    title, lines = (
        f"Peak at {period} d, statistic {stored.observed}",
        _lines(stored, warnings_of(idata)),
    )
    figure, (series, *strips) = _page(title, lines, [_ROWS[0], *(height for height, _ in rows)])
    plot_data(idata, ax=series.subplots(2, sharex=True, height_ratios=(2, 1)))
    for strip, (_, plots) in zip(strips, rows, strict=True):
        for place, plot in enumerate(plots, 1):
            plot(idata, ax=strip.add_subplot(1, len(plots), place))
    return figure
