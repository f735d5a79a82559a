"""Multilevel splitting against closed forms and long plain counts, and the time it takes.

    python -m benchmarks.performance.small_p [exact] [counts] [coverage] [timing]

It reads published files, which ``python -m benchmarks.public`` fetches.
`counts` and `coverage` take tens of minutes.
"""

import argparse
import time

import numpy as np
import pymc as pm
from scipy import optimize

import threesd_bayes as sd
from benchmarks.performance.stars import case, grid, star
from benchmarks.public import data_file
from tests.montecarlo.test_known_answers import log10_fisher
from tests.scenarios import regular_data
from threesd_bayes import noise
from threesd_bayes.montecarlo.algorithm import p_value
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop, RunOptions
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.simulated import Empirical, Prior
from threesd_bayes.montecarlo.tails import Tail
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

POINTS, GRID = 48, np.linspace(0.004, 0.5, 150)


def outcome(source, level, tail, seed=0, draws=2, replicates=1):
    """Algorithm 2 at a chosen statistic, in place of the data's."""
    experiment = Experiment(source.generating.detector, source.generating)
    with Loop.open(RunOptions(random_seed=seed, progressbar=False)) as loop:
        return p_value("mode", experiment, source, level, SampleSize(draws, replicates), tail, loop)


def split(source, level, seed=0, budget=None):
    return outcome(source, level, Tail("splitting", budget), seed).p


def shown(p):
    if p.is_bound:
        return f"below {p.log10:.1f} | {p.samples:,}"
    return f"{p.log10:.2f} ± {p.mcse / p.value / np.log(10):.2f} | {p.samples:,}"


def fisher():
    """The source, and the exact log10 p of a statistic."""
    data, frequency = regular_data(count=65)
    detector = Detector(data, sd.null_model(data), DetectorOptions(frequency=frequency))
    power = np.abs(np.fft.rfft(data.rv)[1:]) ** 2
    factor = detector(detector.observed).statistic[0] / (power.max() / power.sum())
    return (
        Prior(GeneratingModel(detector)),
        lambda t: log10_fisher(t / factor, 65),
        (3, 0.99 * factor),
    )


def training():
    data, frequency = regular_data(count=65)
    sample = np.random.default_rng(1).normal(0, 2, (5, 65))
    detector = Detector(
        data,
        sd.null_model(data),
        DetectorOptions(frequency=frequency, periodogram="classical", training=sample),
    )

    def truth(t):
        return np.log10(-np.expm1(32 * np.log1p(-((5 / (5 + t)) ** 5))))

    return Prior(GeneratingModel(detector)), truth, (3, 1e7)


def level_of(truth, bracket, depth):
    return optimize.brentq(lambda t: truth(t) - depth, *bracket)


def exact():
    print("| Test | Exact log10 p | Splitting | Series |\n|---|---|---|---|")
    for build in (fisher, training):
        source, truth, bracket = build()
        for depth in (-5, -10, -15, -20):
            p = split(source, level_of(truth, bracket, depth), seed=-depth)
            print(f"| {build.__name__} | {depth} | {shown(p)} |", flush=True)


def red():
    data = star(POINTS, coloured=True)
    return data, sd.null_model(data, noise=noise.Exponential())


def instruments():
    one, names = star(POINTS), np.repeat(["a", "b", "c"], POINTS // 3)
    data = sd.RVData(one.time, one.rv * np.repeat([1, 2, 1.5], POINTS // 3), one.rv_err, names)
    return data, sd.null_model(data)


def student():
    data = star(POINTS)
    with pm.Model() as model:
        sigma = pm.math.sqrt(data.rv_err**2 + pm.HalfNormal("jitter", 2) ** 2)
        nu, mean = 2 + pm.Gamma("nu", 2, 0.5), pm.Normal("mean", 0, 10)
        pm.StudentT("rv", nu, mu=mean, sigma=sigma, observed=data.rv)
    return data, model


def spotted():
    data = star(POINTS, coloured=True)
    return data, sd.star_model(data, rotation_period=23, indicators=[])


NULLS = {
    "Red noise": (red, Empirical, "max", 2_000_000),
    "Three jitters": (instruments, Prior, "max", 2_000_000),
    "Student-t": (student, Prior, "max", 2_000_000),
    "`star_model`": (spotted, Empirical, "max", 1_000_000),
    "`star_model`, likelihood ratio": (spotted, Prior, "likelihood-ratio", 100_000),
}
"""The data and the model, the mode, the test, and the length of the count."""


def long_count(source, total):
    """Statistics (B, b) from the plain simulator. A short count has a draw for each replicate."""
    each = 1 if total <= 100_000 else 100
    return outcome(source, np.inf, Tail("count"), 1, total // each, each).sample.statistic


def compare(name, source, statistics):
    for depth in (3, 4, 5):
        if (hits := statistics.size // 10**depth) >= 10:
            level = np.sort(statistics, axis=None)[-hits]
            error = (statistics >= level).sum(axis=1).std() * len(statistics) ** 0.5 / hits
            counted = f"{hits} of {statistics.size:,} | {-depth} ± {error / np.log(10):.2f}"
            print(f"| {name} | {counted} | {shown(split(source, level, depth))} |", flush=True)


def counts():
    print("| Null | Count | Its log10 p | Splitting | Series |\n|---|---|---|---|---|")
    for name, (build, mode, test, total) in NULLS.items():
        source = mode(
            GeneratingModel(Detector(*build(), DetectorOptions(frequency=GRID, test=test)))
        )
        compare(name, source, long_count(source, total))


def coverage(seeds=100, depth=-10, budget=20_000):
    source, truth, bracket = fisher()
    runs = [split(source, level_of(truth, bracket, depth), s, budget) for s in range(seeds)]
    inside = sum(p.lower < 10.0**depth < p.upper for p in runs)
    gaps = np.array([p.log10 - depth for p in runs])
    print(f"Fisher's test at 1e{depth}: the 90% interval covers it in {inside} of {seeds} runs;")
    print(f"log10 p is off by {gaps.mean():.2f} on average, with a scatter of {gaps.std():.2f}.")


def timed(label, data, model, **options):
    sd.significance(data, model, draws=4, replicates=5, tail="count", progressbar=False, **options)
    clock, processor = time.perf_counter(), time.process_time()
    result = sd.significance(data, model, random_seed=0, progressbar=False, **options)
    seconds = f"{time.perf_counter() - clock:.0f} s, {time.process_time() - processor:.0f} CPU s"
    print(f"\n{label}: {seconds}")
    print(sd.summary(result)[["period", "period_error", "quote", "method"]].to_string(), flush=True)


def timing():
    data, model = case("exponential", 100, amplitude=3.0)
    timed("100 points, refitted red noise", data, model, frequency=grid(), modes="empirical")
    data = sd.read_rv(data_file("51 Peg_ELODIE.rdb"))
    timed("51 Peg, every default", data, sd.null_model(data))


def run():
    exact()
    timing()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=["exact", "timing"])
    arguments = parser.parse_args()
    sections = {"exact": exact, "counts": counts, "coverage": coverage, "timing": timing}
    for section in arguments.sections:
        sections[section]()
