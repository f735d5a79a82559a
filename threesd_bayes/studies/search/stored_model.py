"""The null model of a stored search: its text, and the model itself where it can be had."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import pymc as pm

from threesd_bayes.bridge.graph.marks import Built, marked
from threesd_bayes.bridge.likelihood.velocities import find_velocities
from threesd_bayes.bridge.model.description import differences, prior_texts
from threesd_bayes.data import RVData
from threesd_bayes.nulls.build import null_model
from threesd_bayes.nulls.recipe import call_in
from threesd_bayes.nulls.star import star_model
from threesd_bayes.results.provenance import versions

_BUILDERS: dict[str, Callable[..., pm.Model]] = {"null_model": null_model, "star_model": star_model}
_REMEDY = (
    "Build the null model that the search started from, on `found.data`, and pass it as "
    "load(path, model=...). `found.attrs['model']` lists its priors."
)


def described(model: pm.Model) -> dict[str, str]:
    """The attributes that a search stores of its null model."""
    recipes = [built.recipe for _, built in marked(model.observed_RVs, Built)]
    texts = {"model": model.str_repr(), "priors": json.dumps(prior_texts(model))}
    return texts | {"model_call": recipes[0] if len(recipes) == 1 else ""}


def _differing(model: pm.Model, attrs: Mapping[str, Any]) -> str:
    same_pymc = json.loads(attrs["versions"])["pymc"] == versions()["pymc"]
    return ", ".join(differences(model, attrs["model"], same_pymc))


def require_same(data: RVData, model: pm.Model, attrs: Mapping[str, Any]) -> None:
    """Refuse a model of other data, or with other variables or priors than the stored text."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a pm.Model, not {type(model).__name__}.")
    find_velocities(data, model)
    if names := _differing(model, attrs):
        raise ValueError(f"This model differs from that of the search, in {names}. {_REMEDY}")


def rebuilt(data: RVData, attrs: Mapping[str, Any]) -> pm.Model:
    """The null model, from the call that built it."""
    if not attrs["model_call"]:
        raise ValueError(
            "This needs the PyMC model, and a file holds only its text unless it came straight "
            f"from star_model or null_model with plain arguments. {_REMEDY}"
        )
    function, arguments = call_in(attrs["model_call"])
    model = _BUILDERS[function](data, **arguments)
    if names := _differing(model, attrs):
        raise ValueError(
            f"The model of this search differs from what {function} builds, in {names}: it was "
            f"added to, or another release built it. {_REMEDY}"
        )
    return model
