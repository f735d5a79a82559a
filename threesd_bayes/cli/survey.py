"""``threesd-bayes survey``: a search of each of many stars."""

from argparse import Namespace
from contextlib import ExitStack

import pandas as pd

import threesd_bayes as sd
from threesd_bayes.arguments import whole_number
from threesd_bayes.cli import models, options
from threesd_bayes.cli.console import FAILED, Console, note
from threesd_bayes.cli.flags import given
from threesd_bayes.cli.outputs import Outputs, distinct_stems
from threesd_bayes.montecarlo.processes import Processes
from threesd_bayes.studies.survey import Survey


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
    console.show(found.signals, str(found))
    if found.warnings and status is None:
        note("With --out, each star's warnings are saved in status.csv.")
    if found.failures:
        console.status = FAILED
        for name, reason in found.failures.items() if console.as_json else ():
            console.fail(f"{name}: {reason}")
    outputs.end(found.partial)
