"""Score searches on stars whose planets are known, and print the tables as Markdown.

    python -m benchmarks.real_stars FOLDER [STAR ...] [--methods 3sd astropy ...]

FOLDER holds truth.csv and the public files that it names; docs/validation.md describes both.
"""

import argparse
import csv
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from astropy.timeseries import LombScargle
from scipy.optimize import minimize_scalar

import threesd_bayes as sd
from benchmarks import shared_process

THRESHOLD, MOST = 0.01, 8
STRONG, WEAK = 7.5, 5.0


@dataclass(frozen=True)
class Star:
    """A row of truth.csv, with its data."""

    name: str
    data: sd.RVData
    frequency: np.ndarray
    rotation: float
    planets: dict[float, str]
    """Each period's class: strong, weak, faint, real or unscored."""
    tolerance: float


def numbers(text: str) -> list[float]:
    return [float(x) for x in text.split(";") if x]


def stars(folder: Path) -> Iterator[Star]:
    with (folder / "truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        columns = [int(x) for x in numbers(row["columns"])]
        table = np.loadtxt(folder / row["file"], skiprows=int(row["header_lines"]), usecols=columns)
        indicators = dict(zip(row["indicators"].split(";"), table.T[3:], strict=True))
        data = sd.RVData(table[:, 0], *table.T[1:3] * float(row["to_ms"]), indicators=indicators)
        data = data.bin_nightly() if row["bin_nightly"] == "yes" else data
        span, name = np.ptp(data.time), Path(row["file"]).stem
        periods, strengths = numbers(row["planets"]), numbers(row["strengths"])
        classes = ["strong" if x >= STRONG else "weak" if x >= WEAK else "faint" for x in strengths]
        planets = dict(zip(periods, classes or ["real"] * len(periods), strict=True))
        planets |= dict.fromkeys(numbers(row["not_scored"]), "unscored")
        grid = np.arange(5, 5 * span * float(row["highest_frequency"])) / (5 * span)
        tolerance = 0.7 / span if name.startswith("challenge") else 0.003
        yield Star(name, data, grid, float(row["rotation"]), planets, tolerance)


def linear_terms(data: sd.RVData) -> np.ndarray:
    x = np.interp(data.time, data.time[[0, -1]], [-1, 1])
    scaled = [(values - values.mean()) / values.std() for values in data.indicators.values()]
    return np.array([x**0, x, x**2, *scaled])


def ours(star: Star, **test: str) -> list[float]:
    model = sd.star_model(star.data, star.rotation, list(star.data.indicators))
    options = {"frequency": star.frequency, "random_seed": 1, "progressbar": False}
    table = sd.search(star.data, model, threshold=THRESHOLD, **options, **test).signals
    return table["period"][table["accepted"]].tolist()


def astropy_search(star: Star) -> list[float]:
    """White noise and Baluev's bound, after the same trend and slopes."""
    data, columns, found = star.data, linear_terms(star.data), []
    days, grid = data.time - data.time.mean(), star.frequency
    while len(found) < MOST:
        left = data.rv - np.linalg.lstsq(columns.T, data.rv)[0] @ columns
        periodogram = LombScargle(days, left)
        near = grid[periodogram.power(grid).argmax()] + np.array([-1, 1]) * (grid[1] - grid[0])
        top = minimize_scalar(lambda f, p=periodogram: -p.power(f), bounds=near, method="bounded")
        band = {"minimum_frequency": grid[0], "maximum_frequency": grid[-1]}
        if periodogram.false_alarm_probability(-top.fun, **band) > THRESHOLD:
            break
        found.append(1 / top.x)
        columns = np.vstack([columns, *(f(2 * np.pi * top.x * days) for f in (np.cos, np.sin))])
    return found


def kepmodel_search(star: Star) -> list[float]:
    """The same terms, with a quasi-periodic kernel, red noise and jitter, refitted at each step."""
    from kepmodel.rv import RvModel
    from spleaf import term

    data, columns, grid, found = star.data, linear_terms(star.data), star.frequency, []
    scatter = np.std(data.rv - np.linalg.lstsq(columns.T, data.rv)[0] @ columns)
    days, rotation = data.time - data.time.mean(), star.rotation
    model = RvModel(
        days,
        data.rv - data.rv.mean(),
        err=term.Error(data.rv_err),
        jit=term.Jitter(scatter / 3),
        rot=term.ESPKernel(scatter / 2, rotation, 3 * rotation, 0.5, nharm=4),
        red=term.ExponentialKernel((scatter / 4) ** 2, 1 / 30),
    )
    bounds = {
        "cov.jit.sig": (0, 3 * scatter),
        "cov.rot.sig": (1e-3, 10 * scatter),
        "cov.rot.P": (0.84 * rotation, 1.16 * rotation),
        "cov.rot.rho": (rotation / 2, 30 * rotation),
        "cov.rot.eta": (0.2, 2),
        "cov.red.a": (1e-6, 100 * scatter**2),
        "cov.red.la": (1e-3, 1),
    }
    for column in columns:
        model.add_lin(column)
    model.fit_lin()
    model.fit_param += list(bounds)
    while len(found) < MOST:
        limits = [bounds.get(name, (None, None)) for name in model.fit_param]
        with suppress(Exception):  # it raises when a line search stalls, and keeps its last fit
            model.fit(bounds=dict(zip(model.fit_param, limits, strict=True)))
        step = 2 * np.pi * (grid[1] - grid[0]) / 2
        angular, power = model.periodogram(2 * np.pi * grid[0], step, 2 * len(grid))
        if model.fap(power.max(), angular.max()) > THRESHOLD:
            break
        found.append(2 * np.pi / angular[power.argmax()])
        for function in (np.cos, np.sin):
            model.add_lin(function(angular[power.argmax()] * days))
        model.fit_lin()
    return found


def shared_search(star: Star) -> list[float]:
    columns = linear_terms(star.data)
    return shared_process.search(star.data, columns, star.rotation, star.frequency, MOST)


METHODS = {
    "3sd": ours,
    "3sd-by-octave": partial(ours, test="likelihood-ratio-by-octave"),
    "astropy": astropy_search,
    "kepmodel": kepmodel_search,
    "shared": shared_search,
}


def verdicts(star: Star, claims: list[float]) -> list[str]:
    """Each claim's class. A planet can be found only once."""
    left, classes = dict(star.planets), []
    for claim in claims:
        near = [period for period in left if abs(1 / period - 1 / claim) <= star.tolerance]
        classes.append(left.pop(near[0]) if near else "false")
    return classes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("stars", nargs="*", help="by default all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    chosen = [x for x in stars(arguments.folder) if x.name in (arguments.stars or [x.name])]
    warnings.filterwarnings("ignore", "The signal at|Step", UserWarning)  # flags do not score

    print("| Method | Star | Claims (d) | Core-s |\n|---|---|---|---|")
    found: dict[str, list[str]] = {method: [] for method in arguments.methods}
    for method in arguments.methods:
        for star in chosen:
            start, claims = time.process_time(), METHODS[method](star)
            found[method] += (classes := verdicts(star, claims))
            text = ", ".join(f"{x:.5g} ({kind})" for x, kind in zip(claims, classes, strict=True))
            print(
                f"| {method} | {star.name} | {text} | {time.process_time() - start:.0f} |",
                flush=True,
            )

    planets, kinds = (
        [x for star in chosen for x in star.planets.values()],
        ("strong", "weak", "real"),
    )
    heads = " | ".join(f"{kind}, of {planets.count(kind)}" for kind in kinds)
    print(f"\n| Method | {heads} | false |\n|---|---|---|---|---|")
    for method, classes in found.items():
        print(f"| {method} | {' | '.join(str(classes.count(x)) for x in (*kinds, 'false'))} |")


if __name__ == "__main__":
    main()
