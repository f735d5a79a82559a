"""Read a covariance's graph as white noise plus stationary terms, from what it computes.

Each array of the graph is written as a sum of `Term`s in the lag, by rules that hold at all values
of the parameters. So ``pm.gp``, a matrix written by hand and a built-in part give the same terms.
The result is then compared with the graph itself. A graph that has no such form is left as it is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, mul

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor import config
from pytensor.compile import ViewOp
from pytensor.graph import Apply, Variable
from pytensor.tensor.basic import Alloc, AllocDiag, Eye
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Sum
from pytensor.tensor.shape import SpecifyShape
from pytensor.tensor.subtensor import AdvancedIncSubtensor

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.kernels.dense import TERM_SIZE
from threesd_bayes.core.kernels.semiseparable import FULL_DECAY
from threesd_bayes.model.graph.batched import Batched, summands
from threesd_bayes.model.graph.marks import marked, meaning_of
from threesd_bayes.model.graph.probe import GraphProbe
from threesd_bayes.model.likelihood.lags import ONE, Polynomials, product, scalar
from threesd_bayes.model.likelihood.pieces import CeleriteTerms

_GUARD = 1e-12
"""What ``pm.gp`` adds under a square root, to keep its gradient finite. It is left out."""
_TOLERANCE = 1e-5
"""Of the largest variance. Leaving out the guard moves an exponential kernel by 1e-6 of it."""
_CHECKED_DRAWS = 4
"""The rules are exact, so a mistake in applying them would show at any draw."""
_MOST_TERMS = 64
"""Products of sums multiply the terms, and this many are no faster than the graph."""
_ZERO, _MINUS_ONE = pt.constant(np.float64(0)), pt.constant(np.float64(-1))
_Cholesky = type(pt.linalg.cholesky(pt.matrix()).owner.op.core_op)  # its module differs by version


class _NotStationary(Exception):
    """No rule gives a part of the graph as a sum of terms."""


@dataclass(frozen=True)
class Term:
    """``scale lag^power cos(frequency lag) exp(sum of exponent)``, or the same with a sine.

    A term of the exponent is a multiple of the lag, of its square, or of a cosine less 1.
    """

    scale: Variable
    power: int = 0
    frequency: Variable | None = None
    sine: bool = False
    exponent: tuple["Term", ...] = ()

    @property
    def degree(self) -> int | None:
        """The power of the lag, if the term has no other factor."""
        return self.power if self.frequency is None and not self.exponent else None

    def times(self, other: "Term") -> list["Term"]:
        """The product, in which two waves become those of their sum and their difference."""
        both = Term(
            product(self.scale, other.scale),
            self.power + other.power,
            other.frequency if self.frequency is None else self.frequency,
            self.sine != other.sine,
            self.exponent + other.exponent,
        )
        if self.frequency is None or other.frequency is None:
            return [both]
        half = both.scale / 2
        fast = -half if self.sine and other.sine else half
        slow = -half if other.sine and not self.sine else half
        terms = [replace(both, scale=fast, frequency=self.frequency + other.frequency)]
        if self.frequency is not other.frequency:
            return [*terms, replace(both, scale=slow, frequency=self.frequency - other.frequency)]
        return terms if both.sine else [*terms, replace(both, scale=slow, frequency=None)]


@dataclass(frozen=True)
class Kernel:
    """A matrix: a sum of terms at each lag, plus ``white`` scalars or vectors on its diagonal."""

    terms: tuple[Term, ...] = ()
    white: tuple[Variable, ...] = ()

    def __add__(self, other: "Kernel") -> "Kernel":
        return Kernel(self.terms + other.terms, self.white + other.white)

    def __mul__(self, other: "Kernel") -> "Kernel":
        if len(self.terms) * len(other.terms) > _MOST_TERMS:
            raise _NotStationary
        terms = [term for a in self.terms for b in other.terms for term in a.times(b)]
        white = [product(a, b) for a in self.white for b in other.white + other._at_zero]
        white += [product(a, b) for a in self._at_zero for b in other.white]
        return Kernel(tuple(terms), tuple(white))

    @property
    def _at_zero(self) -> tuple[Variable, ...]:
        return tuple(term.scale for term in self.terms if not term.power and not term.sine)

    def monomial(self, *powers: int) -> Term:
        """The one term of a kernel that is a multiple of one of these powers of the lag."""
        degrees = {term.degree for term in self.terms}
        if self.white or len(degrees) != 1 or not degrees <= set(powers):
            raise _NotStationary
        return replace(self.terms[0], scale=_total(term.scale for term in self.terms))

    def exp(self) -> "Kernel":
        """The exponential of each entry."""
        constant, exponent = [], []
        for term in self.terms:
            cosine = term.frequency is not None and not (term.power or term.sine or term.exponent)
            if not cosine and term.degree not in (0, 1, 2):
                raise _NotStationary
            constant += [term.scale] * (not term.power)
            exponent += [term] * (term.degree != 0)
        if self.white:
            raise _NotStationary
        return _single(pt.exp(_total(constant)) if constant else ONE, exponent=tuple(exponent))


def _total(graphs: Iterable[Variable]) -> Variable:
    return reduce(add, list(graphs) or [_ZERO])


def _single(scale: Variable, **fields: object) -> Kernel:
    return Kernel((Term(scale, **fields),))  # type: ignore[arg-type]


def _under_its_root(node: Apply) -> Variable | None:
    """The matrix C, if a node is ``L L'`` for its Cholesky factor L, as ``chol=`` makes it."""
    if not isinstance(getattr(node.op, "core_op", node.op), Dot):
        return None
    root, turned = (x.owner for x in node.inputs)
    if not (root and turned and isinstance(getattr(root.op, "core_op", None), _Cholesky)):
        return None
    transposed = isinstance(turned.op, DimShuffle) and turned.inputs == root.outputs
    return root.inputs[0] if transposed and root.op.core_op.lower else None


class _Reader:
    """Gives the `Kernel` of each array in a graph."""

    def __init__(self, time: Array, probe: GraphProbe) -> None:
        self._inputs, self._size = probe.variables, len(time)
        self._polynomials = Polynomials(time, self._inputs)
        self._found: dict[Variable, Kernel] = {}
        self.lags: dict[Variable, Variable] = {}
        """For each array of lags, a graph that has kept its digits."""

    def __call__(self, variable: Variable) -> Kernel:
        if variable not in self._found:
            if (number := scalar(variable)) is not None:
                return _single(number.astype(float))
            try:
                if variable.owner is None or variable in self._inputs:
                    raise _NotStationary
                self._found[variable] = self._by_rule(variable.owner)
            except _NotStationary:
                self._found[variable] = self._by_value(variable)
        return self._found[variable]

    def _by_value(self, variable: Variable) -> Kernel:
        """A multiple of a fixed array that is diagonal, or a power of the lags."""
        if scaled := self._polynomials(variable):
            array = scaled.array
            square = array.shape == (self._size,) * 2
            if square and np.count_nonzero(array) == np.count_nonzero(array.diagonal()):
                return Kernel(white=(scaled.factor * array.diagonal().astype(float),))
            if found := self._polynomials.power_of_lag(scaled):
                self.lags[variable] = scaled.factor * pt.constant(scaled.shifted)
                unit, power = pt.constant(np.float64(found[0])), found[1]
                return _single(product(scaled.factor, unit), power=power)
        raise _NotStationary

    def _number(self, variable: Variable) -> float:
        """The value of a constant scalar; NaN for anything else."""
        value = None if scalar(variable) is None else self._polynomials.constant(variable)
        return np.nan if value is None else value.item()

    def _by_rule(self, node: Apply) -> Kernel:
        op, first = node.op, node.inputs[0]
        if isinstance(op, Eye) and self._number(node.inputs[2]) == 0:
            return Kernel(white=(ONE,))
        if isinstance(op, AllocDiag) and not op.offset:
            return Kernel(white=(first,))
        in_order = isinstance(op, DimShuffle) and list(op.shuffle) == sorted(op.shuffle)
        one_input = isinstance(op, Sum) and op.axis == (2,) and first.type.broadcastable[2]
        copies = meaning_of(node) or isinstance(op, Alloc | SpecifyShape | ViewOp)
        if in_order or one_input or copies:
            return self(first)
        if isinstance(op, AdvancedIncSubtensor) and not op.set_instead_of_inc:
            indices = [self._polynomials.constant(index) for index in node.inputs[2:]]
            if [np.asarray(i).tolist() for i in indices] == [list(range(self._size))] * 2:
                return self(first) + Kernel(white=(node.inputs[1],))
        if (matrix := _under_its_root(node)) is not None:
            return self(matrix)
        if isinstance(op, Elemwise):
            return self._elementwise(op.scalar_op, *node.inputs)
        raise _NotStationary

    def _elementwise(self, op: ps.ScalarOp, x: Variable, *rest: Variable) -> Kernel:
        power = self._number(rest[0]) if isinstance(op, ps.Pow) else None
        if isinstance(op, ps.Identity | ps.Second):
            return self((x, *rest)[-1])
        if isinstance(op, ps.Add):
            return reduce(add, map(self, (x, *rest)))
        if isinstance(op, ps.Sub):
            return self(x) + self(rest[0]) * _single(_MINUS_ONE)
        if isinstance(op, ps.Neg):
            return self(x) * _single(_MINUS_ONE)
        if isinstance(op, ps.Mul):
            return self._product([x, *rest])
        if isinstance(op, ps.TrueDiv):
            return self(x) * _single(ONE / self(rest[0]).monomial(0).scale)
        if isinstance(op, ps.Sqr) or power in (1, 2, 3, 4):
            return reduce(mul, [self(x)] * int(power or 2))
        if isinstance(op, ps.Sqrt) or power == 0.5:
            return self._root(self(x))
        if isinstance(op, ps.Exp):
            return self(self._without_floor(x)).exp()
        if isinstance(op, ps.Cos | ps.Sin):
            return _single(ONE, frequency=self(x).monomial(1).scale, sine=isinstance(op, ps.Sin))
        if isinstance(op, ps.Abs):
            term = self(x).monomial(1, 2)
            return _single(pt.abs(term.scale), power=term.power)
        if self._floor(op, rest) == 0:
            term = self(x).monomial(1, 2)
            return _single(pt.maximum(term.scale, _ZERO), power=term.power)
        raise _NotStationary

    def _floor(self, op: object, bounds: Sequence[Variable]) -> float:
        """The constant to which an operator raises any lower value; NaN if it does more."""
        clips = isinstance(op, ps.Clip) and self._number(bounds[1]) == np.inf
        return self._number(bounds[0]) if clips or op == pt.maximum.scalar_op else np.nan

    def _without_floor(self, exponent: Variable) -> Variable:
        """An exponent, without a floor so low that it only avoids underflow."""
        node = exponent.owner
        if node and self._floor(getattr(node.op, "scalar_op", None), node.inputs[1:]) < -FULL_DECAY:
            return node.inputs[0]
        return exponent

    def _product(self, factors: list[Variable]) -> Kernel:
        """Only a diagonal may be multiplied by a vector, which holds one value for each point."""
        vectors = [x for x in factors if x.type.broadcastable.count(False) == 1]
        kernel = reduce(mul, [self(x) for x in factors if x not in vectors] or [_single(ONE)])
        if vectors and kernel.terms:
            raise _NotStationary
        return reduce(mul, (Kernel(white=(x.squeeze(),)) for x in vectors), kernel)

    def _root(self, square: Kernel) -> Kernel:
        guards = [x for x in square.terms if x.degree == 0 and 0 <= self._number(x.scale) <= _GUARD]
        term = replace(square, terms=tuple(x for x in square.terms if x not in guards)).monomial(2)
        return _single(pt.sqrt(term.scale), power=1)


def _envelope(exponent: tuple[Term, ...]) -> tuple[Variable, ...]:
    """The numbers (c, q, g, f) of ``exp(-c lag - q lag^2 - g sin^2(pi f lag))``."""
    c, q, half = (-_total(x.scale for x in exponent if x.power == p) for p in (1, 2, 0))
    frequencies = {term.frequency for term in exponent if term.frequency is not None}
    if len(frequencies) > 1:
        raise _NotStationary
    return c, q, -2 * half, _total(frequencies) / (2 * np.pi)


def _rows(terms: tuple[Term, ...]) -> tuple[list[Variable], bool]:
    """The terms as rows (1, 8) of `core.kernels.stationary`, and whether all are celerite terms."""
    amplitudes: dict[tuple, tuple[list[Variable], list[Variable]]] = {}
    for term in terms:
        ramp = term.frequency is None and term.power % 2  # the limit of sin(d lag) / d
        pair = amplitudes.setdefault((term.exponent, term.frequency, term.power - ramp), ([], []))
        pair[term.sine or ramp].append(term.scale * term.frequency if term.sine else term.scale)
    rows = []
    for (exponent, frequency, power), (a, b) in amplitudes.items():
        c, *rest = _envelope(exponent)
        d2 = _ZERO if frequency is None else pt.sqr(frequency)
        rows.append(pt.stack([_total(a), _total(b), c, d2, *rest, np.float64(power)])[None])
    plain = (not p and all(x.power == 1 for x in exponent) for exponent, _, p in amplitudes)
    return rows, all(plain)


@dataclass(frozen=True)
class StationaryNoise:
    """Graphs of white variances (N,) and terms (K, 8), which make up a covariance."""

    white: Variable
    terms: Variable
    celerite: bool
    """Whether the first four columns are all there is to the terms."""


@config.change_flags(traceback__limit=0)  # a stack trace for each new node is slow, and unread
def read_kernel(matrix: Variable, time: Array, probe: GraphProbe) -> StationaryNoise | None:
    """The parts of a covariance (N, N) of points at these times (N,); None if it has no such form.

    The times must be in order. The graph may count them in any unit, from any origin.
    """
    if matrix.ndim != 2 or (np.diff(time) < 0).any() or not np.ptp(time):
        return None
    reader, kernel, given = _Reader(time, probe), Kernel(), []
    try:
        for part in summands(matrix, probe.variables):
            if found := marked([part], CeleriteTerms):
                given.append(pt.concatenate([found[0][0], pt.zeros_like(found[0][0])], axis=1))
            else:
                kernel += reader(part)
        rows, celerite = _rows(kernel.terms)
    except _NotStationary:
        return None
    white = reduce(add, kernel.white, pt.constant(np.zeros(len(time))))
    terms = pt.concatenate([*rows, *given] or [pt.zeros((1, TERM_SIZE), "float64")])
    noise = StationaryNoise(white, terms, celerite)
    return noise if _agrees(noise, probe.swapped([matrix], reader.lags)[0], time, probe) else None


def _agrees(noise: StationaryNoise, matrix: Variable, time: Array, probe: GraphProbe) -> bool:
    """Whether the parts add up to the matrix, at those of a few prior draws where it is finite."""
    function, close = Batched([matrix, noise.white, noise.terms], probe.inputs), []
    for i in range(_CHECKED_DRAWS):
        (theirs,), *parts = function({name: x[i : i + 1] for name, x in probe.sample.items()})
        if np.isfinite(largest := np.abs(theirs).max()):
            error = np.abs(Stationary(time, *parts).matrix()[0] - theirs).max()
            close.append(error <= _TOLERANCE * largest)
    return bool(close) and all(close)
