"""Measure the false discovery rate of a survey's q-values, on stars whose planets are known.

    python -m benchmarks.survey_rate counts     # the stopping rule alone, on many large surveys
    python -m benchmarks.survey_rate searches   # `survey` itself, on simulated velocities

Each prints a Markdown table.
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import threesd_bayes as sd
from threesd_bayes.core.pvalue import binomial_bounds
from threesd_bayes.montecarlo.stopping import Stop
from threesd_bayes.studies.survey.study import q_values

LEVELS = (0.05, 0.1, 0.2)
POINTS, SPAN = 40, 90.0


class Step(NamedTuple):
    p_value: float
    accepted: bool
    real: bool


class Rate(NamedTuple):
    """The mean share of a survey's claims that are false, its error, and the mean true claims."""

    rate: float
    error: float
    found: float


def counted_step(rng, exact: float, threshold: float, real: bool) -> Step:
    """What a search reports in one mode, of a peak with this exact p-value."""
    stop, hits, done = Stop(np.inf, round(20 / threshold), threshold=threshold), 0, 0
    while not stop.ends(hits, done):
        size = stop.next_look(hits, done)
        hits, done = hits + rng.binomial(size - done, exact), size
    rank = (hits + 1) / (done + 1)
    return Step(
        rank if hits else binomial_bounds(0, done, stop.confidence(0))[1], rank <= threshold, real
    )


def counted_star(rng, hosts: float, threshold: float) -> list[Step]:
    """A host has one to three planets, whose exact p-values are log-uniform from 1e-8 to 1."""
    planets = sorted(10 ** rng.uniform(-8, 0, rng.integers(1, 4) * (rng.random() < hosts)))
    steps: list[Step] = []
    while not steps or steps[-1].accepted:
        real = bool(planets)
        steps.append(counted_step(rng, planets.pop(0) if real else rng.random(), threshold, real))
    return steps


def false_discovery_rates(stars: list[list[Step]], size: int, levels) -> dict[tuple, Rate]:
    """By column and level, over surveys of ``size`` stars. A claim is accepted, and that low."""
    shares: dict[tuple, list] = {key: [] for key in product(("q_value", "p_value"), levels)}
    for first in range(0, len(stars) - size + 1, size):
        own = stars[first : first + size]
        p, accepted, real = map(np.array, zip(*(x for star in own for x in star), strict=True))
        names = np.repeat(np.arange(size), [len(star) for star in own])
        columns = {"q_value": q_values(p, names), "p_value": p}
        for (column, level), rows in shares.items():
            claimed = accepted & (columns[column] <= level)
            rows.append(((claimed & ~real).sum() / max(claimed.sum(), 1), (claimed & real).sum()))
    return {
        key: Rate(false.mean(), false.std(ddof=1) / np.sqrt(len(false)), found.mean())
        for key, rows in shares.items()
        for false, found in [np.array(rows).T]
    }


def searched_stars(count: int, hosts: float, threshold: float) -> list[list[Step]]:
    """Stars with white noise of 1.4 m/s. A host has one planet, of 1 to 3 m/s."""
    rng, stars, periods = np.random.default_rng(1), {}, {}
    for name in map(str, range(count)):
        time, periods[name] = np.sort(rng.uniform(0, SPAN, POINTS)), rng.uniform(3, 20)
        amplitude = rng.uniform(1, 3) * (rng.random() < hosts)
        planet = amplitude * np.sin(2 * np.pi * (time / periods[name] + rng.random()))
        stars[name] = sd.RVData(time, planet + rng.normal(0, 1.4, POINTS), np.ones(POINTS))
        periods[name] = periods[name] if amplitude else np.nan
    options = {"test": "max", "modes": "empirical", "frequency": np.linspace(0.01, 0.45, 200)}
    table = sd.survey(stars, sd.null_model, threshold, random_seed=1, **options).signals
    near = (1 / table["period"] - 1 / table["star"].map(periods)).abs() < 0.7 / SPAN
    rows = table.assign(real=near & (near.groupby(table["star"]).cumsum() == 1))
    return [
        [Step(*row) for row in own[list(Step._fields)].itertuples(index=False)]
        for _, own in rows.groupby("star", sort=False)
    ]


def row(stars: list[list[Step]], size: int, hosts: float, threshold: float) -> dict:
    rates = false_discovery_rates(stars, size, (*LEVELS, 1.0))
    cells = {"Surveys": len(stars) // size, "Stars": size, "Hosts": hosts, "Threshold": threshold}
    for level in (*LEVELS, 1.0):
        rate, error, found = rates["q_value", level]
        name = f"q <= {level}" if level < 1 else "All accepted"
        cells[name] = f"{100 * rate:.1f} ± {100 * error:.1f}% ({found:.1f})"
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("counts", "searches"))
    parser.add_argument("--surveys", type=int, help="by default 300 of counts, or 60 of searches")
    arguments = parser.parse_args()
    if arguments.study == "searches":
        rows = [row(searched_stars(10 * (arguments.surveys or 60), 0.4, 0.05), 10, 0.4, 0.05)]
    else:
        rng, rows = np.random.default_rng(1), []
        for size, hosts, threshold in ((10, 0, 0.01), (200, 0, 0.01), (200, 0.03, 0.01),
                                       (200, 0.03, 0.001), (200, 0.3, 0.01)):  # fmt: skip
            count = size * (arguments.surveys or 300) * (10 if size == 10 else 1)
            stars = [counted_star(rng, hosts, threshold) for _ in range(count)]
            rows.append(row(stars, size, hosts, threshold))
    table = pd.DataFrame(rows)
    print("The false discovery rate, and in brackets the true claims of a survey.\n")
    for cells in [table.columns, ["---"] * table.shape[1], *table.astype(str).to_numpy()]:
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
