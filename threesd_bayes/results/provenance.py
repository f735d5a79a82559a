"""What a result says of how it was made, and by which a checkpoint knows its run."""

import json
import sys
from collections.abc import Mapping
from dataclasses import fields
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from threesd_bayes import __version__
from threesd_bayes.core.arrays import Array
from threesd_bayes.model.identity import Fingerprint, fingerprint
from threesd_bayes.model.null.description import model_attributes, model_text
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


def _identified(value: Any) -> Any:
    """`_plain`, with a hash of whatever content that leaves out."""
    if isinstance(value, np.generic):
        return value.item()
    return f"{_plain(value)} {sha256(str(fingerprint(value)).encode()).hexdigest()[:16]}"


@cache
def software() -> str:
    """A hash of all the code that decides which graph a call builds: ours, PyMC and PyTensor."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    others = f"{version('pymc')} {version('pytensor')} {sys.implementation.cache_tag}"
    return sha256(others.encode() + b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def versions() -> dict[str, str]:
    """Of this package and its main dependencies."""
    return {"threesd-bayes": __version__} | {name: version(name) for name in _PACKAGES}


def settings(experiment: Experiment, loop: Loop, own: Mapping[str, Any]) -> dict[str, Any]:
    """What decides the result besides the data and the models, with a study's ``own`` settings."""
    detector = experiment.detector
    planet = detector.options.bayes_factor
    shared: dict[str, Any] = {
        "periodogram": detector.options.periodogram,
        "test": detector.options.test if planet is None else planet.NAME,
        "standardize": detector.options.standardize,
        "refit_noise": bool(experiment.refit_noise),
        "training_series": detector.training_count,
        "latent_noise": [variable.name for variable in detector.null.latent],
        "generator": experiment.mismatched,
        "random_seed": loop.seeds.root,
    }
    shared |= {} if planet is None else {"planet_priors": planet.priors()}
    own = json.loads(json.dumps(dict(own), default=_identified))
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
        **model_attributes(null.model),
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
        attrs["generator"] = model_text(experiment.generating.null.model)
    return attrs


def probes(experiment: Experiment, found: Detection) -> dict[str, Array | Fingerprint]:
    """The data, the models and the options of the test by their content, and what they give."""
    detector = experiment.detector
    given = {
        field.name: getattr(detector.options, field.name) for field in fields(detector.options)
    }
    given |= {"data": detector.data, "model": detector.null.model, "training": detector.training}
    given |= {"generator": experiment.generating.null.model} if experiment.mismatched else {}
    return {name: fingerprint(value) for name, value in given.items()} | {
        "frequency": found.frequency[found.searched],
        "statistic": np.array([found.statistic]),
    }
