"""Simulated stars for the timings."""

import numpy as np

import threesd_bayes as sd
from threesd_bayes import noise

NOISES = {
    "one variance": lambda: noise.White(error_bars=False),
    "errors + jitter": lambda: None,
    "exponential": lambda: noise.Exponential(),
}


def star(points=100, coloured=False, amplitude=0.0, seed=0):
    """One night in three, with unequal error bars, a jitter of 1 m/s and a signal at 5.3 d."""
    rng = np.random.default_rng(seed)
    time = np.sort(rng.choice(3 * points, points, replace=False)) + rng.normal(0, 0.05, points)
    errors, red = rng.uniform(0.5, 1.5, points), rng.normal(0, 2, points)
    for n, memory in enumerate(np.exp(-np.diff(time) / 8), start=1):
        red[n] = memory * red[n - 1] + np.sqrt(1 - memory**2) * red[n]
    rv = rng.normal(0, np.hypot(errors, 1)) + coloured * red + amplitude * np.sin(time / 0.8435)
    return sd.RVData(2_458_000 + time, rv, errors)


def case(name, points=100, **options):
    data = star(points, name == "exponential", **options)
    return data, sd.null_model(data, noise=NOISES[name]())


def grid(count=1500):
    return np.linspace(1 / count, 1, count)


def active_star(points=500, seed=0):
    """Four seasons of a star that turns in 25 days, with three indicators of its spots."""
    rng = np.random.default_rng(seed)
    nights = np.flatnonzero(np.arange(1500) % 365 < 220)
    time = np.sort(rng.choice(nights, points, replace=False)) + rng.normal(0, 0.05, points)
    lag, errors = np.abs(time[:, None] - time), rng.uniform(0.5, 1, points)
    spots = np.exp(-lag / 60) * sum(np.cos(2 * np.pi * k * lag / 25) / k**2 for k in range(1, 5))
    own, shared = rng.multivariate_normal(
        0 * time, spots + np.exp(-lag / 100), 2, method="cholesky"
    )
    indicators = {name: shared + rng.normal(0, 0.5, points) for name in ("fwhm", "bis", "rhk")}
    rv = 1.5 * own + shared + rng.normal(0, np.hypot(errors, 0.7))
    return sd.RVData(2_458_000 + time, rv, errors, indicators=indicators)
