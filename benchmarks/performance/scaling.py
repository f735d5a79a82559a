"""How a whole call grows with the points and the instruments, as ratios of processor time."""

import json
import subprocess
import sys
import time
import warnings

import numpy as np

import threesd_bayes as sd
from benchmarks.performance.processes import peak_gigabytes

OPTIONS = {"modes": "prior", "draws": 4, "tail": "count", "random_seed": 1, "progressbar": False}


def points(count):
    """A solar telescope's 300 days, with white noise, on the default grid, which grows too."""
    rng = np.random.default_rng(0)
    epochs = np.sort(rng.integers(0, 300, count) + rng.uniform(0.3, 0.6, count))
    data = sd.RVData(epochs, rng.normal(0, 1, count), 0.5)
    sd.significance(data, sd.null_model(data), replicates=10, **OPTIONS)


def instruments(count, size=400):
    """The likelihood ratio under `star_model`, with an offset and a jitter for each instrument."""
    rng = np.random.default_rng(0)
    epochs = np.sort(rng.choice(1000, size) + rng.normal(0, 0.06, size))
    names = [f"i{k}" for k in rng.integers(0, count, size)]
    data = sd.RVData(epochs, rng.normal(0, 1.3, size), rng.uniform(0.8, 1.2, size), names)
    model = sd.star_model(data, rotation_period=25)
    sd.significance(data, model, test="likelihood-ratio", replicates=16, **OPTIONS)


CASES = {"points": (points, 1200, 12_000), "instruments": (instruments, 2, 20)}


def _child(name):
    """The better of two calls at each size. The very first also loads the kernels."""
    call, *sizes = CASES[name]
    seconds = {size: [] for size in sizes}
    with warnings.catch_warnings(record=True):  # what they say of a star is beside the point
        for size in [sizes[0], *sizes, *sizes]:
            start = time.process_time()
            call(size)
            seconds[size].append(time.process_time() - start)
    print(json.dumps([*map(min, seconds.values()), peak_gigabytes()]))


def run():
    print("| of | few | many | few, s | many, s | ratio | GB |")
    for name, (_, few, many) in CASES.items():
        command = [sys.executable, "-m", __name__, name]
        done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
        small, large, memory = json.loads(done.stdout.splitlines()[-1])
        cells = name, few, many, *(f"{x:.2f}" for x in (small, large, large / small, memory))
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    _child(sys.argv[1])
