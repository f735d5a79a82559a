"""Write the searches that release b668ba9 stored, in format 3. Run it with that release."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pymc as pm

import threesd_bayes as sd

OPTIONS = {"threshold": 0.2, "modes": "empirical", "draws": 10, "replicates": 2, "random_seed": 1}
GRID = {"frequency": np.arange(2, 100) / 400}


def star():
    """Planets of 9 and 4 m/s at 23 and 5.3 d, of which the second transits, and an outlier."""
    rng = np.random.default_rng(3)
    time = np.sort(rng.uniform(0, 100, 40))
    rv = 9 * np.sin(2 * np.pi * time / 23) - 4 * np.sin(2 * np.pi * (time - 1) / 5.3)
    return sd.RVData(time, rv + rng.normal(size=40) + 60 * (np.arange(40) == 7), 1.0)


def transit():
    return sd.BayesFactor(pm.Normal.dist(5.3, 0.001), transit_time=pm.Normal.dist(1, 0.01))


def searches():
    data = star()
    clean = sd.RVData(np.delete(data.time, 7), np.delete(data.rv, 7), 1.0)
    outer = sd.nuisance.Keplerian(23.0, 0)
    yield "orbits", data, sd.null_model(data), GRID
    yield "sinusoids", clean, sd.null_model(clean), GRID | {"test": "max", "max_signals": 1}
    yield "transit", data, sd.null_model(data, outer), {"test": transit()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, data, model, options in searches():
        found = sd.search(data, model, progressbar=False, **OPTIONS | options)
        sd.save(found, Path(sys.argv[1]) / f"search3-{name}.nc")
