"""Score searches on stars whose planets are known, and print the tables as Markdown.

    python -m benchmarks.real_stars [STAR ...] [--methods 3sd astropy ...]

It reads published files, which ``python -m benchmarks.public`` fetches.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.timeseries import LombScargle
from scipy.optimize import minimize_scalar

import threesd_bayes as sd
from benchmarks.public import data_file, signals

THRESHOLD, MOST = 0.01, 8
STRONG, WEAK = 7.5, 5.0


class Layout(NamedTuple):
    """How a file is read, and how far it is searched."""

    header_lines: int
    columns: tuple[int, ...]
    """The positions from 0 of the time, the velocity, its error and the indicators."""
    indicators: tuple[str, ...]
    to_ms: float = 1.0
    bin_nightly: bool = True
    highest_frequency: float = 1.3


CHALLENGE = Layout(2, (0, 1, 2, 3, 5, 9), ("fwhm", "bis", "rhk"), to_ms=1000.0)
TERRA = ("bis", "fwhm", "s_index")
SAMPLE = [  # each file, its layout, and its star's approximate rotation period in days
    ("challenge_1.rdb", CHALLENGE, 25.0),
    ("stars/challenge_4.rdb", CHALLENGE, 25.0),
    ("stars/challenge_7.rdb", CHALLENGE, 40.0),
    ("stars/challenge_10.rdb", CHALLENGE, 38.0),
    ("stars/challenge_12.rdb", CHALLENGE, 40.0),
    ("stars/corot7_terra.dat", Layout(1, (0, 1, 2, 3, 4, 5), TERRA, 1.0, False, 1.5), 23.0),
    ("stars/hd41248_terra.dat", Layout(1, (0, 1, 2, 6, 7, 8), TERRA), 25.0),
    ("sun.txt", Layout(1, (0, 1, 2, 3, 7, 9), ("rhk", "bis", "fwhm"), 1.0, False, 0.45), 27.0),
]


@dataclass(frozen=True)
class Star:
    """A star's data, the grid to search, and its known planets."""

    name: str
    data: sd.RVData
    frequency: np.ndarray
    rotation: float
    planets: dict[float, str]
    """Each period's class: strong, weak, faint, real or unscored."""
    tolerance: float


def stars() -> Iterator[Star]:
    known = signals("stars")
    for file, layout, rotation in SAMPLE:
        table = np.loadtxt(data_file(file), skiprows=layout.header_lines, usecols=layout.columns)
        indicators = dict(zip(layout.indicators, table.T[3:], strict=True))
        data = sd.RVData(table[:, 0], *table.T[1:3] * layout.to_ms, indicators=indicators)
        data = data.bin_nightly() if layout.bin_nightly else data
        span, name = np.ptp(data.time), Path(file).stem
        own = known[known["star"] == name]
        planets = {row.period: planet_class(row.kind, row.strength) for row in own.itertuples()}
        grid = np.arange(5, 5 * span * layout.highest_frequency) / (5 * span)
        tolerance = 0.7 / span if layout is CHALLENGE else 0.003
        yield Star(name, data, grid, rotation, planets, tolerance)


def planet_class(kind: str, strength: float) -> str:
    if kind == "not_scored":
        return "unscored"
    if np.isnan(strength):  # only injected planets have one
        return "real"
    return "strong" if strength >= STRONG else "weak" if strength >= WEAK else "faint"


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


METHODS = {
    "3sd": ours,
    "astropy": astropy_search,
    "kepmodel": kepmodel_search,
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
    parser.add_argument("stars", nargs="*", help="by default all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    arguments = parser.parse_args()
    chosen = [x for x in stars() if x.name in (arguments.stars or [x.name])]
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
