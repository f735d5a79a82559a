"""Every public call and command, with its defaults: processor time and peak memory.

    python -m benchmarks.performance.calls [--only PATTERN ...] [--stars usual points span]
                                           [--against CHECKOUT] [--cap SECONDS] [--rows FILE]

The usual star has 100 points over five years, and one plain planet. "points" has ten times as many
points, and "span" ten times the span. Each row runs in a process of its own, on Linux. A call is
timed after the imports, the loading of the compiled kernels and the making of its arguments; a
command is timed whole. A row is stopped after ``--cap`` seconds. ``--rows`` keeps each figure, and
a later run with the same file skips those that it holds.
"""

import argparse
import json
import os
import resource
import runpy
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
STARS = {"usual": (100, 5), "points": (1000, 5), "span": (100, 50)}
"""Points, and years."""
SEEDED = {"random_seed": 1, "progressbar": False}


def star_table(points: int, years: int, amplitude: float = 4.0, seed: int = 0) -> np.ndarray:
    """Time, velocity and error (N, 3): seasons of 240 nights, 1.5 m/s of jitter, and a planet."""
    rng, days = np.random.default_rng(seed), np.arange(round(365.25 * years))
    nights = np.sort(rng.choice(days[days % 365.25 < 240], points, replace=False))
    epochs, error = nights + rng.normal(0, 0.05, points), rng.uniform(0.8, 1.5, points)
    rv = rng.normal(0, np.hypot(error, 1.5)) + amplitude * np.sin(2 * np.pi * epochs / 13.7)
    return np.column_stack([2_458_000 + epochs, rv, error])


class Inputs:
    """The arguments of the calls, each made when it is first needed."""

    def __init__(self, size: tuple[int, int]) -> None:
        import threesd_bayes

        self.sd, self.size = threesd_bayes, size

    def star(self, **options):
        return self.sd.RVData(*star_table(*self.size, **options).T)

    data = cached_property(lambda self: self.star())
    quiet = cached_property(lambda self: self.star(amplitude=0))
    marginal = cached_property(lambda self: self.star(amplitude=13 / np.sqrt(self.size[0])))
    found = cached_property(lambda self: _study("search", "star_model")(self)())

    @cached_property
    def result(self):
        model = self.sd.null_model(self.marginal)
        return self.sd.significance(self.marginal, model, draws=100, replicates=20, **SEEDED)

    def warm_up(self) -> None:
        """Import all that a call needs, and load the compiled kernels."""
        data, few = self.sd.RVData(*star_table(30, 1).T), {"draws": 4, "replicates": 2, **SEEDED}
        for model in (self.sd.null_model(data), self.sd.star_model(data)):
            self.sd.significance(data, model, tail="count", **few)


def _study(name: str, model: str, star: str = "data", seeded: bool = True) -> Callable:
    def prepare(x: Inputs) -> Callable:
        data, call = getattr(x, star), getattr(x.sd, name)
        return lambda: call(data, getattr(x.sd, model)(data), **SEEDED if seeded else {})

    return prepare


def _of(name: str, argument: str, *others, **options) -> Callable:
    def prepare(x: Inputs) -> Callable:
        call, first = getattr(x.sd, name), getattr(x, argument)
        return lambda: call(first, *others, **options)

    return prepare


def _compare(x: Inputs) -> Callable:
    models = {"white": x.sd.null_model, "star": x.sd.star_model}
    return lambda: x.sd.compare(x.data, {name: f(x.data) for name, f in models.items()}, **SEEDED)


def _readme(x: Inputs) -> Callable:
    data = x.sd.example_data("hd164922").bin_nightly()
    return lambda: x.sd.search(data, x.sd.star_model(data), threshold=0.05, **SEEDED)


def _load(x: Inputs) -> Callable:
    x.sd.save(x.found, "found.nc")
    return lambda: x.sd.load("found.nc")


def _survey(x: Inputs) -> Callable:
    from concurrent.futures import ThreadPoolExecutor  # other processes would escape the clock

    stars = {str(seed): x.star(amplitude=4.0 * (seed % 2), seed=seed) for seed in range(4)}
    return lambda: x.sd.survey(stars, executor=ThreadPoolExecutor(1), **SEEDED)


STUDIES = ("detect", "significance", "search", "detection_limits", "calibrate")
MODELS = {"white": "null_model", "star_model": "star_model"}
CALLS = {
    "read_rv": lambda x: lambda: x.sd.read_rv("star.csv"),
    "null_model": _of("null_model", "data"),
    "star_model": _of("star_model", "data"),
    **{
        f"{name}, {label}": _study(name, model, seeded=name != "detect")
        for name in STUDIES
        for label, model in MODELS.items()
    },
    **{
        f"significance, {label}, {words}": _study("significance", model, star)
        for star, words in (("marginal", "faint planet"), ("quiet", "no planet"))
        for label, model in MODELS.items()
    },
    "search, HD 164922": _readme,
    "compare": _compare,
    "survey, four stars": _survey,
    "orbits": _of("orbits", "found", **SEEDED),
    "save": _of("save", "found", "found.nc"),
    "load": _load,
    "export_summary": _of("export_summary", "result", "summary.json"),
    **{x: _of(x, "result") for x in ("summary", "explain", "sensitivity", "plot_periodogram")},
    "plot_phase": _of("plot_phase", "found"),
}
COMMANDS = {
    "command demo": ["demo"],
    **{
        f"command {name}": [name, "star.csv"]
        for name in ("inspect", "run", "search", "calibrate", "limits")
    },
    "command compare": ["compare", "star.csv", "--model", "white.py", "--model", "star.py"],
    "command survey": ["survey", "star.csv", "--workers", "1"],
    "command orbits": ["orbits", "found.nc"],
    "command report": ["report", "result.nc"],
    "command summary": ["summary", "result.nc"],
    "command summary, of a search": ["summary", "found.nc"],
}
STORED = {"result.nc": "result", "found.nc": "found"}
"""The files that commands read, and which of the `Inputs` each holds."""
ONE_SIZE = {"search, HD 164922", "command demo"}
"""The rows that have data of their own."""


def _peak_gigabytes() -> float:
    """Of this process. `getrusage` would count its parent's peak too."""
    status = dict(x.split(":", 1) for x in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 2**20


def _child(row: str, star: str, cap: float) -> None:
    """Time one row, in a folder of its own, and write the figures to a file there."""

    def finish(capped: bool) -> None:
        others = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = time.process_time() + others.ru_utime + others.ru_stime - start
        figures = {"seconds": seconds, "gigabytes": _peak_gigabytes()}
        Path("figures.json").write_text(json.dumps(figures | {"capped": capped}))
        os._exit(0)

    warnings.simplefilter("ignore")
    table, header = star_table(*STARS[star]), "bjd,rv (m/s),rv_err (m/s)"
    np.savetxt("star.csv", table, "%.6f", ",", header=header, comments="")
    for label, name in MODELS.items():
        path = Path(label.removesuffix("_model")).with_suffix(".py")
        path.write_text(f"from threesd_bayes import {name} as model\n")
    if row in STORED:
        inputs = Inputs(STARS[star])
        return inputs.sd.save(getattr(inputs, STORED[row]), row)
    start, sys.argv[1:] = 0.0, COMMANDS.get(row, [])
    if row in CALLS:
        inputs = Inputs(STARS[star])
        inputs.warm_up()
        call = CALLS[row](inputs)
        start = time.process_time()
    signal.signal(signal.SIGPROF, lambda *_: finish(capped=True))
    signal.setitimer(signal.ITIMER_PROF, cap, 1)
    try:
        call() if row in CALLS else runpy.run_module("threesd_bayes", run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
    finish(capped=False)


def measure(checkout: Path, row: str, star: str, cap: float) -> dict:
    """The figures of one row with a checkout's package, or the last line of its error."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "threesd_bayes").symlink_to(checkout / "threesd_bayes")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([folder, str(ROOT)])}
        for each in [*(x for x in COMMANDS.get(row, ()) if x in STORED), row]:
            code = f"from {__spec__.name} import _child; _child({each!r}, {star!r}, {cap})"
            done = subprocess.run(
                [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True
            )
            if done.returncode:
                return {"error": (done.stderr.decode().splitlines() or ["killed"])[-1]}
        return json.loads(Path(folder, "figures.json").read_text())


def remembered(path: Path, checkout: Path, row: str, star: str, cap: float) -> dict:
    """As `measure`, unless the file has the row: finished, or stopped no sooner than this cap."""
    key = {"checkout": str(checkout), "row": row, "star": star}
    for old in map(json.loads, reversed(path.read_text().splitlines() if path.exists() else [])):
        if key.items() <= old.items() and (not old["capped"] or old["seconds"] >= cap):
            return old
    if "error" not in (figures := measure(checkout, row, star, cap)):
        with path.open("a") as file:
            print(json.dumps(key | figures), file=file)
    return figures


def _cells(figures: dict) -> list[str]:
    if "error" in figures:
        return [f"failed: {figures['error']}", ""]
    return [
        f"{'more than ' * figures['capped']}{figures['seconds']:.3g}",
        f"{figures['gigabytes']:.2f}",
    ]


def _ratio(ours: dict, theirs: dict) -> str:
    if "error" in ours | theirs or (ours["capped"] and theirs["capped"]):
        return ""
    side = "more than " * theirs["capped"] + "less than " * ours["capped"]
    return f"{side}{theirs['seconds'] / ours['seconds']:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], help="rows, as in 'search*'")
    parser.add_argument("--stars", nargs="+", choices=STARS, default=list(STARS))
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--cap", type=float, default=600, metavar="SECONDS")
    parser.add_argument("--rows", type=Path, metavar="FILE")
    given, names = parser.parse_args(), [*CALLS, *COMMANDS]
    if unknown := [x for x in given.only if not any(fnmatch(name, x) for name in names)]:
        parser.error(f"no row matches {unknown[0]!r}: choose from {'; '.join(names)}")
    checkouts = [ROOT, *([given.against.resolve()] if given.against else [])]
    heads = ["Call", "Star", "s", "GB"] + ["Other, s", "Other, GB", "Times as fast"] * bool(
        given.against
    )
    print("|", " | ".join(heads), "|\n" + "|---" * len(heads) + "|")
    with tempfile.TemporaryDirectory() as folder:
        path = given.rows or Path(folder, "rows")
        for star in given.stars:
            for row in (name for name in names if any(fnmatch(name, x) for x in given.only)):
                if star != "usual" and row in ONE_SIZE:
                    continue
                found = [remembered(path, x, row, star, given.cap) for x in checkouts]
                cells = [row, star, *(cell for each in found for cell in _cells(each))]
                cells += [_ratio(*found)] if given.against else []
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
