"""What a part of a model means, kept in its graph so that every copy of the model keeps it.

A mark adds a constant zero that holds the meaning. PyTensor never copies a constant, every
back end can add one, and compilation removes it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.shared import SharedFit
from threesd_bayes.data import RVData
from threesd_bayes.model.graph.internals import toposort
from threesd_bayes.words.notice import Notice

Meaning = TypeVar("Meaning")


@dataclass(frozen=True, eq=False)
class Built:
    """The sum of the nuisance parts, with the data and the notices of whoever built it."""

    data: RVData
    notices: tuple[Notice, ...] = ()
    recipe: str = ""
    """The call that built it, if JSON can hold that."""


@dataclass(frozen=True, eq=False)
class Ancillary:
    """A ``pm.Data`` series that each replicate redraws with these errors (N,)."""

    errors: Array


@dataclass(frozen=True)
class RotationPeriod:
    """The star's rotation period, in days."""


@dataclass(frozen=True, eq=False)
class Shared:
    """The velocities' own spots, beside a process that was fitted to some indicators."""

    indicators: tuple[str, ...]
    scale: Array
    """(S,): the unit in which the fit has each."""
    fit: SharedFit


@dataclass(frozen=True)
class Wide:
    """A linear parameter whose prior stands for a flat one."""


@dataclass(frozen=True)
class OwnNoise:
    """A piece of the noise itself, in a covariance that also holds a process to be subtracted."""

    kind: Literal["white", "terms", "dense"]


def mark(variable: Any, meaning: object) -> Variable:
    """A graph with the values of ``variable``, in which `marked` will find the ``meaning``."""
    variable = pt.as_tensor(variable)
    zero = pt.constant(np.zeros((1,) * variable.ndim), dtype=variable.dtype)
    zero.tag.meaning = meaning
    return variable + zero


def meaning_of(node: Apply) -> object | None:
    """What a node says of its first input, if it is a mark."""
    return getattr(node.inputs[1].tag, "meaning", None) if len(node.inputs) == 2 else None


def unmarked(variable: Variable) -> Variable:
    """The graph to which `mark` gave a meaning; any other as it is."""
    node = variable.owner
    return node.inputs[0] if node and meaning_of(node) else variable


def marked(outputs: Iterable[Variable], kind: type[Meaning]) -> list[tuple[Variable, Meaning]]:
    """Each variable behind the outputs that has a meaning of this kind, with that meaning."""
    nodes = ((node.inputs[0], meaning_of(node)) for node in toposort(list(outputs)))
    return [(variable, meaning) for variable, meaning in nodes if isinstance(meaning, kind)]
