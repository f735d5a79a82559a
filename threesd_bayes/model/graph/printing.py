"""Priors and fixed values as text, with the digits that they were given."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain, combinations
from math import floor, log10
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable
from pytensor.tensor.type_other import NoneTypeT

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import evaluate
from threesd_bayes.model.graph.internals import DimShuffle, RandomType, ancestors
from threesd_bayes.model.graph.priors import is_distribution, is_random

_TYPED_DIGITS, TYPED_DECIMALS = 13, 8
"""A number with no more of either was typed. A computed one has 16 or 17 digits."""
_ALL_DIGITS, _COMPUTED_DIGITS = 15, 4
"""Float64 keeps any 15 digits. A computed parameter is printed to 4 of its prior's width."""
_MOST_LISTED = 8
"""Values of an array."""


def is_typed(value: float) -> bool:
    """Whether a number is as short as one that a person wrote down."""
    return value == float(f"{value:.{_TYPED_DIGITS}g}") or (
        abs(value) < 10 ** (_ALL_DIGITS - TYPED_DECIMALS) and value == round(value, TYPED_DECIMALS)
    )


def number(value: float, resolution: float = 0.0) -> str:
    """With every digit if it was typed, or else to a thousandth of the ``resolution``, if any."""
    if not (np.isfinite(value) and resolution) or is_typed(value):
        return f"{value:.{_ALL_DIGITS}g}"
    digits = _COMPUTED_DIGITS + max(0, floor(log10(abs(value))) - floor(log10(resolution)))
    return f"{float(f'{value:.{digits}g}'):.{_ALL_DIGITS}g}"


def numbers(array: Array, resolution: float = 0.0) -> str:
    """One number, a short list, or the range of a long one."""
    values = np.ravel(array).astype(float)
    if values.size:
        low, high = (number(float(x), resolution) for x in (values.min(), values.max()))
        if values.min() == values.max():
            return low
        if values.size > _MOST_LISTED:
            return f"{values.size} values from {low} to {high}"
    return f"[{', '.join(number(value, resolution) for value in values.tolist())}]"


def _resolution(arrays: Iterable[Array]) -> float:
    """No more than a prior's width, which is a parameter after the first or a gap between two."""
    ends = [[float(x.min()), float(x.max())] for x in arrays if x.size]
    first, *others = [list(filter(np.isfinite, pair)) for pair in ends] or [[]]
    scales = [abs(x) for pair in others for x in pair]
    gaps = [abs(a - b) for a, b in combinations(chain(first, *others), 2)]
    return min(filter(None, scales + gaps), default=max(map(abs, first), default=0.0))


def _parameters(distribution: Variable) -> list[Variable]:
    node = distribution.owner
    try:
        return list(node.op.dist_params(node))
    except (AttributeError, ValueError):  # it has no signature that tells them from its size
        return [x for x in node.inputs if not isinstance(x.type, RandomType | NoneTypeT)]


def _value(parameter: Variable) -> Array | None:
    """None if it is random."""
    if not isinstance(parameter.type, pt.TensorType) or is_random(parameter, []):
        return None
    return np.asarray(evaluate(parameter))


def expression(variable: Variable, named: Collection[Variable] = ()) -> str:
    """A random quantity by its name, its distribution, or the names of what it depends on."""
    while variable not in named and variable.owner and isinstance(variable.owner.op, DimShuffle):
        variable = variable.owner.inputs[0]
    if is_distribution(variable):
        return variable.name or describe(variable, named)
    return variable.name if variable in named else dependence(variable)


def dependence(variable: Variable) -> str:
    """As in ``f(mean, scale)``: the random variables of which this is a function."""
    random = [x for x in ancestors([variable]) if is_distribution(x) and x.name]
    nearest = set(ancestors([variable], blockers=random))
    return f"f({', '.join(sorted(x.name for x in random if x in nearest))})"


def _scale_or_rate(scale: Array, word: str) -> str:
    """PyMC keeps a scale, where a reader may expect a rate. The shorter is the one given."""
    width = _resolution([scale])
    rate = np.array([float(number(1 / x)) for x in scale.ravel().tolist()])
    if all(map(is_typed, rate.tolist())) and not all(map(is_typed, scale.ravel().tolist())):
        return f"rate {numbers(rate)}"
    return f"{word} {numbers(scale, width)}"


def describe(distribution: Variable, named: Collection[Variable] = ()) -> str:
    """A distribution with its parameters, in which the ``named`` variables appear by name."""
    op, parameters = distribution.owner.op, _parameters(distribution)
    values = [_value(x) for x in parameters]
    width = _resolution(x for x in values if x is not None)
    texts = [
        expression(x, named) if value is None else numbers(value, width)
        for x, value in zip(parameters, values, strict=True)
    ]
    for family, word in ((pm.Exponential, "mean"), (pm.Gamma, "scale")):
        if isinstance(op, family):
            scale = values[-1]
            texts[-1] = f"{word} {texts[-1]}" if scale is None else _scale_or_rate(scale, word)
    return f"{getattr(op, '_print_name', ['Unknown'])[0]}({', '.join(texts)})"


def stating(array: Array, fixed: Mapping[str, Any]) -> Variable:
    """A constant of a graph that stands for some fixed parameters, and keeps their values."""
    constant = pt.constant(np.array(array), dtype="float64")
    constant.tag.fixed = dict(fixed)
    return constant


def stated(outputs: Sequence[Variable]) -> dict[str, Array]:
    """By name, the fixed parameters that the constants of a graph are `stating`."""
    found = (getattr(x.tag, "fixed", {}) for x in ancestors(list(outputs)))
    return dict(sorted((name, np.asarray(x)) for each in found for name, x in each.items()))
