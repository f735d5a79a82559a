"""Nulls written with ``pm.gp``, as ratios of the processor time of whole calls of `significance`.

A Matern-3/2 is set against the built-in part for the same noise. A quasi-periodic kernel is set
against another checkout, such as the last release.
"""

import json
import sys
import time
import warnings

import numpy as np
import pymc as pm

from benchmarks.performance.timing import ROOT, in_checkout

# Each test and mode, with the replicates at each number of points.
MATERN = {
    ("max", "prior"): {50: 2000, 160: 2000, 400: 1000, 1000: 400},
    ("max", "posterior"): {50: 2000, 160: 2000, 400: 1000, 1000: 400},
    ("bayes-factor", "prior"): {50: 200, 160: 200, 400: 100, 1000: 100},
}
QUASIPERIODIC = {
    ("max", "prior"): {50: 1000, 160: 300, 400: 40, 1000: 5},
    ("max", "posterior"): {100: 100},
    ("bayes-factor", "prior"): {50: 300, 160: 100},
}


def _matern():
    return pm.gp.cov.Matern32(1, pm.LogNormal("timescale", 2, 1))


def _quasiperiodic():
    period, width = pm.LogNormal("period", np.log(25), 0.2), pm.LogNormal("width", -0.7, 0.3)
    decay = pm.gp.cov.ExpQuad(1, pm.LogNormal("timescale", 4, 0.5))
    return decay * pm.gp.cov.Periodic(1, period, width)


KERNELS = {"matern": _matern, "quasi-periodic": _quasiperiodic}


def _model(sd, data, name):
    if name == "part":
        red = sd.noise.Matern32(pm.HalfNormal.dist(3), pm.LogNormal.dist(2, 1))
        return sd.null_model(data, noise=red + sd.noise.White(pm.HalfNormal.dist(3)))
    with pm.Model() as model:
        mean = pm.gp.mean.Constant(pm.Normal("offset", 0, 30))
        kernel = pm.HalfNormal("sigma", 3) ** 2 * KERNELS[name]()
        white = pm.math.sqrt(data.rv_err**2 + pm.HalfNormal("jitter", 3) ** 2)
        process = pm.gp.Marginal(mean_func=mean, cov_func=kernel)
        process.marginal_likelihood("rv", data.time[:, None], data.rv, white)
    return model


def _seconds(sd, name, test, mode, points, draws):
    """One call on 1,000 days, whose default grid has 10,000 frequencies."""
    rng = np.random.default_rng(1)
    data = sd.RVData(np.sort(rng.uniform(0, 1000, points)), rng.normal(0, 2, points), 1.0)
    model, sizes = _model(sd, data, name), {"draws": draws, "replicates": 1, "tail": "count"}
    start = time.process_time()
    sd.significance(data, model, test=test, modes=mode, random_seed=1, progressbar=False, **sizes)
    return time.process_time() - start


def _child(checkout, calls):
    sys.path.insert(0, checkout)
    import threesd_bayes as sd

    with warnings.catch_warnings(record=True):  # what they say of a star is beside the point
        for kind in {tuple(call[:3]) for call in calls}:
            _seconds(sd, *kind, 30, 10)  # loads or compiles the kernels
        print(json.dumps([_seconds(sd, *call) for call in calls]))


def _rows(cases):
    return [(*kind, *size) for kind, sizes in cases.items() for size in sizes.items()]


def _show(names, rows, first, second):
    print(f"| test | mode | points | replicates | {names[0]}, s | {names[1]}, s | ratio |")
    for row, a, b in zip(rows, first, second, strict=True):
        print("|", " | ".join(map(str, row)), f"| {a:.2f} | {b:.2f} | {a / b:.1f} |", flush=True)


def run(against=None):
    rows = _rows(MATERN)
    calls = [(name, *row) for row in rows for name in ("matern", "part")]
    both = in_checkout(__name__, ROOT, calls)
    _show(("pm.gp", "built-in"), rows, both[::2], both[1::2])
    rows = _rows(QUASIPERIODIC)
    calls = [("quasi-periodic", *row) for row in rows]
    theirs = in_checkout(__name__, against, calls) if against else [np.nan] * len(calls)
    _show(("the other checkout", "this one"), rows, theirs, in_checkout(__name__, ROOT, calls))


if __name__ == "__main__":
    _child(*json.loads(sys.argv[1]))
