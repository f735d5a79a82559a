"""The process that the velocities share with the indicators, as the group ``shared_activity``."""

import numpy as np
import pymc as pm
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.marks import Shared, marked
from threesd_bayes.results.layout import safe_text


def shared_groups(data: RVData, model: pm.Model) -> dict[str, xr.Dataset]:
    """A group for each `noise.SharedActivity` of a model; those after the first are numbered."""
    found = [shared for _, shared in marked(model.observed_RVs, Shared)]
    return {
        "shared_activity" + f"_{i + 1}" * (i > 0): _group(data, shared)
        for i, shared in enumerate(found)
    }


def _group(data: RVData, shared: Shared) -> xr.Dataset:
    """Each indicator is in its own unit, and NaN where it was not used."""
    fit, scale = shared.fit, shared.scale
    points, process, seen = fit.indicators, fit.process, fit.predict(data.time)

    def spread_out(values: Array) -> tuple[tuple[str, str], Array]:
        out = np.full((len(scale), len(data)), np.nan)
        out[points.series, points.point] = values
        return ("indicator", "observation"), out * scale[:, None]

    of_process = (process.loadings[0] @ seen)[points.series, points.point]
    variance, decay, frequency = process.oscillators[0].T
    variables = {
        "process": ("observation", seen[0]),
        "rate": ("observation", seen[1]),
        "centred": spread_out(fit.residuals),
        "walk": spread_out(process.smoothed(fit.residuals)[0] - of_process),
        "white_sigma": spread_out(np.sqrt(process.white[0])),
        "a": ("indicator", process.loadings[0, :, 0] * scale),
        "b": ("indicator", process.loadings[0, :, 1] * scale),
        "walk_sigma": ("indicator", np.sqrt(process.walks[0, :, 0]) * scale),
        "walk_timescale": ("indicator", 1 / process.walks[0, :, 1], {"units": "d"}),
        "variance": ("harmonic", variance),
        "timescale": ("harmonic", 1 / decay, {"units": "d"}),
        "frequency": ("harmonic", frequency / (2 * np.pi), {"units": "1/d"}),
    }
    names = np.array([safe_text(name) for name in shared.indicators], dtype=object)
    labels = {"observation": np.arange(len(data)), "harmonic": np.arange(len(variance))}
    return xr.Dataset(variables, labels | {"indicator": names})
