"""``threesd-bayes demo``: a spotted star, under a null without its spots and one with them."""

from argparse import Namespace
from collections.abc import Mapping
from itertools import count
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
from matplotlib.figure import Figure

import threesd_bayes as sd
from threesd_bayes.cli import options
from threesd_bayes.cli.console import Console, note, plain_warnings
from threesd_bayes.cli.outputs import Outputs
from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.results.export import summary_rows
from threesd_bayes.results.reading import is_partial

_ROTATION, _ROTATION_ERROR, _PLANET = 9.6, 0.5, 0.3693  # days
_LEVEL = 0.01
_FOLDER = "threesd-demo"
_OPTIONS = {
    "modes": ("prior", "posterior"),
    "draws": 100,
    "replicates": 50,
    "random_seed": 1,
    "sample_kwargs": {"chains": 2},
}
_MEANING = (
    "Each p-value is the share of simulated stars without a planet whose highest peak scores at "
    "least as high as the real one; '<' is a 95% bound where none did. Prior-predictive draws "
    "their noise from the priors, and posterior-predictive from what these data allow. A small "
    "p-value says that the null misses something, which may be activity: it is not the "
    "probability that there is no planet."
)


def _fresh_folder(force: bool) -> str:
    names = (_FOLDER if n == 1 else f"{_FOLDER}-{n}" for n in count(1))
    return next(name for name in names if force or not Path(name).exists())


def _quoted(row: pd.Series) -> str:
    if row["method"].startswith("upper bound"):
        return f"< {row['upper']:.2g}"
    return f"{row['p_value']:.2g} +- {row['mcse']:.2g}"


def _side_by_side(tables: Mapping[str, pd.DataFrame]) -> str:
    """One line per null, with a column per mode."""
    rows = {
        null: {
            "highest peak (d)": f"{table['period'].iloc[0]:.4f}",
            "statistic": f"{table['statistic'].iloc[0]:.1f}",
            **{f"{mode}-predictive p": _quoted(row) for mode, row in table.iterrows()},
        }
        for null, table in tables.items()
    }
    return pd.DataFrame(rows).T.rename_axis(columns="null").to_string(col_space=12)


def _place(period: float) -> str:
    """What else is known to lie at this period."""
    harmonic = round(_ROTATION / period)
    if abs(period / _PLANET - 1) < 0.01:
        return "That is the period of the transiting planet."
    if not 1 <= harmonic <= 4 or abs(harmonic * period - _ROTATION) > 2 * _ROTATION_ERROR:
        return "That is neither the planet's period nor a low harmonic of the rotation."
    share = ("", "half of ", "a third of ", "a quarter of ")[harmonic - 1]
    return f"That is close to {share}the rotation period, so suspect the spots."


def verdict(null: str, table: pd.DataFrame) -> str:
    """What one null's p-values say."""
    period, low = table["period"].iloc[0], table["p_value"] < _LEVEL
    if low.all():
        finding = f"At the {_LEVEL:.0%} level, both modes say that this null does not explain it."
    elif low.any():
        finding = f"At the {_LEVEL:.0%} level the modes differ: only the {low.idxmax()} mode "
        finding += "rejects this null."
    else:
        finding = f"At the {_LEVEL:.0%} level, neither mode rejects this null."
    text = (
        f"Under the {null} null the highest peak is at {period:.3g} d. {finding} {_place(period)}"
    )
    if null == "rotation" and low.any() and round(_ROTATION / period) in (3, 4):
        text += " This null has oscillators only at the rotation period and at half of it."
    return text


def _planet_line(idata: InferenceData) -> str:
    """How the real planet's peak compares with the highest."""
    groups = groups_of(idata)
    power, time = groups["periodogram"]["standardized_power"], groups["constant_data"]["time"]
    near = abs(power["frequency"] - 1 / _PLANET) <= 0.5 / np.ptp(time.values)
    return (
        f"The real planet's peak has a power of {float(power[near].max()):.1f} here, "
        f"against {float(power.max()):.1f} for the highest."
    )


def _figure(results: Mapping[str, InferenceData]) -> Figure:
    figure = plt.figure(figsize=(12, 8.5), layout="constrained")
    rows = figure.subfigures(len(results), squeeze=False).flat
    for row, (null, idata) in zip(rows, results.items(), strict=True):
        left, right = row.subplots(1, 2, width_ratios=(3, 2))
        sd.plot_periodogram(idata, ax=left)
        sd.plot_pvalues(idata, ax=right)
        row.suptitle(f"K2-131 under the {null} null", fontweight="bold")
    return figure


def demo(args: Namespace, console: Console) -> None:
    chosen = options.gather(args, _OPTIONS, _OPTIONS["modes"])
    rotation = sd.noise.Rotation(period=pm.Normal.dist(_ROTATION, _ROTATION_ERROR))
    nulls = {"white": None, "rotation": rotation}
    outputs = Outputs(args, console)
    folder = outputs.folder(args.out or _fresh_folder(args.force))
    assert folder is not None
    paths = {null: outputs.for_result(folder / f"k2-131-{null}.nc") for null in nulls}
    figure_path = outputs.for_figure(folder / "k2-131.png")

    data, results = sd.example_data("k2-131"), {}
    console.prose(
        f"K2-131 is a spotted star that turns in about {_ROTATION} d, with a transiting planet at "
        f"{_PLANET} d. Is the highest peak in its {len(data)} velocities (Dai et al. 2017) "
        "a planet?"
    )
    for null, noise in nulls.items():
        note(f"Sampling and simulating the {null} null...")
        with plain_warnings(f"{null} null"):
            results[null] = sd.significance(data, sd.null_model(data, noise=noise), **chosen)
        outputs.save_result(results[null], paths[null])
        if is_partial(results[null]):
            raise KeyboardInterrupt

    tables = {null: sd.summary(idata) for null, idata in results.items()}
    rows = {null: summary_rows(idata) for null, idata in results.items()}
    console.show(pd.concat(rows, names=["null"]).reset_index("null"), _side_by_side(tables))
    console.prose(_MEANING)
    for null, table in tables.items():
        console.prose(f"{verdict(null, table)} {_planet_line(results[null])}")
    outputs.save_figure(lambda: _figure(results), figure_path)
