"""`plot_report`: a result on one page."""

import textwrap

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from threesd_bayes.compat import InferenceData
from threesd_bayes.plots.peaks import plot_peak_periods
from threesd_bayes.plots.periodogram import plot_periodogram
from threesd_bayes.plots.phase import plot_phase
from threesd_bayes.plots.pvalues import plot_pvalues
from threesd_bayes.plots.series import plot_data
from threesd_bayes.plots.stored import StoredResult, typeset
from threesd_bayes.plots.window import plot_window
from threesd_bayes.results.reading import warnings_of
from threesd_bayes.words import pvalues as words

_WIDTH, _LINE, _ROWS = 11.0, 0.165, (3.6, 3.2, 3.4, 2.8)  # inches
_CHARACTERS = 135


def _table(stored: StoredResult) -> list[str]:
    rows = [["mode", "p-value", "method"]]
    rows += [[mode, words.figure(p), words.method(p)] for mode, p in stored.p_values.items()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _lines(stored: StoredResult, warnings: list[str]) -> list[str]:
    """The summary table, its notes and the warnings."""
    settings = stored.settings
    names = ("periodogram", "test", "standardize", "refit_noise", "draws", "replicates")
    chosen = ", ".join(f"{name}={settings[name]}" for name in (*names, "random_seed"))
    notes = zip(stored.modes, stored.table["note"].values, strict=True)
    remarks = [f"{mode}: {note}." for mode, note in notes if note]
    remarks += [f"WARNING: {text}" for text in warnings] or ["No warnings."]
    return [
        line
        for text in (chosen, "", *_table(stored), "", *remarks)
        for line in textwrap.wrap(text, _CHARACTERS, subsequent_indent="    ") or [""]
    ]


def _write(ax: Axes, lines: list[str]) -> None:
    ax.set_axis_off()
    text = ax.text(0, 1, "\n".join(lines), family="monospace", size=9, va="top", parse_math=False)
    text.set(gid="summary", in_layout=False, linespacing=1.25)


def plot_report(idata: InferenceData) -> Figure:
    """Put the summary table, the warnings and the main plots on one page.

    The plots are `plot_data`, `plot_periodogram`, `plot_pvalues`, `plot_phase`,
    `plot_peak_periods` and `plot_window`. The page has about the proportions of A4, and grows
    longer where the warnings need it.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure; keep it with ``figure.savefig("report.pdf")``.
    """
    stored = StoredResult(idata)
    lines = _lines(stored, warnings_of(idata))
    height = _LINE * len(lines) + 0.2
    layout = ConstrainedLayoutEngine(w_pad=0.15, h_pad=0.06)
    figure = plt.figure(figsize=(_WIDTH, sum(_ROWS) + height + 0.4), layout=layout)
    period = typeset(words.with_error(stored.period, float(stored.table["period_error"][0])))
    figure.suptitle(f"Peak at {period} d, statistic t = {stored.statistic:.4g}")
    grid = figure.add_gridspec(5, height_ratios=(height, *_ROWS))
    head, series, spectrum, *pairs = (figure.add_subfigure(grid[row]) for row in range(5))
    _write(head.subplots(), lines)
    plot_data(idata, ax=series.subplots(2, sharex=True, height_ratios=(2, 1)))
    plot_periodogram(idata, ax=spectrum.subplots())
    small = (plot_pvalues, plot_phase, plot_peak_periods, plot_window)
    for plot, ax in zip(small, (ax for row in pairs for ax in row.subplots(1, 2)), strict=True):
        plot(idata, ax=ax)
    return figure
