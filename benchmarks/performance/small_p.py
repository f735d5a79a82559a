"""Importance sampling against Fisher's exact test, and against ten million plain replicates."""

import time

import numpy as np

import threesd_bayes as sd
from benchmarks.performance.stars import case, grid
from tests.inference.test_known_answers import log10_fisher
from tests.scenarios import regular_data
from threesd_bayes.inference import rare
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.request import Request
from threesd_bayes.inference.run import Run
from threesd_bayes.core.seeds import Seeds


def fisher():
    print("| t | exact log10 p | ours | relative error | s |")
    for amplitude in (2, 3, 4.5, 10, 1000):
        data, frequency = regular_data(0, amplitude, 129)
        options = {"frequency": frequency, "modes": "prior", "replicates": 10, "progressbar": False}
        start = time.perf_counter()
        row = sd.summary(sd.significance(data, sd.null_model(data), random_seed=0, **options)).iloc[
            0
        ]
        exact, seconds = log10_fisher(row.statistic, 129), time.perf_counter() - start
        found = f"{row.log10_p_value:.3f} | {row.mcse / row.p_value:.4f}"
        print(f"| {row.statistic:.2f} | {exact:.3f} | {found} | {seconds:.1f} |")


def plain(name, total, levels):
    """The same draws feed the count and the importance sampler."""
    experiment = Experiment(*case(name, 60), Options(grid(600)))
    run = Run(experiment, Request(("empirical",), 100, total // 100, "count"), Seeds(0))
    result = run.mode("empirical")
    sampler = rare.union_p_value if rare.is_exact(experiment) else rare.tilted_p_value
    for level in levels:
        hits, start = int((result.outcome.statistic >= level).sum()), time.perf_counter()
        p = sampler(experiment, result.draws, 100, level, 3000, Seeds(1))
        found = "refused" if p is None else f"{p.value:.3g} +- {100 * p.mcse / p.value:.1f} %"
        seconds = time.perf_counter() - start
        print(f"| {name} | {level} | {hits} of {total:.0e} | {found} | {seconds:.1f} |", flush=True)


def run():
    fisher()
    print("| noise | t | counted | importance sampling | s |")
    levels = np.array([10, 12, 13, 14, 18, 22])
    plain("one variance", 10**7, levels)
    plain("errors + jitter", 10**7, levels)
    plain("exponential", 500_000, levels)
