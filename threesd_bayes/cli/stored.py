"""How each kind of result is shown, and the commands that read a stored one."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import threesd_bayes as sd
from threesd_bayes.cli.console import Console
from threesd_bayes.cli.outputs import Outputs
from threesd_bayes.compat import InferenceData
from threesd_bayes.results import limits
from threesd_bayes.results.export import as_text, flat, summary_rows
from threesd_bayes.results.reading import warnings_of
from threesd_bayes.results.summary import sentences

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTS = {
    "calibration": "plot_calibration",
    "detection_limits": "plot_detection_limits",
    "comparison": "plot_comparison",
    "orbits": "plot_phase",
}
_QUOTED = ("file", "null", "mode", "statistic", "period", "quote", "method", "error")


def quoted(rows: pd.DataFrame) -> str:
    """Rows of summaries for a terminal, each with the one figure to cite."""
    return as_text(rows.filter(_QUOTED).rename(columns={"quote": "p_value"}))


def text_of(idata: InferenceData) -> str:
    """A result of any kind for a terminal, less its warnings, which belong on standard error."""
    attrs = idata.attrs
    if attrs.get("kind") == "calibration":
        paragraphs = [
            "The share of simulated data sets with a false alarm, which should equal the level:",
            as_text(flat(idata, "false_alarms", "mode", "level")),
            "The p-value of the real data, and its rank among the simulated ones:",
            as_text(flat(idata, "p_value", "mode").drop(columns=["exceedances", "replicates"])),
        ]
    elif attrs.get("kind") == "detection_limits":
        unit = "m/s (assumed)" if attrs.get("assumed_unit") else "m/s"
        paragraphs = [
            *limits.introduction(idata),
            f"Periods are in days, amplitudes in {unit} and masses in Earth masses; a blank is a "
            "limit outside the amplitudes tried.",
            as_text(flat(idata, "detection_limits", "period")),
        ]
    elif attrs.get("kind") == "orbits":
        paragraphs = ["\n".join(sentences(idata))]
    elif attrs.get("kind") in ("search", "comparison"):
        paragraphs = ["\n".join(sentences(idata)), str(idata)]
    else:
        paragraphs = ["\n".join(sentences(idata)), quoted(summary_rows(idata))]
    return "\n\n".join(paragraphs)


def figure_of(idata: InferenceData) -> "Figure":
    """The main figure of a result of any kind."""
    if (name := _PLOTS.get(idata.attrs.get("kind"))) is None:
        return sd.plot_report(idata)
    return np.ravel(getattr(sd, name)(idata))[0].figure


def _loaded(path: str) -> InferenceData:
    idata = sd.load(path)
    for text in warnings_of(idata):
        warnings.warn(text, stacklevel=1)
    return idata


def summary(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    export = outputs.for_table(args.export)
    idata = _loaded(args.result)
    outputs.save_table(rows := summary_rows(idata), export)
    console.show(rows, sd.explain(idata, methods=True) if args.methods else text_of(idata))


def report(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    path = outputs.for_figure(args.out or f"{Path(args.result).stem}.pdf")
    idata = _loaded(args.result)
    outputs.save_figure(lambda: figure_of(idata), path)
