"""Section 5.3 with a noisy indicator: false alarms of models/activity_noisy_indicator.py.

Each data set has its own indicator, and so its own model and its own call of `significance`.
"""

import warnings

import numpy as np

import threesd_bayes as sd
from benchmarks.paper.activity import example, truths
from benchmarks.paper.common import model_file, rate

DATASETS, PLANETS = 400, 40
SIZES = {"draws": 20, "replicates": 10, "tail": "count"}
PLANET_PERIOD, PLANET_AMPLITUDE = 0.05, 0.5  # days, m/s


def p_values(time, rv, indicator, training):
    """Empirical mode's p-values (R,), for series (R, N) with their training samples (R, L, N)."""
    file = model_file("activity_noisy_indicator")
    options, found = file["OPTIONS"] | SIZES | {"modes": "empirical", "progressbar": False}, []
    for seed, (velocities, own, sample) in enumerate(zip(rv, indicator, training, strict=True)):
        data = sd.RVData(time, velocities, indicators={file["INDICATOR"]: own})
        with warnings.catch_warnings(record=True):  # an alarm counts, whatever is said of it
            result = sd.significance(
                data, file["model"](data), training=sample, random_seed=seed, **options
            )
        null = result.empirical_prior_predictive.statistic.values
        found.append((np.sum(null >= result.observed_data.statistic.item()) + 1) / (null.size + 1))
    return np.array(found)


def run():
    data, series, _ = example()
    rv, *others = truths(data, series, DATASETS, np.random.default_rng(6))["Section 5.2"]
    found = p_values(data.time, rv, *others)
    print(f"False alarms at 10%: {rate(-found, -0.1)}; at 1%: {rate(-found, -0.01)}", flush=True)

    rng = np.random.default_rng(7)
    rv, *others = truths(data, series, PLANETS, rng)["Section 5.2"]
    phase = 2 * np.pi * (data.time / PLANET_PERIOD + rng.random((PLANETS, 1)))
    found = p_values(data.time, rv + PLANET_AMPLITUDE * np.sin(phase), *others)
    print(f"Planets found at 1%: {np.sum(found <= 0.01)} of {PLANETS}")
