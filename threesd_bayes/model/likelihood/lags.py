"""Find the lags between epochs in a covariance's graph, however they were computed.

``pm.gp`` gets squared lags as ``x^2 + x'^2 - 2 x x'``, from times x over a length scale. Such a
polynomial is a product of scalar parameters times one fixed array, and that array is compared with
the lags. On Julian dates the formula loses most of its digits, so the array is also computed from
times that start at zero.
"""

from collections import Counter
from dataclasses import dataclass
from functools import reduce
from operator import mul

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import Apply, Variable
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import Reshape, SpecifyShape

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.batched import evaluate, parents
from threesd_bayes.model.graph.operators import numpy_function

ONE = pt.constant(np.float64(1))

_ROUNDING = 16 * np.finfo(float).eps
"""Relative to the largest number in a short calculation."""
_LARGEST_ORIGIN = 2.5e6
"""In days. Times may have been rounded as Julian dates, before an origin was taken from them."""


def product(*factors: Variable) -> Variable:
    """The product of some graphs, with no step wasted on a factor `ONE`."""
    return reduce(mul, [factor for factor in factors if factor is not ONE] or [ONE])


def scalar(variable: Variable) -> Variable | None:
    """A variable of one element as a scalar graph; None for a larger one."""
    if not all(variable.type.broadcastable):
        return None
    while variable.owner and isinstance(variable.owner.op, DimShuffle):
        variable = variable.owner.inputs[0]
    return variable.squeeze() if variable.ndim else variable


@dataclass(frozen=True, eq=False)
class Scaled:
    """A fixed array times a product of scalar parameters."""

    powers: dict[Variable, int]
    """The power of each parameter."""
    array: Array
    shifted: Array
    """The array, had every vector of times in its graph started at zero."""
    rounding: float = 0.0
    """What ``array`` may have lost where its last step subtracted."""

    @property
    def factor(self) -> Variable:
        """The product of the parameters."""
        return product(*(x.astype(float) ** n for x, n in self.powers.items()))


class Polynomials:
    """Reads parts of a graph as `Scaled` arrays, given sorted times (N,) and the model's inputs."""

    def __init__(self, time: Array, inputs: list[Variable]) -> None:
        self._elapsed, self._inputs = time - time[0], inputs
        self._precision = _ROUNDING * (1 + _LARGEST_ORIGIN / self._elapsed[-1])
        self._found: dict[Variable, Scaled | None] = {}

    def constant(self, variable: Variable) -> Array | None:
        """The value of a graph; None if it depends on an input."""
        return None if parents([variable], self._inputs) else evaluate(variable)

    def __call__(self, variable: Variable) -> Scaled | None:
        """None unless the variable is a polynomial whose terms all scale alike."""
        if variable not in self._found:
            self._found[variable] = self._read(variable)
        return self._found[variable]

    def _read(self, variable: Variable) -> Scaled | None:
        node, one = variable.owner, np.ones((1,) * variable.ndim)
        if (number := scalar(variable)) is not None and parents([number], self._inputs):
            return Scaled({number: 1}, one, one)
        if number is not None or variable in self._inputs or not (degrees := self._degrees(node)):
            value = self.constant(variable)
            return None if value is None else Scaled({}, value, self._from_zero(value))
        parts = [part for x in node.inputs if (part := self(x))]
        if len(parts) < len(node.inputs):
            return None
        powers, rounding = Counter[Variable](), 0.0
        for part, degree in zip(parts, degrees, strict=False):
            powers.update({x: degree * n for x, n in part.powers.items()})
        if isinstance(getattr(node.op, "scalar_op", None), ps.Add | ps.Sub):
            if any(part.powers != parts[0].powers for part in parts):
                return None
            rounding = _ROUNDING * max(np.abs(part.array).max() for part in parts)
        elif any(part.powers for part in parts[len(degrees) :]):  # a shape that is not yet known
            return None
        function = numpy_function(node)
        with np.errstate(all="ignore"):  # a divisor may hold zeros
            (array,) = function(*(part.array for part in parts))
            (shifted,) = function(*(part.shifted for part in parts))
        return Scaled(dict(powers), array, self._from_zero(shifted), rounding)

    def _degrees(self, node: Apply | None) -> list[int]:
        """The degree of an operation in each of its first inputs; empty if it has none."""
        if node is None:
            return []
        kind = getattr(node.op, "core_op", node.op)
        kind = kind if isinstance(kind, Sum) else getattr(kind, "scalar_op", kind)
        if isinstance(kind, ps.Add | ps.Sub | ps.Neg | Sum | DimShuffle | Reshape | SpecifyShape):
            return [1]
        if isinstance(kind, ps.Mul | Dot):
            return [1] * len(node.inputs)
        if isinstance(kind, ps.TrueDiv):
            return [1, -1]
        squares = isinstance(kind, ps.Pow) and np.all(self.constant(node.inputs[1]) == 2)
        return [2] if squares or isinstance(kind, ps.Sqr) else []

    def _from_zero(self, array: Array) -> Array:
        """A vector of times in any unit, less its first; any other array as it is."""
        if np.shape(array).count(len(self._elapsed)) != 1 or array.size != len(self._elapsed):
            return array
        change = array.astype(float) - array.flat[0]
        return change if self._multiple(change.ravel(), self._elapsed) else array

    def _multiple(self, array: Array, of: Array) -> float | None:
        """The number a with ``array = a * of``, to the precision of the times; None if none is."""
        largest = np.abs(of).argmax()
        factor = float(array.flat[largest] / of.flat[largest])
        error = np.abs(array - factor * of).max()
        return factor if error <= self._precision * abs(array.flat[largest]) else None

    def power_of_lag(self, scaled: Scaled) -> tuple[float, int] | None:
        """The a and p for which the lower triangle of an array (N, N) is ``a lag^p``, if any."""
        shifted, elapsed = scaled.shifted.squeeze(), self._elapsed
        if shifted.shape != (len(elapsed),) * 2:
            return None
        for power in range(3):
            if self._multiple(shifted[:, 0], elapsed**power):  # a quick look at one column
                factor = self._multiple(
                    np.tril(shifted), np.tril(np.subtract.outer(elapsed, elapsed) ** power)
                )
                allowed = scaled.rounding + self._precision * abs(shifted[-1, 0])
                if factor and np.abs(scaled.array - scaled.shifted).max() <= allowed:
                    return factor, power
        return None
