"""`null_model`: from parts to an ordinary PyMC model, with the recipe that builds it again."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Constant, Variable

from threesd_bayes.data.failed import named
from threesd_bayes.data.rvdata import RVData, require_data
from threesd_bayes.model import noise, nuisance
from threesd_bayes.model.graph.batched import building, evaluate, parents
from threesd_bayes.model.graph.marks import Built, mark
from threesd_bayes.model.likelihood.moments import is_a, parameters_of
from threesd_bayes.model.likelihood.pieces import Pieces
from threesd_bayes.model.noise.base import White
from threesd_bayes.model.nuisance import GaussianProcess, Offset
from threesd_bayes.model.nuisance.failed import FailedExposures
from threesd_bayes.model.nuisance.terms import Guess
from threesd_bayes.model.parts import Builder, Part, Sum
from threesd_bayes.words.notice import Notice, warn
from threesd_bayes.words.stars import FailedSetAside

RECIPE = "null_model (format 4)"
"""The name under which a search stores the call."""

_PARTS = {name: getattr(module, name) for module in (noise, nuisance) for name in module.__all__}
_PARTS["Sum"] = Sum
_PRIORS = {name: getattr(pm, name) for name in ("Normal", "LogNormal", "Uniform", "Beta")}
"""Their ``dist`` takes the very parameters that their graphs hold."""


def _plain(value: Any) -> Any:
    if isinstance(value, u.Quantity):
        return {"quantity": value.value.tolist(), "unit": str(value.unit)}
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {"mapping": _plain(list(value.items()))}
    if _PARTS.get(name := type(value).__name__) is type(value):
        arguments = {f.name: getattr(value, f.name) for f in fields(value) if f.init}
        return {"part": name, "arguments": _plain(arguments)}
    if isinstance(value, Variable) and value.owner is not None and value.ndim == 0:
        for name, family in _PRIORS.items():
            given = parameters_of(value) if is_a(value, family) else []
            if given and all(isinstance(x, Constant) for x in given):
                return {"prior": name, "parameters": [x.data.item() for x in given]}
    raise TypeError(f"{type(value).__name__} cannot be written as JSON.")


def _rebuilt(value: Any) -> Any:
    match value:
        case list():
            return tuple(map(_rebuilt, value))
        case {"quantity": numbers, "unit": unit}:
            return u.Quantity(numbers, unit)
        case {"mapping": items}:
            return dict(_rebuilt(items))
        case {"part": name, "arguments": arguments}:
            return _PARTS[name](**_rebuilt(arguments))
        case {"prior": name, "parameters": numbers}:
            return _PRIORS[name].dist(*numbers)
    return value


def recipe_of(function: str, **arguments: Any) -> str:
    """The call as text, less its data. It is empty if an argument is more than plain values."""
    try:
        return json.dumps([function, _plain(arguments)])
    except TypeError:
        return ""


def call_in(recipe: str) -> tuple[str, dict[str, Any]]:
    """The function's name and its arguments."""
    return _rebuilt(json.loads(recipe))


def checked_parts(parts: Part | None, role: str) -> list[Part]:
    """Each of the parts that a user passed as "nuisance" or as "noise"."""
    if parts is None:
        return []
    parts = (White if role == "noise" else Offset).adopt(parts)
    if not isinstance(parts, Part) or any(part.role != role for part in parts):
        raise TypeError(f"{role}= takes parts of threesd_bayes.{role}, joined by +; got {parts!r}.")
    return list(parts)


def _completed(given: Part | None, role: str, default: Part) -> Part:
    """The user's parts, with the default one first unless they configure it."""
    parts = checked_parts(given, role)
    count = sum(isinstance(part, type(default)) for part in parts)
    if count > 1:
        raise ValueError(f"{role}= has {count} {type(default).__name__} parts. Keep one.")
    return Sum(tuple(parts if count else [default, *parts]))


def _first_fit(data: RVData, nuisance: Part) -> tuple[Builder, list[Guess]]:
    """What the linear terms leave of the data, and for each part a centre and width of priors."""
    blocks = [part.columns(data) for part in nuisance]
    columns = np.concatenate(blocks)
    if len(data) < len(columns) + 3:
        raise ValueError(
            f"Too few points: {len(data)} cannot fit {len(columns)} nuisance terms and a sinusoid. "
            "Use fewer terms, or more data."
        )
    size = np.abs(columns).max(axis=1)
    series = data.rv - sum(part.fixed(data) for part in nuisance)
    coefficients = np.linalg.lstsq((columns / size[:, None]).T, series)[0] / size
    residuals = series - coefficients @ columns
    scatter = float(np.sqrt(residuals @ residuals / (len(data) - len(columns))))
    if scatter <= 1e-12 * np.abs(series).max():
        raise ValueError(
            "The nuisance terms fit the velocities exactly, so there is no noise to model. Check "
            "the velocity column, and that no indicator is a copy of it."
        )
    errors = np.sqrt(np.diag(np.linalg.pinv((columns @ columns.T) / np.outer(size, size))))
    widths = scatter * np.maximum(10, 20 * errors) / size
    cuts = np.cumsum([len(block) for block in blocks])[:-1]
    guesses = map(Guess, np.split(coefficients, cuts), np.split(widths, cuts))
    return Builder(data, residuals, scatter), list(guesses)


@building()
def build_model(
    data: RVData,
    nuisance: Part | None,
    noise: Part | None,
    notices: Sequence[Notice] = (),
    recipe: str = "",
    sets_aside: bool = True,
) -> pm.Model:
    """`null_model`, with notices that every analysis of the model repeats.

    Only the models of searches stored in format 3 do not set failed exposures aside.
    """
    require_data(data)
    nuisance = _completed(nuisance, "nuisance", Offset())
    if sets_aside and (failed := named(FailedSetAside, data, data.failed)):
        nuisance, notices = nuisance + FailedExposures(), [*notices, *failed]
        warn(failed)
    noise = _completed(noise, "noise", White())
    builder, guesses = _first_fit(data, nuisance)
    with pm.Model(coords={"observation": np.arange(len(data))}, model=None) as model:
        signals, subtracted = [], []
        for part, guess in zip(nuisance, guesses, strict=True):
            if isinstance(part, GaussianProcess):
                subtracted += [kernel.build(builder) for kernel in part.kernel]
            else:
                signals.append(part.build(builder, guess))
        pieces = sum((part.build(builder) for part in noise), Pieces())
        _require_noise(pieces, model)
        if subtracted:
            pieces = sum(subtracted, pieces.as_own_noise())
        mean = pt.specify_shape(pt.add(*signals, *pieces.mean), len(data))
        mean = mark(mean, Built(data, tuple(notices), recipe))
        family, arguments = pieces.distribution(data.time)
        family("rv", mean, **arguments, observed=data.rv, dims="observation")
    return model


def _require_noise(pieces: Pieces, model: pm.Model) -> None:
    if pieces.terms or pieces.dense or parents(pieces.white, model.free_RVs):
        return
    if not evaluate(pt.add(*pieces.white)).all():
        raise ValueError(
            "The model has no noise: the jitter is 0 and there are no error bars. Give rv_err, "
            "or a positive or free jitter."
        )


def null_model(data: RVData, nuisance: Part | None = None, noise: Part | None = None) -> pm.Model:
    """Build the PyMC model of the hypothesis that there is no planet.

    Parameters
    ----------
    data : RVData
        The N velocities, in m/s.
    nuisance : parts of `threesd_bayes.nuisance` joined by ``+``, optional
        The mean. One offset per instrument is added, unless an `Offset` is among them.
    noise : parts of `threesd_bayes.noise` joined by ``+``, optional
        The scatter. Error bars plus one jitter per instrument are added, unless a `White` is
        among them. A kernel of ``celerite2.terms``, in days and m/s, is a part too.

    Returns
    -------
    pymc.Model
        Its observed variable is ``rv``, of shape (N,). ``print(model.str_repr())`` lists the
        priors. It can be sampled, and added to, like any other model. Each of ``data.failed`` has
        an offset of its own, and so no say.

    Examples
    --------
    >>> model = null_model(data, nuisance.Polynomial(2), noise.Exponential(timescale=8.0))
    """
    recipe = recipe_of(RECIPE, nuisance=nuisance, noise=noise)
    return build_model(data, nuisance, noise, recipe=recipe)
