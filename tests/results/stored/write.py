"""Write a small result with the installed ArviZ, as a test of later releases.

Run it once on each supported version of ArviZ when the format version changes. Keep the old files.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np

import threesd_bayes as sd
from threesd_bayes.results.layout import FORMAT_VERSION

if __name__ == "__main__":
    rng = np.random.default_rng(1)
    time = np.sort(rng.uniform(0, 30, 20))
    rv = 3 * np.sin(2 * np.pi * time / 4.2) + rng.normal(0, 2, 20)
    data = sd.RVData(time, rv, rng.uniform(0.8, 1.2, 20), indicators={"log R'hk": rng.random(20)})
    idata = sd.significance(
        data,
        sd.null_model(data, noise=sd.noise.Exponential(timescale=3.0)),
        modes=("prior", "posterior"),
        draws=20,
        replicates=20,
        tail="splitting",
        tail_budget=2000,
        frequency=np.linspace(0.05, 0.5, 60),
        log_densities=True,
        sample_kwargs={"chains": 2, "draws": 50, "cores": 1},
        random_seed=1,
        progressbar=False,
    )
    name = f"format{FORMAT_VERSION}-arviz{version('arviz').split('.')[0]}"
    path = Path(__file__).with_name(f"{name}.nc")
    # Not `save`: this is the writer that differs between the versions of ArviZ.
    options = {"compress": False} if name.endswith("arviz0") else {}
    idata.to_netcdf(str(path), engine="h5netcdf", **options)
    sd.export_summary(idata, path.with_suffix(".json"), overwrite=True)
