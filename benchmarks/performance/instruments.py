"""How a whole call grows with the instruments, each of which has an offset and a jitter."""

import time
import warnings

import numpy as np

import threesd_bayes as sd

FEW, MANY, POINTS = 2, 20, 400
OPTIONS = {"modes": "prior", "draws": 4, "replicates": 16, "tail": "count", "random_seed": 1}


def seconds(count):
    """Processor time of the likelihood ratio under `star_model`."""
    rng, start = np.random.default_rng(0), time.process_time()
    epochs = np.sort(rng.choice(1000, POINTS) + rng.normal(0, 0.06, POINTS))
    names = [f"i{k}" for k in rng.integers(0, count, POINTS)]
    data = sd.RVData(epochs, rng.normal(0, 1.3, POINTS), rng.uniform(0.8, 1.2, POINTS), names)
    with warnings.catch_warnings(record=True):  # what they say of a star is beside the point
        model = sd.star_model(data, rotation_period=25)
        sd.significance(data, model, test="likelihood-ratio", progressbar=False, **OPTIONS)
    return time.process_time() - start


def run():
    """The better of two calls at each size, as the very first also loads the kernels."""
    few, many = (min(seconds(count), seconds(count)) for count in (FEW, MANY))
    print(f"{FEW} instruments take {few:.2f} s, and {MANY} take {many / few:.1f} times as long.")
