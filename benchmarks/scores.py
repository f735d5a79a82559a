"""The default search of stars with a known answer: planets found, false claims and processor time.

    python -m benchmarks.scores [survey] [systems] [harps] [stars] [--part all|tuning|aside]
                                [--only STAR ...] [--against CHECKOUT] [--rows FILE.jsonl]

Every third star of a sample, from the third on, is put aside: no default was chosen with it in
view. ``--against`` scores another checkout's package in the same run. ``--rows`` keeps each star's
table of signals, and a later run with the same file skips the stars that it holds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

import threesd_bayes as sd
from benchmarks import real_stars
from benchmarks.public import data_file, signals, survey_files
from benchmarks.survey_score import STRONG, read_star, scored

PARTS = ("all", "tuning", "aside")
HARPS_UPGRADE = 2457170
"""The Julian date on which HARPS got new fibres, and so a new zero point."""
HARPS_INDICATORS = {
    "halpha": "Halpha_Index",
    "fwhm": "Full_Width_Half_Maximum",
    "bisector": "Bisector",
}


class Star(NamedTuple):
    """A star and its known signals, as `benchmarks.public.signals` lists them."""

    name: str
    data: sd.RVData
    known: pd.DataFrame
    rotation: float | None = None
    tolerance: float | None = None
    """How near a claim must be, in cycles per day. By default 0.7 over the span."""


def _numbers(cell: object) -> list[float]:
    return [] if pd.isna(cell) else [float(x) for x in str(cell).split(";")]


def _known(row: pd.Series, unscored: list[float]) -> pd.DataFrame:
    lists = zip(*(_numbers(row[x]) for x in ("planets", "amplitudes", "strengths")), strict=True)
    rows = [(*x, "planet") for x in lists] + [(x, np.nan, np.nan, "not_scored") for x in unscored]
    return pd.DataFrame(rows, columns=["period", "amplitude", "strength", "kind"])


def survey() -> Iterator[Star]:
    """204 Keck stars."""
    known = signals("survey")
    for name, path in survey_files().items():
        yield Star(name, read_star(path), known[known["star"] == name])


def systems() -> Iterator[Star]:
    """Up to six small circular planets, added to each of 80 Keck stars with no known signal."""
    for number, row in pd.read_csv(data_file("survey/systems.csv"), dtype=str).iterrows():
        host = read_star(data_file(f"survey/{row['file']}"))
        added = zip(*(_numbers(row[x]) for x in ("planets", "amplitudes", "phases")), strict=True)
        rv = host.rv + sum(
            size * np.sin(2 * np.pi * ((host.time - 2455000) / period + phase))
            for period, size, phase in added
        )
        data = sd.RVData(host.time, rv, host.rv_err, host.instrument, host.indicators)
        yield Star(f"{number}-{row['file'].removesuffix('_KECK.vels')}", data, _known(row, []))


def harps() -> Iterator[Star]:
    """32 stars of the HARPS RVBank (Trifonov et al. 2020, A&A 636, A74), with small planets."""
    for _, row in pd.read_csv(data_file("harps/truth.csv"), dtype=str).iterrows():
        table = pd.read_csv(data_file(f"harps/{row['file']}")).query("Source == 'Trifonov'")
        table = table.rename(columns={"Bisetor": "Bisector"}).dropna(subset=["RV", "Uncertainty"])
        indicators = {name: table[x] for name, x in HARPS_INDICATORS.items()}
        data = sd.RVData(
            *(table[x].to_numpy(float) for x in ("Time", "RV", "Uncertainty")),
            np.where(table["Time"] < HARPS_UPGRADE, "before", "after"),
            indicators,
        )
        yield Star(row["host"], data.bin_nightly(), _known(row, _numbers(row["not_scored"])))


def stars() -> Iterator[Star]:
    """Five simulated and three real active stars, each with its approximate rotation period."""
    known = signals("stars")
    for star in real_stars.stars():
        own = known[known["star"] == star.name]
        yield Star(star.name, star.data, own, star.rotation, star.tolerance)


SAMPLES: dict[str, Callable[[], Iterator[Star]]] = {
    x.__name__: x for x in (survey, systems, harps, stars)
}


def chosen(sample: str, part: str = "all", only: list[str] | None = None) -> list[Star]:
    """The stars of a sample: ``"all"``, those put ``"aside"``, or the others, for ``"tuning"``."""
    return [
        star
        for number, star in enumerate(SAMPLES[sample]())
        if (part == "all" or (number % 3 == 2) == (part == "aside"))
        and (not only or star.name in only)
    ]


def searched(star: Star) -> dict:
    """The default search: its table, or why it failed, and its processor seconds."""
    start, row = time.process_time(), {"star": star.name, "signals": [], "failure": None}
    rotation = star.rotation and pm.Normal.dist(star.rotation, 0.08 * star.rotation)
    try:
        model = sd.star_model(star.data, rotation)
        found = sd.search(star.data, model, random_seed=1, progressbar=False)
        row["signals"] = json.loads(found.signals.to_json(orient="records"))
        row["failure"] = "stopped early" if found.partial else None
    except ValueError as error:
        row["failure"] = str(error)
    return row | {"seconds": time.process_time() - start}


def rows_of(
    sample: str, selection: list[Star], path: Path, method: Callable[[Star], dict] = searched
) -> dict[str, dict]:
    """Each star's search, which is run unless the file holds it."""
    lines = path.read_text().splitlines() if path.exists() else []
    rows = {x["star"]: x for x in map(json.loads, lines) if x["sample"] == sample}
    waiting = [star for star in selection if star.name not in rows]
    if waiting and method is searched:
        searched(Star("", sd.example_data("k2-131"), pd.DataFrame()))  # loads the compiled kernels
    for star in waiting:
        rows[star.name] = method(star) | {"sample": sample}
        with path.open("a") as file:
            print(json.dumps(rows[star.name]), file=file)
    return rows


def score(star: Star, claims: list[float]) -> list[dict]:
    """A row for each planet, found or not, and for each false claim."""
    rows = scored(star.known, claims, np.ptp(star.data.time), star.tolerance)
    return [{"star": star.name} | row for row in rows]


def totals(table: pd.DataFrame) -> str:
    """Such as "76 of 79 strong, 8 of 13 long, 0 of 7 weak, 3 false"."""
    found = {x: table["found"][table["kind"] == x] for x in ("strong", "long", "weak", "false")}
    false = found.pop("false")
    counts = [f"{x.sum()} of {len(x)} {kind}" for kind, x in found.items() if len(x)]
    return ", ".join([*counts, f"{len(false)} false"])


def report(sample: str, selection: list[Star], rows: dict[str, dict]) -> None:
    own = [rows[star.name] for star in selection]
    scores = [
        each
        for star, row in zip(selection, own, strict=True)
        for each in score(star, [x["period"] for x in row["signals"] if x["accepted"]])
    ]
    table = pd.DataFrame(
        scores, columns=["star", "kind", "period", "amplitude", "strength", "found"]
    )
    seconds = [row["seconds"] for row in own]
    failures = {row["star"]: row["failure"] for row in own if row["failure"]}
    print(
        f"\n{sample}, {len(own)} stars: {totals(table)}; {len(failures)} failures", failures or ""
    )
    print(f"{sum(seconds):.0f} core-seconds; the median star takes {np.median(seconds):.2f}")
    missed = (table["strength"] >= STRONG) & ~table["found"].astype(bool)
    if len(wrong := table[missed | (table["kind"] == "false")]):
        print(wrong.drop(columns="found").to_string(index=False), flush=True)


def with_package(checkout: Path, module: str, arguments: list[str]) -> None:
    """Run one of these benchmarks on another checkout's package."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "threesd_bayes").symlink_to(checkout.resolve() / "threesd_bayes")
        path = os.pathsep.join([folder, str(Path(__file__).resolve().parents[1])])
        command = [sys.executable, "-P", "-m", module, *arguments]
        subprocess.run(command, env=os.environ | {"PYTHONPATH": path}, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="+", choices=SAMPLES)
    parser.add_argument("--part", choices=PARTS, default="all")
    parser.add_argument("--only", nargs="+", metavar="STAR")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--rows", type=Path, metavar="FILE")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"## threesd-bayes {sd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        for sample in given.samples:
            selection = chosen(sample, given.part, given.only)
            report(
                sample, selection, rows_of(sample, selection, given.rows or Path(folder, "rows"))
            )
    if given.against:
        arguments = [*given.samples, "--part", given.part]
        arguments += ["--only", *given.only] if given.only else []
        arguments += ["--rows", f"{given.rows}.against"] if given.rows else []
        with_package(given.against, "benchmarks.scores", arguments)


if __name__ == "__main__":
    main()
