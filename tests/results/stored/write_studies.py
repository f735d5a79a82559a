"""Write a small result of each study but `significance`, as a test of later releases.

Run it when the format version changes. Keep the old files.
"""

import warnings
from pathlib import Path

import numpy as np

import threesd_bayes as sd
from threesd_bayes.results.layout import FORMAT_VERSION

QUIET = {"random_seed": 1, "progressbar": False}
SMALL = {"modes": "empirical", "frequency": np.arange(2, 100) / 300, **QUIET}


def star():
    """Planets of 9 and 6 m/s at 31 and 5.3 d, and spots of 12 d that the FWHM shows too."""
    rng = np.random.default_rng(3)
    time = np.sort(rng.uniform(0, 100, 50))
    turn, noise = 2 * np.pi * time / 12, rng.normal(size=(2, 50))
    rv = 9 * np.sin(2 * np.pi * time / 31) - 6 * np.sin(2 * np.pi * (time - 1) / 5.3)
    fwhm = 10 * np.sin(turn) + noise[1]
    return sd.RVData(time, rv + 3 * np.cos(turn) + noise[0], 1.0, indicators={"fwhm": fwhm})


def studies():
    data = star()
    white, spotted = sd.null_model(data), sd.star_model(data, 12.0, activity="shared")
    known = {"b": sd.Planet(period=5.3, transit_time=1.0, eccentricity=0)}
    found = sd.search(data, spotted, planets=known, threshold=0.2, max_signals=1, **SMALL)
    yield "search", found
    yield "orbits", sd.orbits(found, 0.9, draws=500, **QUIET)
    nulls = {"white": white, "red": sd.null_model(data, noise=sd.noise.Exponential())}
    yield "comparison", sd.compare(data, nulls, draws=10, replicates=2, tail="count", **SMALL)
    grid = {"periods": [4.0, 9.0], "injections": 10, "threshold": 0.1}
    yield "limits", sd.detection_limits(data, found.model, stellar_mass=0.9, **grid, **SMALL)
    yield "calibration", sd.calibrate(data, white, datasets=20, **SMALL)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, result in studies():
        path = Path(__file__).with_name(f"{name}{FORMAT_VERSION}.nc")
        sd.save(result, path, overwrite=True)
        sd.export_summary(result, path.with_suffix(".json"), overwrite=True)
