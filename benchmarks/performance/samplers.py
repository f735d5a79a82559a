"""Posterior mode's default sampler against NUTS, by effective draws and the time they took."""

import time
import warnings
from importlib.util import find_spec

import arviz as az

import threesd_bayes as sd
from benchmarks.performance.stars import case


def run():
    star = sd.example_data("k2-131")
    problems = {
        "exponential": case("exponential"),
        "K2-131, star_model": (star, sd.star_model(star, 9.6)),
    }
    samplers = {"default": {}, "pymc": {"nuts_sampler": "pymc"}}
    samplers |= {"nutpie": {"nuts_sampler": "nutpie"}} if find_spec("nutpie") else {}
    options = {"modes": "posterior", "draws": 4, "replicates": 2, "tail": "count", "random_seed": 0}
    print("| null | sampler | s | least effective size |\n|---|---|---|---|")
    for label, problem in problems.items():
        for name, settings in samplers.items():
            start = time.perf_counter()
            with warnings.catch_warnings(record=True):  # the table shows what they would say
                result = sd.significance(
                    *problem, sample_kwargs=settings, progressbar=False, **options
                )
            seconds = time.perf_counter() - start
            sizes = az.summary(result, kind="diagnostics")["ess_bulk"]
            print(f"| {label} | {name} | {seconds:.1f} | {float(min(sizes)):.0f} |", flush=True)
