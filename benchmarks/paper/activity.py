"""Section 5: activity over granulation, on the authors' synthetic example."""

import time as clock

import numpy as np
import pymc as pm

import threesd_bayes as sd
from benchmarks.paper.common import (
    MINUTE,
    granulation_series,
    model_file,
    null_statistics,
    oracle,
    rate,
    true_noise,
)
from benchmarks.public import data_file
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.tails.gev import GEV
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

RATES = (0.1, 0.01)


def nuisance_fit(data, training):
    columns = np.array([data.indicator("logRHK"), data.time**2, data.time, data.time**0])
    with pm.Model() as model:
        pm.Normal(
            "rv",
            pm.Normal("beta", 0, 10, shape=4) @ columns,
            pm.HalfNormal("sigma"),
            observed=data.rv,
        )
    found = sd.detect(data, model, periodogram="lomb-scargle", training=training)
    print("Indicator, t^2, t, constant:", found.parameters["beta"].round(6).tolist())
    print("Standard errors:", found.standard_errors["beta"].round(5).tolist())
    print(f"Residual variance: {found.residuals.var():.5f}")


def truths(data, series, count, rng):
    """By name: velocities (R, N), indicators (R, N) and training series (R, 5, N).

    The activity is the process of Section 5.2, and the indicator a noisy copy of it. The null
    models hold only if the velocities follow that copy, noise and all.
    """
    lag = np.abs(data.time[:, None] - data.time)
    scaled = np.sqrt(3) * lag / 1.609
    kernel = 2 * np.exp(-22 * np.sin(np.pi * lag / 25) ** 2) + (1 + scaled) * np.exp(-scaled)
    activity = rng.multivariate_normal(
        0 * data.time, kernel, count, method="eigh", check_valid="ignore"
    )
    scatter = np.diff(data.indicator("logRHK")).std() / np.sqrt(2)
    indicator = activity + rng.normal(0, scatter, activity.shape)
    noise = true_noise(series, np.rint(data.time / MINUTE).astype(int), (count, 6), rng)
    signals = {"velocities follow the indicator": 0.17 * indicator, "Section 5.2": activity}
    return {name: (x + noise[:, 0], indicator, noise[:, 1:]) for name, x in signals.items()}


def against(label, statistics, levels):
    print(f"| {label} |", " | ".join(rate(statistics, level) for level in levels), "|", flush=True)


def with_training(data, series, training, rng):
    model = model_file("activity_with_training")["model"](data, training)
    options = {"periodogram": "lomb-scargle", "training": training}
    start = clock.perf_counter()
    result, statistics = null_statistics(data, model, replicates=1000, **options)
    frequency = result.periodogram.frequency.values
    seconds = clock.perf_counter() - start
    print(f"B = 100, b = 1000, L = 5, {len(frequency)} frequencies: {seconds:.0f} s")
    print(sd.summary(result).iloc[:, :6].to_string())

    print("| truth, its t, its residual variance | our p where it has 10% | and 1% |")
    for name, (rv, indicator, others) in truths(data, series, 10_000, rng).items():
        fixed = np.broadcast_to(np.vander(data.time, 3), (len(rv), len(data), 3))
        basis = np.linalg.qr(np.dstack([indicator, fixed]))[0]
        residuals = rv - np.einsum("rnp,rp->rn", basis, np.einsum("rnp,rn->rp", basis, rv))
        truth = oracle(data.time, frequency, np.hstack([residuals[:, None], others]))
        levels = np.quantile(truth, 1 - np.array(RATES))
        against(f"{name}, {levels.round(1)}, {residuals.var():.2f}", statistics, levels)

    levels = np.quantile(statistics, 1 - np.array(RATES))
    print(f"| p where our count has 10% and 1% (t = {levels.round(1)}) |")
    for size in (500, 100):
        tails = [np.exp(GEV.fit(statistics[:, :size]).log_tail(level)) for level in levels]
        cells = (
            f"{100 * p.mean():.3g} % {(100 * np.quantile(p, [0.05, 0.95])).round(2)}" for p in tails
        )
        print(f"| GEV, b = {size} |", " | ".join(cells), "|")
    print(
        "Counted 90% interval:",
        100 * np.quantile((statistics >= levels[1]).mean(axis=1), [0.05, 0.95]),
    )
    for shape, width in (("uniform", 0.5), ("gaussian", 3), ("uniform", 5)):
        prior = {"empirical_prior": shape, "empirical_width": width, "draws": 25, "replicates": 400}
        against(
            f"{shape} prior, {width} errors",
            null_statistics(data, model, **options, **prior)[1],
            levels,
        )


def without_training(data, series, rng):
    model = model_file("activity_without_training")["model"](data)
    options = {"periodogram": "lomb-scargle", "standardize": 5}
    ours = {
        refit: null_statistics(data, model, replicates=40, refit_noise=refit, **options)[1]
        for refit in (True, False)
    }
    print("| no training: truth, its t | our p where it has 10% | and 1% |")
    for name, (rv, indicator, _) in truths(data, series, 3000, rng).items():
        ancillary_series = {"centred_logRHK": indicator - indicator.mean(axis=1, keepdims=True)}
        detector = Detector(data, model, DetectorOptions(**options))
        truth = detector(detector.completed(Replicates(rv, ancillary_series), rng))
        levels = np.quantile(truth[0], 1 - np.array(RATES))
        for refit, statistics in ours.items():
            against(f"{name}, {levels.round(1)}, refit_noise={refit}", statistics, levels)


def example():
    """The authors' data, their simulations of granulation, and those as a training sample."""
    data = sd.read_rv(data_file("paper_example/synthetic_rv_data.txt"), time_unit="day")
    series = granulation_series()
    return data, series, (np.arange(series.shape[1]) * MINUTE, series)


def run():
    (data, series, training), rng = example(), np.random.default_rng(5)
    nuisance_fit(data, training)
    with_training(data, series, training, rng)
    without_training(data, series, rng)
