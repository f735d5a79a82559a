"""The null model of a stored search: its text, and the model itself where it can be had."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pymc as pm

from threesd_bayes.compat import InferenceData
from threesd_bayes.data import RVData
from threesd_bayes.model import build, star_format3
from threesd_bayes.model.build import call_in, null_model
from threesd_bayes.model.graph.batched import building
from threesd_bayes.model.graph.marks import Built, marked
from threesd_bayes.model.graph.priors import is_distribution
from threesd_bayes.model.graph.standalone import is_graph
from threesd_bayes.model.identity import Fingerprint, variable_fingerprints
from threesd_bayes.model.likelihood.velocities import find_velocities
from threesd_bayes.model.null import description
from threesd_bayes.model.null.plain import plain
from threesd_bayes.model.star import RECIPE, star_model
from threesd_bayes.planets.user_priors import BayesFactor
from threesd_bayes.results.provenance import software, versions

_BUILDERS: dict[str, Callable[..., pm.Model]] = {
    build.RECIPE: null_model,
    "null_model": star_format3.null_model,
    RECIPE: star_model,
    "star_model": star_format3.star_model,
}
_REMEDY = (
    "Build the null model that the search started from, on `found.data`, and pass it as "
    "load(path, model=...). `found.attrs['model']` lists its priors."
)


@building()
def described(model: pm.Model) -> dict[str, str]:
    """The attributes that a search stores of its null model."""
    recipes = [built.recipe for _, built in marked(model.observed_RVs, Built)]
    prints = {name: str(x) for name, x in variable_fingerprints(model).items()}
    return description.model_attributes(plain(model)) | {
        "model_call": recipes[0] if len(recipes) == 1 else "",
        "model_fingerprints": json.dumps({"software": software(), "variables": prints}),
    }


def _differing(model: pm.Model, attrs: Mapping[str, Any]) -> str:
    """By their whole graphs; or, since other software builds other graphs, by their text."""
    if "model_fingerprints" not in attrs:
        same_pymc = json.loads(attrs["versions"])["pymc"] == versions()["pymc"]
        return ", ".join(description.differences_from_format_3(model, attrs["model"], same_pymc))
    stored = json.loads(attrs["model_fingerprints"])
    names = description.differences(plain(model), attrs)
    if not names and stored["software"] == software():
        own, other = variable_fingerprints(model), stored["variables"]
        names = [name for name, x in own.items() if not x.matches(Fingerprint.parse(other[name]))]
    return ", ".join(names)


def require_same_test(test: BayesFactor | None, steps: Iterable[InferenceData]) -> None:
    """Refuse a test with other priors than those of the steps that were tested."""
    for step in steps:
        stored = json.loads(step.attrs["settings"]).get("planet_priors", {})
        own = {} if test is None else test.priors()
        if "fixed" not in step.attrs:  # format 3 has PyMC's printout, with three digits
            given = {name: x for name in own if is_graph(x := getattr(test, name))}
            own |= {n: pm.printing.str_for_dist(x) for n, x in given.items() if is_distribution(x)}
        if set(own) != set(stored) or not all(
            description.same_text(stored[n], own[n]) for n in own
        ):
            raise ValueError("test= is not the test of this search. Pass the same one.")


def require_same(data: RVData, model: pm.Model, attrs: Mapping[str, Any]) -> None:
    """Refuse a model of other data, or any other model than the one that was searched."""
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
