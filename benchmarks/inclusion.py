"""Whether the search's probabilities are honest: how many of the periods given each are real.

    python -m benchmarks.inclusion [--stars 300] [--seed 1] [--rows FILE.jsonl]

The stars are those of `benchmarks.default_search`, and their planets do not follow the search's
priors: they are slightly eccentric, evenly spaced in ratio, and sized in m/s. Every peak counts,
accepted or not. ``--rows`` keeps each star's result, so that a run can resume. Prints Markdown.
"""

import argparse
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import threesd_bayes as sd
from benchmarks.active_stars import Rng
from benchmarks.default_search import KINDS, log_uniform, star
from tests.orbits import keplerian
from threesd_bayes.planets.sets_posterior import SetProbabilities, on_its_peak

EDGES = 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1.0
COUNTS = 0.3, 0.15, 0.15, 0.15, 0.15, 0.1
"""The share of the stars with no planet, with one, and so on."""


def system(number: int, rng: Rng) -> tuple[sd.RVData, np.ndarray]:
    """A star's velocities, and the periods of its planets."""
    time, rv, error = star(list(KINDS)[number % len(KINDS)], rng).to_numpy().T
    count, size = rng.choice(len(COUNTS), p=COUNTS), log_uniform(3, 15, rng)
    periods = log_uniform(1, 12, rng) * rng.uniform(1.3, 3.2, count).cumprod()
    for period in periods:
        shape = min(rng.rayleigh(0.08), 0.5), *rng.uniform(0, [2 * np.pi, period])
        rv = rv + keplerian(time, period, size * rng.lognormal(0, 0.4), *shape)
    return sd.RVData(time, rv, error), periods


def claims(sets: SetProbabilities, time: np.ndarray, periods: np.ndarray) -> list[tuple]:
    """Each peak's probability, and whether it holds one of the planets."""
    rows, taken = [], []
    for frequency in sets.peaks(time):
        if not any(low <= frequency <= high for low, high in taken):
            taken.append(ends := on_its_peak(frequency, time))
            real = ((ends[0] <= 1 / periods) & (1 / periods <= ends[1])).any()
            rows.append((sets.within(*ends), bool(real)))
    return [row for row in rows if row[0] > EDGES[0]]


def searched(number: int, seed: int) -> dict:
    data, periods = system(number, np.random.default_rng([seed, number]))
    found = sd.search(data, random_seed=number, progressbar=False)
    return {"star": [seed, number], "peaks": claims(found.sets, data.time, periods)}


def report(peaks: list[tuple[float, bool]]) -> None:
    table = pd.DataFrame(peaks, columns=["probability", "real"])
    print("| Probability | Periods | Mean probability | Real | 95% interval |\n" + "|---" * 5 + "|")
    for edges, own in table.groupby(pd.cut(table["probability"], EDGES), observed=True):
        low, high = stats.binomtest(own["real"].sum(), len(own)).proportion_ci()
        cells = f"{len(own)} | {own['probability'].mean():.2f} | {own['real'].mean():.2f}"
        print(f"| {edges.left:g} to {edges.right:g} | {cells} | {low:.2f} to {high:.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--stars", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", type=Path, metavar="FILE")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        (path := given.rows or Path(folder, "rows")).touch()
        rows = {tuple(x["star"]): x for x in map(json.loads, path.read_text().splitlines())}
        for number in range(given.stars):
            if (given.seed, number) not in rows:
                rows[given.seed, number] = searched(number, given.seed)
                with path.open("a") as file:
                    print(json.dumps(rows[given.seed, number]), file=file)
    report([x for number in range(given.stars) for x in rows[given.seed, number]["peaks"]])


if __name__ == "__main__":
    main()
