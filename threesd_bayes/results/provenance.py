"""What a result says of how it was made, and by which a checkpoint knows its run."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from threesd_bayes import __version__
from threesd_bayes.bridge.model.description import prior_texts
from threesd_bayes.core.arrays import Array
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.statistics.detection import Detection

_PACKAGES = ("pymc", "pytensor", "arviz", "numpy", "scipy", "xarray", "numba")


def _plain(value: Any) -> Any:
    """For JSON: a NumPy number as a number, a function by its name, anything else by its type."""
    if isinstance(value, np.generic):
        return value.item()
    name = getattr(value, "__name__", type(value).__name__)
    return f"callable {name}" if callable(value) else name


def versions() -> dict[str, str]:
    """Of this package and its main dependencies."""
    return {"threesd-bayes": __version__} | {name: version(name) for name in _PACKAGES}


def settings(experiment: Experiment, loop: Loop, own: Mapping[str, Any]) -> dict[str, Any]:
    """What decides the result besides the data and the models, with a study's ``own`` settings."""
    detector = experiment.detector
    planet = detector.options.bayes_factor
    shared: dict[str, Any] = {
        "periodogram": detector.options.periodogram,
        "test": detector.options.test if planet is None else "bayes-factor",
        "standardize": detector.options.standardize,
        "refit_noise": bool(experiment.refit_noise),
        "training_series": detector.training_count,
        "latent_noise": [variable.name for variable in detector.null.latent],
        "generator": experiment.mismatched,
        "random_seed": loop.seeds.root,
    }
    shared |= {} if planet is None else {"planet_priors": planet.priors()}
    return json.loads(json.dumps(shared | dict(own), default=_plain))


def attributes(
    kind: str, experiment: Experiment, found: Detection, settings: Mapping[str, Any], loop: Loop
) -> dict[str, Any]:
    """The attributes of a finished result."""
    null = experiment.null
    fitted = {name: np.asarray(x)[None] for name, x in found.parameters.items()}
    attrs = {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "random_seed": loop.seeds.root,
        "settings": json.dumps(settings),
        "model": null.model.str_repr(),
        "priors": json.dumps(prior_texts(null.model)),
        "simulation_path": experiment.generating.simulator.path,
        "pivotal": int(experiment.is_pivotal),
        "partial": int(loop.interrupted),
        "assumed_unit": int(null.data.assumed_unit),
        "rotation_periods": json.dumps(null.rotation_periods(fitted)[0].tolist()),
        "warnings": json.dumps([str(notice) for notice in loop.notices]),
        "notices": json.dumps([notice.record() for notice in loop.notices], default=_plain),
        "versions": json.dumps(versions()),
    }
    if experiment.mismatched:
        attrs["generator"] = experiment.generating.null.model.str_repr()
    return attrs


def probes(experiment: Experiment, found: Detection) -> dict[str, Array]:
    """Arrays that change whenever the data, a model or the test does."""
    data, generating = experiment.detector.data, experiment.generating
    arrays = [data.time, data.rv, data.instrument, data.rv_err, experiment.detector.training]
    digest = hashlib.sha256(b"".join(x.tobytes() for x in arrays if x is not None)).hexdigest()
    return {
        "data": np.array(digest),
        "frequency": found.frequency[found.searched],
        "model": generating.probe(),
        "statistic": np.array([found.statistic]),
    }
