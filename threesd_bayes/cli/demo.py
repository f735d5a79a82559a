"""``threesd-bayes demo``: a spotted star, under a null without its spots and one with them."""

from argparse import Namespace
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import threesd_bayes as sd
from threesd_bayes.cli.console import Console, note
from threesd_bayes.cli.outputs import Outputs
from threesd_bayes.cli.stored import quoted
from threesd_bayes.compat import InferenceData
from threesd_bayes.results.export import summary_rows
from threesd_bayes.results.reading import is_partial
from threesd_bayes.results.tails import Tails

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROTATION, _PLANET = 9.6, 0.3693  # days
_LEVEL = 0.01
_MODES = ("prior", "posterior")
_OPTIONS = {"modes": _MODES, "draws": 400, "replicates": 1, "tail": "count", "random_seed": 1}
_RAW = {"periodogram": "lomb-scargle", "standardize": None, "replicates": 3}
"""Raw power grows with the noise, so its p-value depends on what the noise is thought to be."""
_TESTS: dict[str, tuple[str, dict[str, Any]]] = {
    "white": ("Under white noise", {"modes": ("prior",)}),
    "rotation": ("Under star_model, which has the spots, and by raw power", _RAW),
    "transit": ("At the transits' period alone", {"test": "likelihood-ratio", "period": _PLANET}),
}
_MEANING = (
    "Each p-value is the share of simulated stars without a planet that score as high as the real "
    "one. Their parameters come from the priors, or from the posterior. A blind search pays for "
    "every period that it tries, and a period known from other data pays nothing. A small p-value "
    "says that the null misses something, which may be activity: it is not the probability that "
    "there is no planet."
)


def _fresh_folder(force: bool) -> str:
    names = ("threesd-demo" if n == 1 else f"threesd-demo-{n}" for n in count(1))
    return next(name for name in names if force or not Path(name).exists())


def verdict(table: pd.DataFrame) -> str:
    """What one test's summary says, and what else is known to lie at its period."""
    period, low = table["period"].iloc[0], table["p_value"] <= _LEVEL
    harmonic, place = round(_ROTATION / period), "a period of nothing known"
    if abs(period / _PLANET - 1) < 0.01:
        place = "the planet's period"
    elif 1 <= harmonic <= 6 and abs(harmonic * period / _ROTATION - 1) < 0.1:
        place = f"near harmonic {harmonic} of the rotation, so suspect the spots"
    finding = "is" if low.all() else "is not"
    only = f", except in the {low.idxmax()} mode" if low.any() and not low.all() else ""
    return (
        f"the peak is at {period:.4g} d, {place}. It {finding} significant at {_LEVEL:.0%}{only}."
    )


def _figure(results: Mapping[str, InferenceData]) -> "Figure":
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(10, 7), layout="constrained")
    top, bottom = figure.subfigures(2, squeeze=False)[:, 0]
    left, right = top.subplots(1, 2)
    sd.plot_periodogram(results["white"], ax=left)
    sd.plot_pvalues(results["white"], ax=right)
    sd.plot_comparison(results["rotation"], ax=bottom.subplots(1, 2))
    for row, name in ((top, "white"), (bottom, "rotation")):
        row.suptitle(_TESTS[name][0], fontweight="bold")
    return figure


def demo(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    folder = outputs.folder(args.out or _fresh_folder(args.force)) or Path()
    paths = {name: outputs.for_result(folder / f"k2-131-{name}.nc") for name in _TESTS}
    figure_path = outputs.for_figure(folder / "k2-131.png")
    data = sd.example_data("k2-131")
    results: dict[str, InferenceData] = {}
    console.prose(
        f"K2-131 is a spotted star that turns in about {_ROTATION} d, with a transiting planet at "
        f"{_PLANET} d. Can its {len(data)} velocities (Dai et al. 2017) tell the two apart?"
    )
    note("Loading PyMC. The first run also compiles, and later ones are faster.")
    from threesd_bayes.cli.options import gather

    white, star = sd.null_model(data), sd.star_model(data, _ROTATION)
    for step, (name, (title, own)) in enumerate(_TESTS.items(), 1):
        note(f"[{step}/{len(_TESTS)}] {title}...")
        options = gather(args, _OPTIONS | own, _MODES)
        if "rotation" in results:  # the model is the same from there on, and so is its posterior
            options |= {"idata": results["rotation"], "sample_kwargs": None}
        with console.plain_warnings(name):
            idata = sd.significance(data, white if name == "white" else star, **options)
        outputs.save_result(results.setdefault(name, idata), paths[name])
        if is_partial(idata):
            raise KeyboardInterrupt
        why = Tails.of(idata).sentences()
        console.prose(" ".join([f"{title}, {verdict(sd.summary(idata))}", *why]))

    tables = {name: summary_rows(idata) for name, idata in results.items()}
    rows = pd.concat(tables, names=["null"]).reset_index("null")
    console.show(rows, quoted(rows))
    console.prose(_MEANING)
    outputs.save_figure(lambda: _figure(results), figure_path)
