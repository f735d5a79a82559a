"""Simulated stars with spots, for the studies of false alarms and of speed.

    python -m benchmarks.active_stars

compares `star_model` with and without its spots, on stars whose indicator shows nothing.
"""

from collections.abc import Callable

import numpy as np

import threesd_bayes as sd
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

ROTATION, ACTIVITY, ERROR = 20.0, 4.0, 1.0  # days, m/s, m/s
Rng = np.random.Generator


def epochs(count: int, seasons: int, nights: int, rng: Rng) -> np.ndarray:
    every = np.add.outer(365 * np.arange(seasons), np.arange(nights)).ravel()
    return np.sort(rng.choice(every, count, replace=False) + rng.normal(0, 0.05, count))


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


def main(count: int = 300) -> None:
    """Count the stars that pass ln B = 0, which is near the level of a test at 1%."""
    rng = np.random.default_rng(6)
    days = epochs(80, 3, 200, rng)
    rotations, orbits = (np.exp(rng.uniform(*np.log(x), count)) for x in ((5, 50), (3, 100)))
    quiet = rng.normal(0, 1.5 * ERROR, (count, len(days)))
    planets = 1.6 * np.sin(2 * np.pi * (days / orbits[:, None] + rng.random((count, 1))))
    samples = {
        "spots": [observed(spots(days, x, rng), rng) for x in rotations],
        "quasi-periodic": [observed(quasi_periodic(days, x, rng), rng) for x in rotations],
        "quiet": quiet,
        "a planet of 1.6 m/s": quiet + planets,
    }
    data = sd.RVData(days, quiet[0], ERROR, indicators={"fwhm": rng.normal(size=len(days))})
    options = DetectorOptions(test="bayes-factor", frequency=np.arange(1, 2000) / 4000)
    for period in (None, False):
        detector = Detector(data, sd.star_model(data, period), options)
        passed = {
            name: int(np.sum(detector(Replicates(np.array(series))).statistic > 0))
            for name, series in samples.items()
        }
        print(f"rotation_period={period}, of {count} stars each: {passed}")


if __name__ == "__main__":
    main()
