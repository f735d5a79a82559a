"""The commands that run the test many times: on one star, or on many."""

import inspect
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

import threesd_bayes as sd
from threesd_bayes.arguments import whole_number
from threesd_bayes.cli import models, options
from threesd_bayes.cli.analysis import prepared
from threesd_bayes.cli.console import FAILED, Console, note
from threesd_bayes.cli.flags import given
from threesd_bayes.cli.options import default_of
from threesd_bayes.cli.outputs import Outputs, distinct_stems
from threesd_bayes.cli.parts import planets_of, value
from threesd_bayes.cli.stored import figure_of, text_of
from threesd_bayes.montecarlo.workers import Processes
from threesd_bayes.planets.user_priors import prior_table
from threesd_bayes.results.export import summary_rows
from threesd_bayes.results.reading import is_partial
from threesd_bayes.results.storage import SUFFIXES
from threesd_bayes.studies.orbits.call import checked_draws
from threesd_bayes.studies.orbits.planets import stellar_prior
from threesd_bayes.studies.survey import Survey
from threesd_bayes.words.relevance import BESIDE_A_PLANET


def _one_result(
    args: Namespace, console: Console, study: Callable, modes: object, unused: Collection[str]
) -> None:
    """Run a study that gives one InferenceData, without the `unused` options of a model file."""
    outputs = Outputs(args, console)
    result, table = outputs.for_result(args.out), outputs.for_table(args.export)
    figure = outputs.for_figure(args.figure)
    with prepared(args, modes) as analysis:
        data, (model,), options = analysis.of(args.files)
        for name in sorted(set(unused) & set(options)):
            warnings.warn(
                f"This command does not use {name!r} of the model's OPTIONS.", stacklevel=1
            )
            del options[name]
        idata = study(data, model, **options)
    outputs.save_result(idata, result)
    outputs.save_table(rows := summary_rows(idata), table)
    console.show(rows, text_of(idata))
    outputs.end(is_partial(idata))
    outputs.save_figure(lambda: figure_of(idata), figure)


def calibrate(args: Namespace, console: Console) -> None:
    taken, offered = (set(inspect.signature(f).parameters) for f in (sd.calibrate, sd.significance))
    _one_result(args, console, sd.calibrate, default_of(sd.calibrate, "modes"), offered - taken)


def limits(args: Namespace, console: Console) -> None:
    unused = ("tail", "tail_budget", "tail_floor", "precision")
    _one_result(args, console, sd.detection_limits, "empirical", unused)


def _folder_or_file(
    args: Namespace, outputs: Outputs, name: str
) -> tuple[Path | None, Path | None]:
    """The folder of --out, unless that names one file; and the path of the whole result."""
    if args.out is not None and Path(args.out).suffix.lower() in SUFFIXES:
        return None, outputs.for_result(args.out)
    folder = outputs.folder(args.out)
    return folder, outputs.for_result(folder and folder / name)


def search(args: Namespace, console: Console) -> None:
    console.in_the_text = BESIDE_A_PLANET
    outputs = Outputs(args, console)
    folder, whole = _folder_or_file(args, outputs, "search.nc")
    most = given(args, "options").get("max_signals", default_of(sd.search, "max_signals"))
    most += len(planets_of(given(args, "planets")))
    paths = [outputs.for_result(folder and folder / f"step{n + 1}.nc") for n in range(most)]
    table = outputs.for_table(args.export or (folder and folder / "signals.csv"))
    figure = outputs.for_figure(args.figure)
    with (
        prepared(args, default_of(sd.significance, "modes")) as analysis,
        console.plain_warnings() as said,
    ):
        data, (model,), options = analysis.of(args.files)
        found = sd.search(data, model, **options)
    rows = summary_rows(found).assign(warnings=" ".join(said))
    outputs.save_result(found, whole)
    for idata, path in zip(found.steps, paths, strict=False):
        outputs.save_result(idata, path)
    outputs.save_table(rows, table)
    console.show(rows, text_of(found))
    for path in paths[len(found.steps) :]:
        if path is not None and path.exists():
            warnings.warn(f"{path} is left from an earlier search.", stacklevel=1)
    outputs.end(found.interrupted)
    outputs.save_figure(lambda: figure_of(found), figure)


def orbits(args: Namespace, console: Console) -> None:
    console.in_the_text = BESIDE_A_PLANET
    outputs, stored = Outputs(args, console), Path(args.files[0]).suffix.lower() in SUFFIXES
    folder, whole = _folder_or_file(args, outputs, "orbits.nc")
    kept = None if stored else outputs.for_result(folder and folder / "search.nc")
    table = outputs.for_table(args.export or (folder and folder / "orbits.csv"))
    figure, own = outputs.for_figure(args.figure), _of_the_orbits(args)
    if stored:
        found = _stored_search(args)
    else:
        with prepared(args, default_of(sd.significance, "modes")) as analysis:
            data, (model,), options = analysis.of(args.files)
            found = sd.search(data, model, **options)
        outputs.save_result(found, kept)
        if found.interrupted:
            return outputs.end(True)
    seed = given(args, "options").get("random_seed")
    idata = sd.orbits(found, random_seed=seed, progressbar=sys.stderr.isatty(), **own)
    outputs.save_result(idata, whole)
    outputs.save_table(rows := summary_rows(idata), table)
    console.show(rows, text_of(idata))
    outputs.save_figure(lambda: figure_of(idata), figure)


def _of_the_orbits(args: Namespace) -> dict[str, Any]:
    """The arguments of `orbits`, checked now so that no search is spent on a mistake."""
    own = given(args, "orbits")
    if "orbit_draws" in own:
        own["draws"] = checked_draws(own.pop("orbit_draws"))
    if "stellar_mass" in own:
        own["stellar_mass"] = value(own["stellar_mass"])
        stellar_prior(own["stellar_mass"])
    if "eccentricity" in own:
        own["eccentricity"] = value(own["eccentricity"])
        prior_table("eccentricity", own["eccentricity"])
    return own


def _stored_search(args: Namespace) -> Any:
    """With its null model from --model or the flags, for one that the file could not hold."""
    of_a_search = ("options", "planets", "read", "select", "training", "sampler")
    unused = [name for owner in of_a_search for name in given(args, owner) if name != "random_seed"]
    if len(args.files) > 1 or unused:
        flags = (args.flag_of.get(name, f"--{name.replace('_', '-')}") for name in unused)
        raise ValueError(
            f"{args.files[0]} is searched already. Drop {', '.join([*args.files[1:], *flags])}, or "
            "name the file of velocities to search again."
        )
    found = sd.load(path := args.files[0])
    if found.attrs.get("kind") != "search":
        raise ValueError(f"{path} is not a search. Name one, or the file of velocities.")
    if not given(args, "file") and not given(args, "parts"):
        return found
    return sd.load(path, model=models.from_arguments(args)[0].model(found.data, None))


def compare(args: Namespace, console: Console) -> None:
    names = distinct_stems(given(args, "file").get("model", []))
    if len(names) < 2:
        raise ValueError("Name two or more model files: --model a.py --model b.py.")
    outputs = Outputs(args, console)
    folder, whole = _folder_or_file(args, outputs, "comparison.nc")
    figure = outputs.for_figure(args.figure)
    paths = {
        (a, b): outputs.for_result(folder and folder / f"{a}--{b}.nc") for a in names for b in names
    }
    table = outputs.for_table(args.export or (folder and folder / "summary.csv"))
    with prepared(args, "empirical") as analysis:
        data, built, options = analysis.of(args.files)
        found = sd.compare(data, dict(zip(names, built, strict=True)), **options)
    outputs.save_result(found, whole)
    for pair, idata in found.results.items():
        outputs.save_result(idata, paths[pair])
    outputs.save_table(rows := summary_rows(found), table)
    console.show(rows, text_of(found))
    outputs.end(found.partial)
    outputs.save_figure(lambda: figure_of(found), figure)


def _status(found: Survey) -> pd.DataFrame:
    """A row for each star, also for one that failed or that Ctrl-C cut off."""
    searched = set(found.signals["star"])
    return pd.DataFrame(
        {
            "star": name,
            "searched": name in searched,
            "random_seed": seed,
            "error": found.failures.get(name, ""),
            "warnings": " ".join(found.warnings.get(name, [])),
        }
        for name, seed in found.seeds.items()
    )


def survey(args: Namespace, console: Console) -> None:
    outputs, (recipe,) = Outputs(args, console), models.from_arguments(args)
    folder = outputs.folder(args.out)
    table = outputs.for_table(args.export or (folder and folder / "signals.csv"))
    status = outputs.for_table(folder and folder / "status.csv")
    stored = models.agreed([recipe.options], options.overridden(args))
    chosen = options.gather(args, stored, options.default_of(sd.significance, "modes"))
    chosen |= {**recipe.read, **given(args, "read"), **given(args, "select")}
    if "period_range" in chosen:
        grid = {"period_range": chosen.pop("period_range")}
        chosen["frequency"] = lambda data: options.for_data(grid, data, None)["frequency"]
    named = dict(zip(distinct_stems(args.files), args.files, strict=True))
    with ExitStack() as stack:
        if (workers := chosen.pop("workers", None)) is not None:
            if "scheduler" in chosen:
                raise ValueError("--workers and --scheduler each say where to run. Give one.")
            chosen["executor"] = stack.enter_context(Processes(whole_number("--workers", workers)))
        chosen = stack.enter_context(options.connected(chosen))
        found = sd.survey(named if len(named) > 1 else args.files[0], recipe.function, **chosen)
    outputs.save_table(found.signals, table)
    outputs.save_table(_status(found), status)
    console.show(found.signals, text_of(found))
    if found.warnings and status is None:
        note("With --out, each star's warnings are saved in status.csv.")
    if found.failures:
        console.status = FAILED
        for name, reason in found.failures.items() if console.as_json else ():
            console.fail(f"{name}: {reason}")
    outputs.end(found.partial)
