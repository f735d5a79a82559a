"""``threesd-bayes run``: `significance` on one file or on many."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

import threesd_bayes as sd
from threesd_bayes.cli.analysis import CommandSetup, prepared
from threesd_bayes.cli.console import INTERRUPTED, Console, naming
from threesd_bayes.cli.flags import given
from threesd_bayes.cli.options import default_of
from threesd_bayes.cli.outputs import Outputs, distinct_stems
from threesd_bayes.cli.stored import quoted, text_of
from threesd_bayes.compat import InferenceData
from threesd_bayes.results.export import summary_rows
from threesd_bayes.results.reading import is_partial, warnings_of
from threesd_bayes.results.storage import SUFFIXES


@dataclass(frozen=True)
class StarFiles:
    """The files of one analysis, and where it writes."""

    files: Sequence[str]
    result: Path | None
    figure: Path | None
    checkpoint: str | Path | None

    @property
    def label(self) -> str:
        return ", ".join(self.files)


def _names_folder(out: str | None) -> bool:
    """Whether --out is a folder even for one star, so that a pattern may match one file or many."""
    if out is None or Path(out).suffix.lower() in SUFFIXES:
        return False
    return not Path(out).suffix or Path(out).is_dir() or out.endswith("/")


def _plan(args: Namespace, outputs: Outputs) -> tuple[list[StarFiles], Path | None]:
    """The analyses, and the path of their common table."""
    groups = [args.files] if args.join else [[file] for file in args.files]
    flags = given(args, "options")
    if len(groups) > 1 and "idata" in flags:
        raise ValueError("--from-posterior belongs to one star. Run each file by itself.")
    folder = outputs.folder(args.out) if len(groups) > 1 or _names_folder(args.out) else None

    def own(path: str | None, stem: str) -> str | Path | None:
        if path is None or len(groups) == 1:
            return path
        return Path(path).with_stem(f"{Path(path).stem}-{stem}")

    stars = []
    for files, stem in zip(groups, distinct_stems([g[0] for g in groups]), strict=True):
        result = outputs.for_result(folder / f"{stem}.nc" if folder else args.out)
        figure = outputs.for_figure(own(args.figure, stem))
        checkpoint = own(flags.get("checkpoint"), stem)
        if checkpoint and len(groups) > 1:
            outputs.reserve(checkpoint)
        stars.append(StarFiles(files, result, figure, checkpoint))
    table = args.export or (folder / "summary.csv" if folder else None)
    return stars, outputs.for_table(table)


def _analyse(
    analysis: CommandSetup, star: StarFiles, alone: bool, console: Console
) -> tuple[InferenceData, pd.DataFrame]:
    """One star's result, and its rows of the table."""
    with console.plain_warnings("" if alone else star.label) as said:
        data, (model,), options = analysis.of(star.files)
        options |= {"checkpoint": star.checkpoint} if star.checkpoint else {}
        idata = sd.significance(data, model, **options)
    rows = summary_rows(idata)
    rows.insert(0, "file", star.label)
    return idata, rows.assign(warnings=" ".join(dict.fromkeys([*said, *warnings_of(idata)])))


def run(args: Namespace, console: Console) -> None:
    outputs = Outputs(args, console)
    (stars, table_path), tables = _plan(args, outputs), []
    alone = len(stars) == 1
    with prepared(args, default_of(sd.significance, "modes")) as analysis:
        for star in stars:
            try:
                idata, rows = _analyse(analysis, star, alone, console)
                tables.append(rows)
                outputs.save_result(idata, star.result)
                console.say(text_of(idata) if alone else "")
                outputs.end(is_partial(idata))
                outputs.save_figure(partial(sd.plot_report, idata), star.figure)
            except KeyboardInterrupt:
                console.interrupted(f"It was during {star.label}.")
            except Exception as error:
                if args.traceback or (alone and not tables):
                    raise
                console.fail(naming(star.label, console.describe(error)))
                tables.append(
                    pd.DataFrame({"file": [star.label], "error": [console.describe(error)]})
                )
            if console.status == INTERRUPTED:
                break
    if tables:
        table = pd.concat(tables, ignore_index=True)
        table = table[sorted(table.columns, key=lambda name: name == "error")]
        outputs.save_table(table, table_path)
        console.show(table, "" if alone else quoted(table))
