"""A model's priors in words, and whether a model is the one that some text describes."""

import re

import numpy as np
import pymc as pm
from pytensor.graph import Constant, Variable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable

from threesd_bayes.bridge.graph.batched import evaluate, parents
from threesd_bayes.bridge.graph.priors import describe
from threesd_bayes.bridge.likelihood.moments import is_a, parameters_of
from threesd_bayes.core.arrays import Array

_LEFT_OUT = re.compile(r"<constant>|<shared>|\bf\(\)")
_MOST_LISTED = 8  # values of an array


def _numbers(array: Array) -> str:
    if array.size > _MOST_LISTED:
        return f"{array.size} values from {array.min():.3g} to {array.max():.3g}"
    text = ", ".join(f"{value:.3g}" for value in array.ravel())
    return text if array.size == 1 else f"[{text}]"


def _is_left_out(parameter: Variable, model: pm.Model) -> bool:
    """Whether it is fixed, and yet no single number that was given, which PyMC would print."""
    if parents([parameter], model.free_RVs):
        return False
    while parameter.owner is not None and isinstance(parameter.owner.op, DimShuffle):
        parameter = parameter.owner.inputs[0]
    return not (isinstance(parameter, Constant) and parameter.data.size == 1)


def _left_out(variable: Variable, model: pm.Model) -> list[str]:
    """In order. None for a prior that is made of others, such as a mixture."""
    if not isinstance(variable.owner.op, RandomVariable):
        return []
    try:
        hidden = [evaluate(x) for x in parameters_of(variable) if _is_left_out(x, model)]
    except ValueError:  # a parameter is itself random
        return []
    return [_numbers(np.asarray(x)) for x in hidden if np.size(x)]


def prior_texts(model: pm.Model) -> dict[str, str]:
    """Each free variable's prior as PyMC prints it, with the numbers that it leaves out."""
    texts = {}
    for variable in model.free_RVs:
        parts = _LEFT_OUT.split(describe(variable).rpartition(" ~ ")[2])
        fills = _left_out(variable, model) if parts[1:] else []
        fills = fills if len(fills) == len(parts) - 1 else ["..."] * (len(parts) - 1)
        text = "".join(part + fill for part, fill in zip(parts, [*fills, ""], strict=True))
        # The graph holds the mean, where a reader would expect the rate.
        texts[variable.name] = (
            text.replace("(", "(mean ", 1) if is_a(variable, pm.Exponential) else text
        )
    return texts


def differences(model: pm.Model, text: str, same_pymc: bool) -> list[str]:
    """The variables whose lines differ between the model's ``str_repr`` and another's ``text``.

    The order within ``f(...)`` is arbitrary. Between versions of PyMC only the names compare.
    """

    def lines(whole: str) -> dict[str, str]:
        ordered = re.sub(r"f\(([^()]*)\)", lambda m: str(sorted(m[1].split(", "))), whole)
        pairs = (re.split(" [~=] ", line.strip(), maxsplit=1) for line in ordered.splitlines())
        return {name: "".join(rest) * same_pymc for name, *rest in pairs}

    own, other = lines(model.str_repr()), lines(text)
    return [name for name in own | other if own.get(name) != other.get(name)]
