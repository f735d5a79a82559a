"""How each kind of result is shown, and the commands that read a stored one."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import threesd_bayes as sd
from threesd_bayes.cli.console import Console
from threesd_bayes.cli.outputs import Outputs
from threesd_bayes.compat import InferenceData
from threesd_bayes.results.display import Account
from threesd_bayes.results.explain import account, further_warnings
from threesd_bayes.results.export import summary_rows
from threesd_bayes.results.reading import warnings_of
from threesd_bayes.studies.loading import load_to_print

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = {
    "calibration": "plot_calibration",
    "detection_limits": "plot_detection_limits",
    "comparison": "plot_comparison",
    "orbits": "plot_phase",
}
_LABELS = ("file", "null", "mode")


def quoted(rows: pd.DataFrame) -> str:
    """Rows of summaries for a terminal, each with the one figure to cite."""
    table = []
    for row in rows.to_dict("records"):
        cells = {name: row[name] for name in _LABELS if name in row}
        texts = ["", "", "failed", ""]
        if not isinstance(row.get("error"), str):
            texts = [f"{row['period']:.6g}", f"{row['statistic']:.4g}", row["quote"], row["method"]]
        table.append(
            cells | dict(zip(("P (d)", "statistic", "p-value", "method"), texts, strict=True))
        )
    return Account([], table).text(None)


def text_of(result: Any) -> str:
    """A result of any kind for a terminal, less its warnings, which belong on standard error."""
    return account(result).text(None)


def figure_of(idata: InferenceData) -> "Figure":
    """The main figure of a result of any kind."""
    if (name := _PLOTS.get(idata.attrs.get("kind"))) is None:
        return sd.plot_report(idata)
    return np.ravel(getattr(sd, name)(idata))[0].figure


def _warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=1)


def summary(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    export = outputs.for_table(args.export)
    idata = sd.load(args.result) if args.methods else load_to_print(args.result)
    _warn(warnings_of(idata) if args.methods or args.json else further_warnings(idata))
    outputs.save_table(rows := summary_rows(idata), export)
    console.show(rows, sd.explain(idata, methods=True) if args.methods else text_of(idata))


def report(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    path = outputs.for_figure(args.out or f"{Path(args.result).stem}.pdf")
    _warn(warnings_of(idata := sd.load(args.result)))
    outputs.save_figure(lambda: figure_of(idata), path)
