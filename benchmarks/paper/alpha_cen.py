"""Section 6: the 3.2 d peak of alpha Cen B."""

import resource

import numpy as np

import threesd_bayes as sd
from benchmarks.paper.common import model_file, null_statistics, rate
from benchmarks.public import data_file


def show(label, result, statistics, published):
    row = sd.summary(result).iloc[0]
    interval = np.quantile((statistics >= published).mean(axis=1), [0.05, 0.95])
    print(
        f"| {label} | {statistics.shape} | p({published}) = {rate(statistics, published)}, "
        f"{(100 * interval).round(2)} | {row.period:.4f} d, t = {row.statistic:.2f}, "
        f"p = {rate(statistics, row.statistic)} | {row.note} |",
        flush=True,
    )


def run():
    file = model_file("alpha_cen_b")
    data = sd.read_rv(data_file("alpha_cen_b.rdb"), **file["READ"])
    model, options = file["model"](data), file["OPTIONS"]

    result, statistics = null_statistics(data, model, replicates=1000, **options)
    print(f"Residuals: {float(result.fit.residuals.std()):.3f} m/s")
    show("Algorithm 2", result, statistics, 16.03)
    print(
        f"Peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"
    )
    show("shuffle", *null_statistics(data, model, modes="shuffle", **options), 16.03)
    slow = options | {
        "frequency": options["frequency"][options["frequency"] < 1],
        "replicates": 400,
    }
    show("shuffle, periods over 1 d", *null_statistics(data, model, modes="shuffle", **slow), 16.03)

    raw = options | {"standardize": None}
    show("raw power", *null_statistics(data, model, **raw), 24.48)
    process = model_file("alpha_cen_b_process")["model"](data)
    found = sd.detect(data, process, **raw)
    print(f"With the process subtracted: residuals of {found.residuals.std():.2f} m/s, {found}")
    mismatch = null_statistics(data, model, generator=process, draws=20, replicates=100, **raw)
    show("raw power, process simulated", *mismatch, 24.48)
