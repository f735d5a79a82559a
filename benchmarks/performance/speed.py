"""A whole replicate (simulate, refit, periodogram, test) against a peer's periodogram alone."""

import platform
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from llvmlite import binding

import threesd_bayes as sd
from benchmarks.performance import peers
from benchmarks.performance.cases import CASES
from benchmarks.performance.stars import grid, star
from benchmarks.performance.timing import measure

NAMES = [*CASES, "posterior"]
OTHER_PEERS = {
    "jitter": ("astropy's bootstrap", lambda: peers.astropy_bootstrap(star(), grid())),
    "exponential": ("kepmodel, fit included", lambda: peers.kepmodel_loop(grid())),
}


def machine():
    name, listing = platform.processor() or platform.machine(), Path("/proc/cpuinfo")
    for line in listing.read_text().splitlines() if listing.exists() else ():
        name = line.split(":")[1].strip() if line.startswith("model name") else name
    features = binding.get_host_cpu_features()
    vectors = next((x for x in ("avx512f", "avx2", "neon") if features.get(x)), "no wide vectors")
    versions = ", ".join(f"{x} {version(x)}" for x in ("pymc", "numba", "nifty-ls"))
    processor = f"{peers.CORES} cores of {name} ({binding.get_host_cpu_name()}, {vectors})"
    return f"{processor}; Python {platform.python_version()}, {versions}"


def _row(*cells):
    texts = ("-" if x is None else f"{x:.3g}" if isinstance(x, float) else x for x in cells)
    print("|", " | ".join(texts), "|", flush=True)


def _over(top, bottom):
    return None if top is None else top / bottom


def _sizes(name):
    """The epochs, the grid, the number of replicates and the series in each."""
    with warnings.catch_warnings(record=True):  # what they say of a star is beside the point
        case = CASES[name]()
        frequency = case.options.get("frequency")
        if frequency is None:
            frequency = sd.detect(case.data, case.model, **case.options).frequency
    series = 1 + (len(case.options["training"][1]) if "training" in case.options else 0)
    return case.data.time, frequency, case.draws * case.replicates, series


@cache
def _nifty(epochs, frequency):
    """At its fastest in float64; with its default floating mean, as we have; and in float32."""
    settings = (np.float64, False), (np.float64, True), (np.float32, False)
    return [peers.nifty(*map(np.frombuffer, (epochs, frequency)), *x) for x in settings]


def run(names, against):
    ours, theirs = measure(names), measure(names, against) if against else {}
    print("Times in ms per replicate. A ratio above 1 means that this checkout is faster.\n")
    _row(
        *("case", "points x frequencies", "whole call, s", "ours", "of processor time"),
        *(
            "nifty-ls",
            "ratio",
            "ratio to it with a mean",
            "ratio to it in float32",
            "share of the limit",
            "ratio to --against",
        ),
    )
    _row(*["---"] * 11)
    notes = []
    for name in (name for name in names if name in CASES):
        epochs, frequency, count, series = _sizes(name)
        clock, processor = (1000 * seconds / count for seconds in ours[name])
        theirs_each = [x and series * x for x in _nifty(epochs.tobytes(), frequency.tobytes())]
        limit = series * peers.arithmetic(len(epochs), len(frequency))
        _row(
            *(name, f"{len(epochs)} x {len(frequency):,}", ours[name][0], clock, processor),
            *(theirs_each[0], *(_over(x, clock) for x in theirs_each), f"{limit / clock:.0%}"),
            _over(theirs.get(name, [None])[0], ours[name][0]),
        )
        if name in OTHER_PEERS:
            peer = OTHER_PEERS[name][1]()
            notes.append(
                f"{name}: {OTHER_PEERS[name][0]} takes {peer:.3g} ms, ratio {peer / clock:.3g}"
            )
    for label, found in (("", ours), (" (--against)", theirs)):
        if "posterior" in found:
            posterior, empirical = found["posterior"][0], found["empirical"][0]
            notes.append(
                f"A second star{label}: posterior mode takes {posterior:.1f} s and empirical mode "
                f"{empirical:.1f} s, {posterior / empirical:.2f} times the cost"
            )
    print("", *notes, sep="\n")
