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

from threesd_bayes.compat import InferenceData
from threesd_bayes.results import orbits
from threesd_bayes.results.comparison import Comparison
from threesd_bayes.results.display import following, printable
from threesd_bayes.results.latex import tabular
from threesd_bayes.results.reading import p_value_group, warnings_of
from threesd_bayes.results.search import SearchResult
from threesd_bayes.results.storage import writable, write_whole
from threesd_bayes.results.summary import summary
from threesd_bayes.results.survey import SurveyResult

_UNITS = {name: unit for name, unit in orbits.UNITS.items() if unit != "1"}
_UNITS |= {"amplitude_limit": "m/s", "mass_limit": "M_earth", "alias": "d"}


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
    for name in inert.colnames:
        inert[name].unit = _UNITS.get(re.sub("_(error|lower|upper)$", "", name))
    inert.write(text := io.StringIO(), format="ascii.ecsv", delimiter=",")
    return text.getvalue()


def as_json(table: pd.DataFrame) -> str:
    """A list with one object per row. What is missing or infinite is null, as JSON demands."""
    known = table.notna() & ~table.isin([np.inf, -np.inf])
    rows = table.astype(object).where(known, None).to_dict("records")
    return json.dumps(rows, indent=2, allow_nan=False) + "\n"


FORMATS: dict[str, Callable[[pd.DataFrame], str]] = {
    ".csv": _csv,
    ".ecsv": _ecsv,
    ".json": as_json,
    ".tex": tabular,
}


def write_table(table: pd.DataFrame, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the columns of a table, in the format of the path's ending."""
    target = writable(path, FORMATS, overwrite)
    write_whole(target, FORMATS[target.suffix.lower()](table).encode(), overwrite)


def _of_the_star(found: SearchResult) -> dict[str, Any]:
    """What a search says of the star as a whole, which every row repeats."""
    drift = found.drift if "drift" in found.attrs else {}
    count = found.planet_count if "planet_count" in found.attrs else {}
    columns = {f"drift_{name}": value for name, value in drift.items()}
    return columns | {f"probability_of_{number}_planets": x for number, x in count.items()}


def summary_rows(idata: InferenceData) -> pd.DataFrame:
    """The table of a result of any kind, with the warnings that must travel with it."""
    if isinstance(idata, SurveyResult):
        said = {star: " ".join(own) for star, own in idata.warnings.items()}
        return idata.signals.assign(warnings=[said.get(x, "") for x in idata.signals["star"]])
    if isinstance(idata, Comparison):
        pairs = {pair: summary_rows(result) for pair, result in idata.results.items()}
        rows = pd.concat(pairs, names=["generator", "detector"]).reset_index([0, 1])
        rows = rows.join(idata.loo, on="generator").reset_index(drop=True)
        own = rows.pop("warnings")
        return rows.assign(warnings=" ".join(warnings_of(idata)) if idata.partial else own)
    rows = summary(idata)
    if rows.index.name == "mode":
        rows = following(rows, "p_value", upper_bound=rows["upper_bound"], quote=rows["quote"])
        rows["caveats"] = p_value_group(idata)["caveats"].values
    if isinstance(idata, SearchResult):
        rows = rows.assign(**_of_the_star(idata))
    rows = rows.reset_index() if rows.index.name else rows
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
    idata : InferenceData, Search, Comparison or Survey, or a dict of them by name
        Several make one table, with a column ``name``; a planet's own is then ``planet_name``.
        A result of `orbits` gives its planets, with masses or upper limits.
        Each row of a search also has the star's ``drift`` and ``planet_count``.
        A result of `calibrate` gives its rates, and one of `detection_limits` its limits.
    path : path
        Ending in ``.csv``, ``.ecsv``, ``.json`` (a list of rows) or ``.tex`` (a ``tabular``).
    overwrite : bool, default False
        Replace a file of that name.

    Notes
    -----
    In CSV and ECSV, text that begins with one of ``= + - @ #`` gets an apostrophe before it, so
    that no spreadsheet runs it. JSON keeps text and numbers exactly. LaTeX has only the columns
    that a paper prints, with symbols, units and rounded errors; flags become footnotes, and notes
    and warnings comments.
    """
    # Both kinds of InferenceData are mappings too, of groups.
    is_result = isinstance(idata, xr.DataTree) or hasattr(idata, "groups")
    if is_result or not isinstance(idata, Mapping):
        table = summary_rows(idata)
    elif not idata:
        raise ValueError("There is no result to export. Pass one, or a dict of them by name.")
    else:
        tables = {str(name): summary_rows(result) for name, result in idata.items()}
        table = pd.concat(tables, names=["name"]).rename(columns={"name": "planet_name"})
        table = table.reset_index("name")
    write_table(table, path, overwrite)
