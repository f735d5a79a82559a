"""Show RVData, and how it was read, as text and as HTML."""

from html import escape
from itertools import groupby
from textwrap import shorten

import numpy as np

from threesd_bayes.data.arrays import Points
from threesd_bayes.data.names import activity_kind

Rows = list[tuple[str, ...]]

# Exports of some archives have hundreds of columns. These limits keep them to a screen.
_MOST_INDICATORS, _MOST_NOTES, _LONGEST_NOTE = 20, 10, 200


def headline(data: Points) -> str:
    count = len(data.instruments)
    return (
        f"RVData: {len(data.time)} points over {np.ptp(data.time):.6g} days, "
        f"{count} instrument{'s' if count > 1 else ''}"
        + (", m/s assumed" if data.assumed_unit else "")
    )


def as_text(data: Points) -> str:
    blocks = [headline(data)]
    for rows in _sections(data):
        # A file must not be able to send control codes to the terminal.
        cells = [[c if c.isprintable() else repr(c) for c in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
        blocks.append("\n".join(lines))
    return "\n\n".join(blocks)


def as_html(data: Points) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        inner = "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells)
        return f"<tr>{inner}</tr>"

    tables = "".join(
        f"<table>{row(rows[0], 'th')}{''.join(row(cells, 'td') for cells in rows[1:])}</table>"
        for rows in _sections(data)
    )
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{headline(data)}</b>{tables}</div>'


def _sections(data: Points) -> list[Rows]:
    sections: list[Rows] = [_account(data), _instruments(data), _indicators(data)]
    return [rows for rows in sections if rows]


def _account(data: Points) -> Rows:
    """How the file was read. Warnings are never cut."""
    rows: Rows = []
    for topic, entries in groupby(data._account, key=lambda entry: entry[0]):
        texts = [text for _, text in entries]
        if topic == "note":
            rest = len(texts) - _MOST_NOTES
            texts = [shorten(text, _LONGEST_NOTE, placeholder=" ...") for text in texts]
            texts = texts[:_MOST_NOTES] + [f"and {rest} more"] * (rest > 0)
        rows += [(topic, text) for text in texts]
    return rows


def _instruments(data: Points) -> Rows:
    rows: Rows = [
        ("instrument", "points", "first", "last", "median (m/s)", "rms (m/s)", "median error (m/s)")
    ]
    for label in data.instruments:
        own = data.instrument == label
        time, rv = data.time[own], data.rv[own]
        error = "none" if data.rv_err is None else f"{np.median(data.rv_err[own]):.3g}"
        span = f"{time[0]:.4f}", f"{time[-1]:.4f}"
        rows.append((label, str(len(rv)), *span, f"{np.median(rv):.2f}", f"{rv.std():.2f}", error))
    return rows


def _indicators(data: Points) -> Rows:
    rows: Rows = [("indicator", "median", "missing", "errors")]
    shown = list(data.indicators)
    if (rest := len(shown) - _MOST_INDICATORS) > 0:  # those of activity come first
        shown = sorted(shown, key=lambda name: not activity_kind(name))[:_MOST_INDICATORS]
    for name in shown:
        values = data.indicators[name]
        present = values[~np.isnan(values)]
        median = f"{np.median(present):.6g}" if present.size else "none"
        has_errors = "yes" if name in data.indicator_errors else "no"
        rows.append((name, median, str(len(values) - present.size), has_errors))
    if rest > 0:
        rows.append((f"and {rest} more in data.indicators", "", "", ""))
    return rows if data.indicators else []
