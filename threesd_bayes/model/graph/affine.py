"""The mean of a model, as an offset plus columns times its linear parameters."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import Batched, Values, parents

Shapes = Mapping[str, tuple[int, ...]]


def flatten(values: Values, names: Sequence[str], batch: int) -> Array:
    """Arrays (batch, ...) of these names, raveled and joined into (batch, total size)."""
    blocks = [values[name].reshape(batch, -1) for name in names]
    return np.concatenate([np.empty((batch, 0)), *blocks], axis=1)


def unflatten(flat: Array, shapes: Shapes) -> dict[str, Array]:
    """The inverse of `flatten`."""
    values, start = {}, 0
    for name, shape in shapes.items():
        stop = start + math.prod(shape)
        values[name], start = flat[:, start:stop].reshape(len(flat), *shape), stop
    return values


class Signal:
    """A sum of graphs, evaluated as series (R, N)."""

    def __init__(self, terms: Sequence[Variable], inputs: Mapping[str, Variable], size: int):
        self._terms, self._size = Batched(terms, inputs), size
        self.inputs = self._terms.inputs

    def __call__(self, values: Values) -> Array:
        terms = (term.reshape(len(term), -1) for term in self._terms(values))
        return sum(terms, np.zeros((1, self._size)))


class Design:
    """The offset and the columns of a sum of graphs that is affine in the ``linear`` inputs.

    For f(b) = offset + sum_p b_p column_p, offset = f(0) and column_p = f(e_p) - f(0), where e_p is
    a unit vector. Each term is evaluated at the unit vectors of its own linear parameters only.
    """

    def __init__(
        self, terms: Sequence[Variable], inputs: Mapping[str, Variable], linear: Shapes, size: int
    ) -> None:
        self._size = size
        self.count = sum(math.prod(shape) for shape in linear.values())
        places = unflatten(np.arange(self.count)[None], linear)
        self._terms = []
        for term in terms:
            own = [v for v in linear if parents([term], list(inputs.values())).count(inputs[v])]
            index = flatten(places, own, 1)[0].astype(int)
            units = unflatten(np.eye(len(index) + 1)[:, 1:], {name: linear[name] for name in own})
            function = Batched([pt.atleast_1d(term)], inputs, crossed=own)
            self._terms.append((function, index, units))

    def __call__(self, values: Values) -> tuple[Array, Array]:
        """The offset (R, N) and the columns (R, P, N); R is 1 if they depend on no input."""
        results = [function({**values, **units})[0] for function, _, units in self._terms]
        batch = max((len(result) for result in results), default=1)
        offset, columns = np.zeros((batch, self._size)), np.zeros((batch, self.count, self._size))
        for result, (_, index, _) in zip(results, self._terms, strict=True):
            result = result.reshape(len(result), len(index) + 1, -1)
            offset += result[:, 0]
            contiguous = len(index) and index[-1] - index[0] + 1 == len(index)
            columns[:, slice(index[0], index[-1] + 1) if contiguous else index] += (
                result[:, 1:] - result[:, :1]
            )
        return offset, columns
