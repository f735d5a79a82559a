"""Do the p-values of `sensitivity(priors=...)` hold, within their stated errors?

    python -m benchmarks.reweighting [SEEDS]

On a regular grid, the raw power of a white noise of standard deviation s exceeds t with the
probability 1 - (1 - exp(-t / s^2))^n. Its mean over a prior of s, or over the posterior, is the
p-value that a fresh run under that prior converges to.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import threesd_bayes as sd

POINTS = 65
FREQUENCY = np.arange(1, (POINTS + 1) // 2) / POINTS
PRIORS = {
    "Uniform(0, 10)": (lambda: pm.Uniform.dist(0, 10), stats.uniform(0, 10)),
    "Uniform(0, 3)": (lambda: pm.Uniform.dist(0, 3), stats.uniform(0, 3)),
    "HalfNormal(1.5)": (lambda: pm.HalfNormal.dist(1.5), stats.halfnorm(0, 1.5)),
    "HalfNormal(2)": (lambda: pm.HalfNormal.dist(2), stats.halfnorm(0, 2)),
    "LogNormal(0, 0.5)": (lambda: pm.LogNormal.dist(0, 0.5), stats.lognorm(0.5)),
    "LogNormal(0.7, 0.1)": (lambda: pm.LogNormal.dist(0.7, 0.1), stats.lognorm(0.1, 0, np.e**0.7)),
    "LogNormal(0.7, 0.13)": (
        lambda: pm.LogNormal.dist(0.7, 0.13),
        stats.lognorm(0.13, 0, np.e**0.7),
    ),
    "LogNormal(0.68, 0.13)": (
        lambda: pm.LogNormal.dist(0.68, 0.13),
        stats.lognorm(0.13, 0, np.e**0.68),
    ),
}
WIDE = ("Uniform(0, 10)", ["Uniform(0, 3)", "HalfNormal(2)", "LogNormal(0, 0.5)"])
CASES = {  # the signal's amplitude, the prior that is run and the new ones, and the options
    "2,000 draws": (1.7, *WIDE, {"draws": 2000, "replicates": 2, "tail": "count"}),
    "100 draws": (1.7, *WIDE, {"replicates": 200, "tail": "count"}),
    "A wider prior": (1.7, "HalfNormal(1.5)", ["HalfNormal(2)"], {"draws": 2000, "replicates": 2}),
    "A second count": (
        3.3,
        "HalfNormal(1.5)",
        ["LogNormal(0, 0.5)"],
        {"replicates": 200, "tail": "count"},
    ),
    "Splitting": (
        3.3,
        "LogNormal(0.7, 0.13)",
        ["LogNormal(0.68, 0.13)", "LogNormal(0.7, 0.1)"],
        {"replicates": 2, "tail": "splitting", "tail_budget": 20_000},
    ),
}


def star(amplitude):
    time = np.arange(POINTS, dtype=float)
    noise = np.random.default_rng(0).normal(0, 2, POINTS)
    return sd.RVData(time, noise + amplitude * np.sin(2 * np.pi * time * FREQUENCY[7]))


def exact(data, prior, mode):
    """The p-value under a SciPy prior of the noise's standard deviation."""
    t = np.abs(np.fft.rfft(data.rv)[1:]).max() ** 2 / POINTS
    sigma = np.linspace(0.01, 20, 40_000)
    logs = prior.logpdf(sigma)
    if mode == "posterior":
        logs = logs - (POINTS - 1) * np.log(sigma) - POINTS * data.rv.var() / (2 * sigma**2)
    tail = -np.expm1(len(FREQUENCY) * np.log1p(-np.exp(-t / sigma**2)))
    return np.average(tail, weights=np.exp(logs - logs.max()))


def run(data, prior, seed, **options):
    with pm.Model() as model:
        sigma = model.register_rv(prior, "sigma")
        pm.Normal("rv", pm.Normal("offset", 0, 1000.0), sigma, observed=data.rv)
    raw = {"frequency": FREQUENCY, "periodogram": "lomb-scargle", "standardize": None}
    options = {"modes": ("prior", "posterior"), "progressbar": False, **raw, **options}
    return sd.significance(data, model, random_seed=seed, **options)


def outcomes(case, seeds):
    amplitude, old, new, options = CASES[case]
    data = star(amplitude)
    for seed in range(seeds):
        result = run(data, PRIORS[old][0](), seed, **options)
        for name, mode in product(new, ("prior", "posterior")):
            truth, row = exact(data, PRIORS[name][1], mode), {"case": case, "mode": mode}
            try:
                found = sd.sensitivity(result, priors={"sigma": PRIORS[name][0]()}, modes=mode)
            except ValueError:
                yield row | {"refused": 1}
                continue
            p, error, is_bound = found.loc[mode, ["p_value", "mcse", "upper_bound"]]
            score = abs(np.log(p / truth)) * p / error
            bound = {"bounds": 1, "bounds missed": int(truth > p)}
            values = {"values": 1, "beyond 2 errors": int(score > 2), "beyond 3": int(score > 3)}
            yield row | (bound if is_bound else values)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = int(sys.argv[1]) if sys.argv[1:] else 50
    table = pd.DataFrame(row for case in CASES for row in outcomes(case, seeds))
    print(table.groupby(["case", "mode"], sort=False).sum().astype(int).to_string())
