"""False alarms on simulated active stars, and the time of one search. Prints Markdown.

    python benchmarks/active_stars.py false-alarms [--stars 2000]
    python benchmarks/active_stars.py time

All the stars of a false-alarm row share their epochs and one null model, so one set of prior
replicates gives the levels for all of them.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
import pymc as pm
from scipy import stats

import threesd_bayes as sd
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector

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


def stars(kind: Callable, days: np.ndarray, count: int, rng: Rng) -> np.ndarray:
    """Their true periods scatter by 8% about the one that the model is told."""
    periods = ROTATION * rng.lognormal(0, 0.08, count)
    return np.array([observed(kind(days, period, rng), rng) for period in periods])


def false_alarms(count: int) -> None:
    rng = np.random.default_rng(1)
    days = epochs(100, 2, 120, rng)
    data = sd.RVData(days, stars(spots, days, 1, rng)[0], ERROR)
    grid = np.arange(5, 6 * np.ptp(days)) / (5 * np.ptp(days))
    two = noise.Rotation(pm.LogNormal.dist(np.log(ROTATION), 0.08)) + noise.Exponential()
    nulls = {
        "`star_model`, likelihood ratio": (sd.star_model(data, ROTATION), "likelihood-ratio"),
        "`Rotation`, max": (sd.null_model(data, nuisance.Polynomial(2), two), "max"),
    }
    simulated = {
        kind: stars(kind, days, count, rng) for kind in (own_kernel, quasi_periodic, spots)
    }
    bands = [100 * np.array(stats.binom.interval(0.99, count, x)) / count for x in LEVELS]
    print("99% binomial bands:", ", ".join(f"{low:.2f} to {high:.2f}%" for low, high in bands))
    print("\n| Null and test | Stars | At 10% | At 1% |\n|---|---|---|---|")
    for label, (model, test) in nulls.items():
        size = {"draws": count, "replicates": 3, "random_seed": 1, "progressbar": False}
        options = {"modes": "prior", "tail": "count", "frequency": grid, "test": test}
        result = sd.significance(data, model, **size, **options)
        replicates = groups_of(result)["prior_predictive"]["statistic"].values
        critical = np.quantile(replicates, 1 - np.array(LEVELS))
        detector = Detector(data, model, grid, test=test)
        for kind, series in simulated.items():
            found = detector(Replicates(series, {}, None)).statistic
            rates = " | ".join(f"{np.mean(found > level):.2%}" for level in critical)
            print(f"| {label} | {kind.__name__.replace('_', ' ')} | {rates} |", flush=True)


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
    parser.add_argument("--stars", type=int, default=2000, help="of each kind")
    arguments = parser.parse_args()
    if arguments.study == "time":
        timed_search()
    else:
        false_alarms(arguments.stars)


if __name__ == "__main__":
    main()
