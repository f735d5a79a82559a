"""A model's priors in words, and whether a model is the one that some text describes."""

import re

import numpy as np
import pymc as pm

from threesd_bayes.bridge.graph.batched import evaluate, parents
from threesd_bayes.bridge.graph.priors import describe
from threesd_bayes.bridge.likelihood.moments import parameters_of

_MOST_LISTED = 8  # values of an array


def prior_texts(model: pm.Model) -> dict[str, str]:
    """Each free variable's prior as PyMC prints it, with the short arrays that it leaves out."""
    texts = {}
    for variable in model.free_RVs:
        text = describe(variable).rpartition(" ~ ")[2]
        if count := text.count("<constant>"):
            fixed = [
                evaluate(x) for x in parameters_of(variable) if not parents([x], model.free_RVs)
            ]
            arrays = [np.ravel(x) for x in fixed if np.size(x) > 1]
            for array in arrays if len(arrays) == count else []:
                listed = f"[{', '.join(f'{x:.3g}' for x in array[: _MOST_LISTED + 1])}]"
                short = len(array) <= _MOST_LISTED
                text = text.replace("<constant>", listed if short else f"{len(array)} values", 1)
        texts[variable.name] = text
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
