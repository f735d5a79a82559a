"""How often the intervals of `orbits` hold the truth, on simulated systems. Prints Markdown.

    python -m benchmarks.orbits_coverage [--systems 200] [--first 0]

System n has the seed n, and is of the kind n mod 4. Each star has 40 to 70 points with errors of
1.5 m/s and a jitter of 0 to 2 m/s. Periods are log-uniform, K is uniform from 6 to 20 m/s, phases
and omega are uniform, and e follows Kipping's Beta(0.867, 3.03) unless it is said otherwise.

- plain: two planets, at 3 to 20 d and 40 to 200 d, in seasons over 1,000 d;
- eccentric: one at 10 to 100 d with e uniform from 0 to 0.85, over 600 d;
- two campaigns: one at 5 to 40 d, in two runs of 60 d that are 5 to 15 years apart;
- near the span: one at 0.6 to 1.2 times the span of 1,000 d.

Intervals cover only on average over the prior, so `orbits` gets the population's prior on e. The
rest are its defaults. Each planet is matched to the row nearest in period, and every planet of a
star whose search accepted as many as it has is counted, whichever periods those were.
"""

import argparse
import json
import time
import warnings

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import threesd_bayes as sd
from tests.orbits import keplerian, nights

KINDS = "plain", "eccentric", "two campaigns", "near the span"
ELEMENTS, LEVELS = ("period", "amplitude", "eccentricity"), (0.68, 0.95)
KIPPING, MOST_ECCENTRIC = (0.867, 3.03), 0.85
SMALL = {"modes": "empirical", "draws": 10, "replicates": 2, "threshold": 0.1}


def simulated(seed):
    """The data, each planet's period, K and e, and the prior of e."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = rng.integers(40, 71)
    epochs = nights(rng, count, 600 if kind == "eccentric" else 1000)
    if kind == "two campaigns":
        later = np.arange(count) % 2 * np.rint(365.25 * rng.uniform(5, 15))
        epochs = np.sort(rng.integers(60, size=count) + rng.normal(0, 0.06, count) + later)
    ranges = {
        "plain": [(3, 20), (40, 200)],
        "eccentric": [(10, 100)],
        "two campaigns": [(5, 40)],
        "near the span": [(0.6 * np.ptp(epochs), 1.2 * np.ptp(epochs))],
    }[kind]
    planets, rv = [], rng.normal(0, np.hypot(1.5, rng.uniform(0, 2)), count)
    for ends in ranges:
        period, amplitude = np.exp(rng.uniform(*np.log(ends))), rng.uniform(6, 20)
        e = rng.uniform(0, MOST_ECCENTRIC) if kind == "eccentric" else rng.beta(*KIPPING)
        angles = rng.uniform(0, 2 * np.pi), rng.uniform(0, period)
        rv += keplerian(epochs, period, amplitude, e, *angles)
        planets.append((period, amplitude, e))
    prior = pm.Uniform.dist(0, MOST_ECCENTRIC) if kind == "eccentric" else pm.Beta.dist(*KIPPING)
    return sd.RVData(2_455_000 + epochs, rv, np.full(count, 1.5)), planets, prior


def ranks(seed):
    """For each planet, the share of the posterior below each true element, if it was found."""
    data, planets, prior = simulated(seed)
    quiet, span = {"random_seed": seed, "progressbar": False}, np.ptp(data.time)
    grid = np.arange(0.2, span / 2.5, 0.2) / span
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = sd.null_model(data)
        found = sd.search(data, model, frequency=grid, max_signals=len(planets), **SMALL, **quiet)
        if found.signals["accepted"].sum() < len(planets):
            return []
        start = time.process_time()
        result = sd.orbits(found, eccentricity=prior, draws=500, **quiet)
    notices = " ".join(x["kind"] for x in json.loads(result.attrs["notices"]))
    about = {"seed": seed, "kind": KINDS[seed % len(KINDS)], "notices": notices}
    rows, periods = [], result["posterior"]["period"].median(["chain", "draw"]).values
    for truth in planets:
        own = result["posterior"].isel(planet=np.abs(np.log(periods / truth[0])).argmin())
        shares = {
            name: float((own[name] < x).mean()) for name, x in zip(ELEMENTS, truth, strict=True)
        }
        rows.append(about | shares | {"seconds": time.process_time() - start})
    return rows


def report(table, systems):
    print(
        f"{table['seed'].nunique()} of {systems} systems were found, with {len(table)} planets.\n"
    )
    heads = [f"{name}, {level:.0%}" for level in LEVELS for name in ("P", "K", "e")]
    print(f"| Systems | Planets | {' | '.join(heads)} | 95% bands |\n" + "|---" * 9 + "|")
    for kind, own in [("all", table), *table.groupby("kind")]:
        held = [(abs(own[x] - 0.5) < level / 2).mean() for level in LEVELS for x in ELEMENTS]
        bands = (np.divide(stats.binom.interval(0.95, len(own), x), len(own)) for x in LEVELS)
        cells = [f"{x:.1%}" for x in held] + ["; ".join(f"{a:.0%} to {b:.0%}" for a, b in bands)]
        print(f"| {kind} | {len(own)} | {' | '.join(cells)} |")
    each = table.drop_duplicates("seed")
    print("\nSystems with each warning:", each["notices"].str.get_dummies(" ").sum().to_dict())
    print(f"`orbits` took {each['seconds'].median():.1f} s in the median.")
    outside = table[(abs(table[list(ELEMENTS)] - 0.5) == 0.5).any(axis=1)]
    print("Seeds with a truth outside all the draws:", outside["seed"].tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given = parser.parse_args()
    seeds = range(given.first, given.first + given.systems)
    report(pd.DataFrame([row for seed in seeds for row in ranks(seed)]), given.systems)
