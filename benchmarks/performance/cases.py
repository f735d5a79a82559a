"""The problems that are timed. Only the public interface is used, so any release can run them."""

import runpy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import threesd_bayes as sd
from benchmarks.performance.stars import active_star, case, grid
from benchmarks.public import data_file

MODELS = Path(__file__).parents[2] / "models"


class Case(NamedTuple):
    data: sd.RVData
    model: Any
    draws: int
    replicates: int
    options: dict

    def significance(self, **changes):
        options = {"draws": self.draws, "replicates": self.replicates, "modes": "empirical"}
        options |= {"tail": "count", "progressbar": False, "random_seed": 0}
        return sd.significance(self.data, self.model, **options | self.options | changes)


def alpha_cen():
    file = runpy.run_path(str(MODELS / "alpha_cen_b.py"))
    data = sd.read_rv(data_file("alpha_cen_b.rdb"), **file["READ"])
    return Case(data, file["model"](data), 40, 1000, file["OPTIONS"])


def section_5_3():
    file = runpy.run_path(str(MODELS / "activity_with_training.py"))
    data = sd.read_rv(data_file("paper_example/synthetic_rv_data.txt"), **file["READ"])
    series = np.loadtxt(data_file("paper_example/3DMHD_solar_velocities.txt"), skiprows=1).T[1:6]
    training = (np.arange(series.shape[1]) / 1440, series)
    options = {"periodogram": "lomb-scargle", "training": training}
    return Case(data, file["model"](data, training), 100, 1000, options)


def star_model():
    data = active_star()
    model = sd.star_model(data, rotation_period=25, indicators=list(data.indicators))
    return Case(data, model, 20, 50, {"test": "likelihood-ratio"})


def _small(noise, replicates, **options):
    return lambda: Case(*case(noise), 100, replicates, {"frequency": grid(), **options})


CASES = {
    "alpha-cen": alpha_cen,
    "exponential": _small("exponential", 400),
    "exponential-lomb-scargle": _small("exponential", 400, periodogram="lomb-scargle"),
    "jitter": _small("errors + jitter", 1000),
    "one-variance": _small("one variance", 1000),
    "section-5.3": section_5_3,
    "star-model": star_model,
}
