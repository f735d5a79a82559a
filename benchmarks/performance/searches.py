"""The time of a whole search of one well-observed active star, in each choice of modes."""

import time

import numpy as np

import threesd_bayes as sd
from benchmarks.active_stars import ERROR, ROTATION, epochs, observed, spot_signals

POINTS = 500
PLANETS = {3.07: 2.0, 14.3: 4.0, 61.0: 5.0}  # days: m/s
MODES = {"The default": {}, "Prior and posterior": {"modes": ("prior", "posterior")}}


def star() -> sd.RVData:
    """Spots, two indicators that follow their area, and three planets on circular orbits."""
    rng = np.random.default_rng(2)
    days = epochs(POINTS, 4, 200, rng)
    velocity, area = spot_signals(days, ROTATION, rng)
    planets = sum(size * np.sin(2 * np.pi * days / period) for period, size in PLANETS.items())
    indicators = {name: area / area.std() + rng.normal(0, 0.3, POINTS) for name in ("fwhm", "rhk")}
    return sd.RVData(days, observed(velocity, rng) + planets, ERROR, indicators=indicators)


def run() -> None:
    data, warm_up = star(), sd.example_data("k2-131")
    sd.search(warm_up, sd.star_model(warm_up), random_seed=1, progressbar=False)
    print("| Modes | Accepted periods (d) | s | Core-seconds |\n|---|---|---|---|")
    for label, options in MODES.items():
        wall, processor = time.perf_counter(), time.process_time()
        model = sd.star_model(data, ROTATION)
        table = sd.search(data, model, random_seed=1, progressbar=False, **options).signals
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        periods = ", ".join(f"{period:.4g}" for period in table["period"][table["accepted"]])
        print(f"| {label} | {periods} | {wall:.0f} | {processor:.0f} |", flush=True)
