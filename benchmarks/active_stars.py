"""False alarms on simulated active stars, and the time of one search. Prints Markdown.

    python -m benchmarks.active_stars false-alarms [--stars 1000]
    python -m benchmarks.active_stars time

The p-values of the first come by the economies of `false_alarms`.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
from scipy import stats

import threesd_bayes as sd
from benchmarks.false_alarms import our_p_values
from benchmarks.false_alarms_scenarios import Scenario
from threesd_bayes import noise, nuisance
from threesd_bayes.core.seeds import Seeds

ROTATION, ACTIVITY, ERROR = 20.0, 4.0, 1.0  # days, m/s, m/s
LEVELS = (0.1, 0.01)
Rng = np.random.Generator


def epochs(count: int, seasons: int, nights: int, rng: Rng) -> np.ndarray:
    every = np.add.outer(365 * np.arange(seasons), np.arange(nights)).ravel()
    return np.sort(rng.choice(every, count, replace=False) + rng.normal(0, 0.05, count))


def own_kernel(days: np.ndarray, period: float, rng: Rng) -> np.ndarray:
    lag, order = np.abs(days[:, None] - days), np.arange(1, 7)
    sigma, lifetime = rng.lognormal(0, 0.7, 6) / order, rng.lognormal(np.log(3), 0.7)
    waves = np.cos(2 * np.pi * lag[..., None] * order / period) @ sigma**2
    return rng.multivariate_normal(
        0 * days, np.exp(-lag / lifetime / period) * waves, method="eigh"
    )


def quasi_periodic(days: np.ndarray, period: float, rng: Rng) -> np.ndarray:
    lag, lifetime, gamma = days[:, None] - days, rng.uniform(1, 5), rng.uniform(1, 8)
    exponent = (lag / lifetime / period) ** 2 / 2 + gamma * np.sin(np.pi * lag / period) ** 2
    return rng.multivariate_normal(0 * days, np.exp(-exponent), method="eigh")


def spot_signals(days: np.ndarray, period: float, rng: Rng) -> tuple[np.ndarray, np.ndarray]:
    """The velocity and the covered area of a tilted, differentially rotating star. No kernel.

    Spots emerge at random, grow fast and decay slowly. Each hides part of the rotating disc, and
    suppresses the convective blueshift beneath it.
    """
    lifetime = rng.uniform(1, 5) * period
    start, alive = days[0] - 3 * lifetime, rng.uniform(2, 10)
    count = rng.poisson(alive * (days[-1] - start) / lifetime) + 1
    age = (days[:, None] - rng.uniform(start, days[-1], count)) / lifetime
    age /= rng.lognormal(0, 0.3, count)
    area = rng.lognormal(0, 0.7, count) * np.minimum(age / 0.2, (1.5 - age) / 1.3).clip(0)
    latitude = np.radians(rng.choice([-1, 1], count) * rng.uniform(5, 35, count))
    rate = (1.02 - 0.2 * np.sin(latitude) ** 2) / period
    longitude = 2 * np.pi * (rng.random(count) + rate * days[:, None])
    tilt = np.arccos(rng.uniform(0, 0.85))
    mu = np.cos(tilt) * np.sin(latitude) + np.sin(tilt) * np.cos(latitude) * np.cos(longitude)
    covered = area * mu.clip(0) * (0.4 + 0.6 * mu)
    shift = -np.sin(tilt) * np.cos(latitude) * np.sin(longitude) + rng.uniform(0, 1) * mu
    return (covered * shift).sum(axis=1), covered.sum(axis=1)


def spots(days: np.ndarray, period: float, rng: Rng) -> np.ndarray:
    return spot_signals(days, period, rng)[0]


def observed(activity: np.ndarray, rng: Rng) -> np.ndarray:
    return ACTIVITY * activity / (activity.std() or 1) + rng.normal(0, 1.2 * ERROR, len(activity))


def stars(kind: Callable, days: np.ndarray, rng: Rng, count: int) -> np.ndarray:
    """Their true periods scatter by 8% about the one that the model is told."""
    periods = ROTATION * rng.lognormal(0, 0.08, count)
    return np.array([observed(kind(days, period, rng), rng) for period in periods])


def two_harmonics(data: sd.RVData) -> pm.Model:
    rotation = noise.Rotation(pm.LogNormal.dist(np.log(ROTATION), 0.08))
    return sd.null_model(data, nuisance.Polynomial(2), rotation + noise.Exponential())


def false_alarms(count: int) -> None:
    days, modes = epochs(100, 2, 120, np.random.default_rng(1)), ("prior", "empirical")
    grid = np.arange(5, 6 * np.ptp(days)) / (5 * np.ptp(days))
    ours = partial(sd.star_model, rotation_period=ROTATION), "likelihood-ratio"
    rows = [("`star_model`", ours, kind) for kind in (own_kernel, quasi_periodic, spots)]
    rows.append(("`Rotation`, Max test", (two_harmonics, "max"), spots))
    bands = [100 * np.array(stats.binom.interval(0.99, count, x)) / count for x in LEVELS]
    print("99% binomial bands:", ", ".join(f"{low:.1f} to {high:.1f}%" for low, high in bands))
    print("\n| Null | Stars | Prior | Empirical | Both, as in `search` |\n|---|---|---|---|---|")
    for label, (model, test), kind in rows:
        title, draw = kind.__name__.replace("_", " "), partial(stars, kind, days)
        scenario = Scenario(title, days, grid, draw, model, 0, rv_err=ERROR, slope=True, test=test)
        seeds = Seeds(1).below(title)
        series = scenario.draw(seeds.rng("stars"), count)
        found = our_p_values(scenario, series, np.zeros(count, dtype=bool), seeds, modes)
        p_values = [*(found[mode] for mode in modes), np.max([found[m] for m in modes], axis=0)]
        cells = (" / ".join(f"{100 * np.mean(p <= x):.1f}" for x in LEVELS) for p in p_values)
        print(f"| {label} | {title} | {' | '.join(cells)} |", flush=True)


def timed_search() -> None:
    """500 points, two indicators and three planets; 500 replicates a step in each default mode."""
    rng = np.random.default_rng(2)
    days = epochs(500, 4, 200, rng)
    velocity, area = spot_signals(days, ROTATION, rng)
    planets = sum(k * np.sin(2 * np.pi * days / p) for k, p in ((2, 3.07), (4, 14.3), (5, 61.0)))
    indicators = {name: area / area.std() + rng.normal(0, 0.3, 500) for name in ("fwhm", "rhk")}
    data = sd.RVData(days, observed(velocity, rng) + planets, ERROR, indicators=indicators)
    wall, cpu = time.perf_counter(), time.process_time()
    model = sd.star_model(data, ROTATION)
    print(sd.search(data, model, draws=100, replicates=5, random_seed=1, progressbar=False))
    print(f"\n{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} core-s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("study", choices=("false-alarms", "time"))
    parser.add_argument("--stars", type=int, default=1000, help="of each kind")
    arguments = parser.parse_args()
    if arguments.study == "time":
        timed_search()
    else:
        false_alarms(arguments.stars)


if __name__ == "__main__":
    main()
