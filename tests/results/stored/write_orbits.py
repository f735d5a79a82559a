"""Write orbits3.nc. Run it with a release that writes format 3."""

from pathlib import Path

import numpy as np

import threesd_bayes as sd

if __name__ == "__main__":
    folder, quiet = Path(__file__).parent, {"random_seed": 1, "progressbar": False}
    time = 2_457_000 + np.sort(np.random.default_rng(0).uniform(0, 200, 60))
    rv = 20 * np.sin(2 * np.pi * (time - 2_457_100) / 31)
    data = sd.RVData(time, 50 + rv + np.random.default_rng(1).normal(0, 2, 60), 2.0)
    small = {"modes": "empirical", "draws": 10, "replicates": 4, "threshold": 0.05}
    found = sd.search(data, sd.null_model(data), **small, **quiet)
    sd.save(sd.orbits(found, 0.9, draws=500, **quiet), folder / "orbits3.nc", overwrite=True)
