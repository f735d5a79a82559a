"""Show RVData, and how it was read, as text and as HTML."""

from itertools import groupby
from textwrap import shorten

import numpy as np
import pandas as pd

from threesd_bayes.data.arrays import Points
from threesd_bayes.data.names import activity_kind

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
    account = "\n".join(f"{topic:<12}{text}" for topic, text in _account(data))
    tables = (table.to_string() for table in _tables(data))
    return "\n\n".join(filter(None, (headline(data), account, *tables)))


def as_html(data: Points) -> str:
    tables = [table.to_html(border=0) for table in _tables(data)]
    if account := _account(data):
        tables.insert(0, pd.DataFrame(account).to_html(border=0, header=False, index=False))
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{headline(data)}</b>{"".join(tables)}</div>'
    )


def _printable(text: str) -> str:
    """A file must not be able to send control codes to the terminal."""
    return text if text.isprintable() else repr(text)


def _account(data: Points) -> list[tuple[str, str]]:
    """How the file was read. Warnings are never cut."""
    rows = []
    for topic, entries in groupby(data._account, key=lambda entry: entry[0]):
        texts = [text for _, text in entries]
        if topic == "note":
            rest = len(texts) - _MOST_NOTES
            texts = [shorten(text, _LONGEST_NOTE, placeholder=" ...") for text in texts]
            texts = texts[:_MOST_NOTES] + [f"and {rest} more"] * (rest > 0)
        rows += [(topic, _printable(text)) for text in texts]
    return rows


def _tables(data: Points) -> list[pd.DataFrame]:
    instruments = {label: _instrument(data, label) for label in data.instruments}
    shown = list(data.indicators)
    if (rest := len(shown) - _MOST_INDICATORS) > 0:  # those of activity come first
        shown = sorted(shown, key=lambda name: not activity_kind(name))[:_MOST_INDICATORS]
    indicators = {name: _indicator(data, name) for name in shown}
    if rest > 0:
        indicators[f"and {rest} more in data.indicators"] = dict.fromkeys(indicators[shown[0]], "")
    return [
        pd.DataFrame(list(rows.values()), list(map(_printable, rows))).rename_axis(columns=title)
        for title, rows in (("instrument", instruments), ("indicator", indicators))
        if rows
    ]


def _instrument(data: Points, label: str) -> dict[str, str]:
    own = data.instrument == label
    time, rv = data.time[own], data.rv[own]
    error = "none" if data.rv_err is None else f"{np.median(data.rv_err[own]):.3g}"
    return {
        "points": str(len(rv)),
        "first": f"{time[0]:.4f}",
        "last": f"{time[-1]:.4f}",
        "median (m/s)": f"{np.median(rv):.2f}",
        "rms (m/s)": f"{rv.std():.2f}",
        "median error (m/s)": error,
    }


def _indicator(data: Points, name: str) -> dict[str, str]:
    values = data.indicators[name]
    present = values[~np.isnan(values)]
    return {
        "median": f"{np.median(present):.6g}" if present.size else "none",
        "missing": str(len(values) - present.size),
        "errors": "yes" if name in data.indicator_errors else "no",
    }
