"""A whole replicate (simulate, refit, periodogram, test) against a peer's periodogram alone."""

import time
import warnings
from functools import partial

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from kepmodel.rv import RvModel
from spleaf import term

import threesd_bayes as sd
from benchmarks.paper.common import model_file
from benchmarks.performance.stars import case, grid, star
from threesd_bayes.core.cores import cores


def each(function, count, repeats=3):
    """Milliseconds per item, at the best of some runs."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return 1000 * min(seconds) / count


def ours(data, model, replicates, **options):
    """The whole call, with its set-up, checks and result."""
    options |= {"modes": "empirical", "tail": "count", "progressbar": False, "random_seed": 0}
    sd.significance(data, model, draws=2, replicates=20, **options)
    call = partial(sd.significance, data, model, replicates=replicates, **options)
    return each(call, 100 * replicates, 2)


def nifty(data, frequency, batches, fit_mean):
    """At the best of some batch sizes, and of one thread or every core."""
    settings = {"fmin": frequency[0], "fmax": frequency[-1], "Nf": len(frequency)}
    call = partial(nifty_ls.lombscargle, data.time - data.time[0], fit_mean=fit_mean, **settings)
    series = [np.random.default_rng(0).standard_normal((batch, len(data))) for batch in batches]
    return min(each(partial(call, y, nthreads=n), len(y)) for y in series for n in (1, cores()))


def astropy_bootstrap(data, frequency, count=200):
    periodogram = LombScargle(data.time, data.rv, data.rv_err)
    settings = {"minimum_frequency": frequency[0], "maximum_frequency": frequency[-1]}
    settings |= {"method": "bootstrap", "method_kwds": {"n_bootstraps": count}}
    assert (
        abs(len(periodogram.autofrequency(5, 5, frequency[0], frequency[-1])) / len(frequency) - 1)
        < 0.05
    )
    return each(lambda: periodogram.false_alarm_probability(0.2, **settings), count)


def kepmodel_loop(frequency, count=30):
    stars = [star(coloured=True, seed=seed) for seed in range(count)]

    def loop():
        for data in stars:
            terms = {"jit": term.Jitter(1.0), "red": term.ExponentialKernel(4.0, 0.125)}
            model = RvModel(data.time - data.time[0], data.rv, err=term.Error(data.rv_err), **terms)
            model.add_lin(np.ones(len(data)), "offset")
            model.fit_param += ["cov.jit.sig", "cov.red.a", "cov.red.la"]
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "invalid value", RuntimeWarning)  # in its trials
                model.fit()
            model.periodogram(
                *2 * np.pi * np.array([frequency[0], np.diff(frequency)[0]]), len(frequency)
            )

    return each(loop, count)


def show(problem, own, peers):
    for name, peer in peers.items():
        print(f"| {problem} | {own:.3g} | {name} | {peer:.3g} | {peer / own:.3g} |", flush=True)


def run(folder):
    print("| problem | ours, ms | peer | peer, ms | ratio |")
    file = model_file("alpha_cen_b")
    data = sd.read_rv(folder / "alpha_cen_b.rdb", **file["READ"])
    peers = {
        name: nifty(data, file["OPTIONS"]["frequency"], (32, 128), fit_mean)
        for name, fit_mean in (("nifty-ls", True), ("nifty-ls, no floating mean", False))
    }
    show("alpha Cen B", ours(data, file["model"](data), 500, **file["OPTIONS"]), peers)

    frequency = grid()
    peers = {"nifty-ls": nifty(star(), frequency, (100, 1000, 5000), fit_mean=True)}
    peers["astropy's bootstrap"] = astropy_bootstrap(star(), frequency)
    for name in ("one variance", "errors + jitter"):
        show(name, ours(*case(name), 1000, frequency=frequency), peers)
    own = ours(*case("exponential"), 200, frequency=frequency)
    show("exponential", own, {"kepmodel": kepmodel_loop(frequency)})
