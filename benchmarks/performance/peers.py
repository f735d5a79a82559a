"""Milliseconds per series of other programs, and of the bare arithmetic, on every core."""

import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import nifty_ls
import numpy as np
from astropy.timeseries import LombScargle
from kepmodel.rv import RvModel
from scipy import fft
from spleaf import term
from threadpoolctl import threadpool_limits

from benchmarks.performance.stars import star

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()


def each(function, count, copies=1, repeats=3):
    """At the best of some runs, with some copies of the function in threads side by side."""
    seconds = []
    with ThreadPoolExecutor(copies) as pool:
        for _ in range(repeats):
            start = time.perf_counter()
            list(pool.map(lambda _: function(), range(copies)))
            seconds.append(time.perf_counter() - start)
    return 1000 * min(seconds) / (count * copies)


def nifty(epochs, frequency, dtype, fit_mean):
    """At the best batch size and use of threads.

    In float32 it is asked for three digits only. None if finufft refuses that on this grid.
    """
    grid = {"fmin": frequency[0], "fmax": frequency[-1], "Nf": len(frequency)}
    grid |= {"finufft_kwargs": {"eps": 1e-3}} if dtype == np.float32 else {}
    since = (epochs - epochs[0]).astype(dtype)
    call = partial(nifty_ls.lombscargle, since, fit_mean=fit_mean, **grid)
    times = []
    for entries, threads in product((2**18, 2**20, 2**22), {1, CORES}):
        shape = max(entries // len(frequency), 1), len(epochs)
        series = np.random.default_rng(0).standard_normal(shape, dtype)
        try:
            times.append(
                each(partial(call, series, nthreads=threads), len(series), CORES // threads, 2)
            )
        except RuntimeError:
            if dtype == np.float64:
                raise
            return None
    return min(times)


def arithmetic(points, frequencies):
    """The trigonometric sums of one series in float32, by a matrix product or by FFTs alone."""
    width, length = min(frequencies, 1024), 1024
    series, table = np.ones((512, points), np.float32), np.ones((points, 2 * width), np.float32)
    blocks = np.ones((64, length), np.complex64)
    with threadpool_limits(1):
        products = each(lambda: [series @ table for _ in range(8)], 8 * len(series), CORES)
    transforms = each(lambda: [fft.fft(blocks) for _ in range(100)], 100 * len(blocks), CORES)
    # A non-uniform FFT needs a grid at least a quarter larger than its output.
    return frequencies * min(products / width, 1.25 * transforms / length)


def astropy_bootstrap(data, frequency, count=200):
    periodogram = LombScargle(data.time, data.rv, data.rv_err)
    settings = {"minimum_frequency": frequency[0], "maximum_frequency": frequency[-1]}
    settings |= {"method": "bootstrap", "method_kwds": {"n_bootstraps": count}}
    own = periodogram.autofrequency(5, 5, frequency[0], frequency[-1])
    assert abs(len(own) / len(frequency) - 1) < 0.05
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
