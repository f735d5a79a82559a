"""A model in words, and whether a model is the one that some text describes."""

import json
import re
from collections.abc import Mapping

import pymc as pm

from threesd_bayes.model.graph.printing import dependence, describe, numbers, stated

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_BY_CHANCE = 12
"""Digits. Now and then a computed number is so short that it is printed whole."""


def prior_texts(model: pm.Model) -> dict[str, str]:
    """Each free variable's prior."""
    return {x.name: describe(x, model.deterministics) for x in model.free_RVs}


def fixed_texts(model: pm.Model) -> dict[str, str]:
    """Each parameter that a part was given as a number, and each ``pm.Data`` of one number."""
    data = {x.name: x.get_value() for x in model.data_vars if x.ndim == 0}
    fixed = stated([*model.observed_RVs, *model.potentials]) | data
    return {name: numbers(value) for name, value in fixed.items()}


def model_text(model: pm.Model) -> str:
    """A line for each variable, as ``str_repr`` has, but with every digit and the fixed values."""
    named = model.deterministics
    return "\n".join(
        [
            *(f"{name} ~ {text}" for name, text in prior_texts(model).items()),
            *(f"{name} = {text}" for name, text in fixed_texts(model).items()),
            *(f"{x.name} ~ Deterministic({dependence(x)})" for x in named),
            *(f"{x.name} ~ {describe(x, named)}" for x in model.observed_RVs),
            *(f"{x.name} ~ Potential({dependence(x)})" for x in model.potentials),
        ]
    )


def model_attributes(model: pm.Model) -> dict[str, str]:
    """What a result stores of its null model."""
    priors, fixed = json.dumps(prior_texts(model)), json.dumps(fixed_texts(model))
    return {"model": model_text(model), "priors": priors, "fixed": fixed}


def _same_number(first: str, second: str) -> bool:
    digits = {x: len(x.partition("e")[0].replace(".", "").strip("-0")) for x in (first, second)}
    if max(digits.values()) < _BY_CHANCE:
        return first == second
    return len({f"{float(x):.{min(digits.values())}g}" for x in digits}) == 1


def same_text(first: str, second: str) -> bool:
    """Whether two printouts, perhaps from two machines, are of the same prior."""
    a, b = _NUMBER.split(first), _NUMBER.split(second)
    return a[::2] == b[::2] and all(map(_same_number, a[1::2], b[1::2]))


def differences(model: pm.Model, attrs: Mapping[str, str]) -> list[str]:
    """The variables in which a model differs from the one with these `model_attributes`."""
    own = prior_texts(model) | fixed_texts(model)
    other = json.loads(attrs["priors"]) | json.loads(attrs["fixed"])
    names = [
        {x.partition(" ~ ")[0] for x in text.splitlines() if " ~ " in x}
        for text in (model_text(model), attrs["model"])
    ]
    changed = {
        name for name in own | other if not same_text(own.get(name, ""), other.get(name, ""))
    }
    return sorted(changed | names[0] ^ names[1])


def differences_from_format_3(model: pm.Model, text: str, same_pymc: bool) -> list[str]:
    """The variables in which a model differs from PyMC's ``str_repr``, all that format 3 stored.

    The order within ``f(...)`` is arbitrary. Between versions of PyMC only the names compare.
    """

    def lines(whole: str) -> dict[str, str]:
        ordered = re.sub(r"f\(([^()]*)\)", lambda m: str(sorted(m[1].split(", "))), whole)
        pairs = (re.split(" [~=] ", line.strip(), maxsplit=1) for line in ordered.splitlines())
        return {name: "".join(rest) * same_pymc for name, *rest in pairs}

    own, other = lines(model.str_repr()), lines(text)
    return [name for name in own | other if own.get(name) != other.get(name)]
