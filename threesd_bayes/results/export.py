"""Tables of results as CSV, ECSV, JSON or LaTeX, in which names from a user stay plain text."""

import csv
import io
import json
import re
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.results.reading import attributes, warnings_of
from threesd_bayes.results.summary import summary
from threesd_bayes.results.writing import writable, write_whole

_PROSE = ("note", "warnings", "error")  # too long for a printed table
_LATEX = {
    **{character: f"\\{character}" for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[]*-"},  # options of \\, and ligatures
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def printable(text: str) -> str:
    """On one line, with control codes spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from seeing a formula, and a reader a comment."""
    if not isinstance(cell, str):
        return cell
    return re.sub(r"^(?=\s*[=+\-@#])", "'", printable(cell))


def _csv(table: pd.DataFrame) -> str:
    inert = table.map(_inert).rename(columns=_inert)
    return inert.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")


def _ecsv(table: pd.DataFrame) -> str:
    from astropy.table import Table

    inert = Table.from_pandas(table.map(_inert).rename(columns=_inert))
    if "period" in inert.colnames:
        inert["period"].unit = "d"
    inert.write(text := io.StringIO(), format="ascii.ecsv", delimiter=",")
    return text.getvalue()


def as_json(table: pd.DataFrame) -> str:
    """A list with one object per row. What is missing or infinite is null, as JSON demands."""
    known = table.notna() & ~table.isin([np.inf, -np.inf])
    rows = table.astype(object).where(known, None).to_dict("records")
    return json.dumps(rows, indent=2, allow_nan=False) + "\n"


def _rounded(cell: Any, column: str) -> str:
    """Periods need more digits than p-values."""
    if pd.isna(cell):
        return ""
    digits = 6 if column == "period" else 3
    return f"{cell:.{digits}g}" if isinstance(cell, float) else printable(str(cell))


def as_text(table: pd.DataFrame) -> str:
    """Aligned columns for a terminal, without the long remarks."""
    shown = table.drop(columns=list(_PROSE), errors="ignore")
    if "error" in table:
        shown["error"] = table["error"].notna().map({True: "failed", False: ""})
    columns = [[printable(n), *(_rounded(cell, n) for cell in x)] for n, x in shown.items()]
    padded = [[cell.ljust(max(map(len, cells))) for cell in cells] for cells in columns]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _latex_cell(cell: Any, column: str = "") -> str:
    if isinstance(cell, str):
        return printable(cell).translate(str.maketrans(_LATEX))
    if not (number := _rounded(cell, column)) or isinstance(cell, bool):
        return number
    number = re.sub(r"e(.*)", lambda match: rf"\times10^{{{int(match[1])}}}", number)
    return f"${number}$".replace("inf", r"\infty")


def _latex(table: pd.DataFrame) -> str:
    shown = table.drop(columns=list(_PROSE), errors="ignore")
    align = "".join("r" if pd.api.types.is_numeric_dtype(x) else "l" for x in shown.dtypes)
    head = " & ".join(_latex_cell("period (d)" if n == "period" else n) for n in shown.columns)
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\hline", rf"{head} \\", r"\hline"]
    for row in table.to_dict("records"):
        cells = (_latex_cell(row[name], name) for name in shown.columns)
        lines.append(" & ".join(cells) + r" \\")
        remarks = (row[name] for name in _PROSE if isinstance(row.get(name), str))
        lines += [f"% {_latex_cell(remark)}" for remark in remarks if remark]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    ".csv": _csv,
    ".ecsv": _ecsv,
    ".json": as_json,
    ".tex": _latex,
}


def write_table(table: pd.DataFrame, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the columns of a table, in the format of the path's ending."""
    target = writable(path, FORMATS, overwrite)
    write_whole(target, FORMATS[target.suffix.lower()](table).encode(), overwrite)


def flat(idata: InferenceData, group: str, *dims: str) -> pd.DataFrame:
    """The variables of a group that run over these dimensions and no other."""
    dataset = groups_of(idata)[group]
    return dataset[[n for n, x in dataset.items() if x.dims == dims]].to_dataframe().reset_index()


def summary_rows(idata: InferenceData) -> pd.DataFrame:
    """The table of a result of any kind, with the warnings that must travel with it."""
    if (kind := attributes(idata).get("kind")) == "calibration":
        rates = flat(idata, "false_alarms", "mode", "level")
        rows = rates.merge(flat(idata, "p_value", "mode"), on="mode")
    elif kind == "detection_limits":
        rows = flat(idata, "detection_limits", "period")
    else:
        rows = summary(idata).reset_index()
    return rows.assign(warnings=" ".join(warnings_of(idata)))


def export_summary(
    idata: InferenceData | Mapping[str, InferenceData],
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
) -> None:
    """Write the `summary` of a result, and its warnings, as a table for other programs.

    Parameters
    ----------
    idata : InferenceData, or dict of str to InferenceData
        From `significance` or `load`. Several results make one table, with a column ``name``.
        A result of `calibrate` gives its rates, and one of `detection_limits` its limits.
    path : path
        Ending in ``.csv``, ``.ecsv``, ``.json`` (a list of rows) or ``.tex`` (a ``tabular``).
    overwrite : bool, default False
        Replace a file of that name.

    Notes
    -----
    In CSV and ECSV, text that begins with one of ``= + - @ #`` gets an apostrophe before it, so
    that no spreadsheet runs it. LaTeX's special characters are escaped, its numbers are rounded,
    and notes and warnings become comments. JSON keeps text and numbers exactly.
    """
    # Both kinds of InferenceData are mappings too, of groups.
    is_result = isinstance(idata, xr.DataTree) or hasattr(idata, "groups")
    if is_result or not isinstance(idata, Mapping):
        table = summary_rows(idata)
    elif not idata:
        raise ValueError("There is no result to export. Pass one, or a dict of them by name.")
    else:
        tables = {str(name): summary_rows(result) for name, result in idata.items()}
        table = pd.concat(tables, names=["name"]).reset_index("name")
    write_table(table, path, overwrite)
