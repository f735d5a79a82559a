"""The arguments of a ready-made model as JSON, from which a stored search builds it again."""

import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pymc as pm
from astropy import units as u
from pytensor.graph import Constant, Variable

from threesd_bayes import noise, nuisance
from threesd_bayes.bridge.likelihood.moments import is_a, parameters_of
from threesd_bayes.parts import Sum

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
