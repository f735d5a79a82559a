"""A graph in 64-bit arithmetic, whatever the types of the numbers that it was written with.

PyTensor 2 stores the literal 17 as an int8, whose square is 33, and 0.5 as a float32. Data come in
narrow types too. Widening them once spares every formula that is later built on the graph.
"""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Constant, Op, Variable
from pytensor.graph.op import HasInnerGraph
from pytensor.scalar import Cast
from pytensor.tensor import TensorType
from pytensor.tensor.basic import ScalarFromTensor

from threesd_bayes.bridge.internals import MakeVector, toposort

_WIDE = {"i": "int64", "u": "int64", "f": "float64"}


def _wide_type(dtype: str) -> str:
    return _WIDE.get(np.dtype(dtype).kind, dtype)


def _wide(variable: Variable) -> Variable:
    """A tensor in 64 bits. A constant stays a constant, with its name and its tags."""
    if not isinstance(variable.type, TensorType):
        return variable
    dtype = _wide_type(variable.dtype)
    if not isinstance(variable, Constant):
        return variable.astype(dtype)
    if dtype == variable.dtype and type(variable.data) is np.ndarray:
        return variable
    constant = pt.constant(np.array(variable.data, dtype), variable.name, dtype=dtype)
    constant.tag = copy(variable.tag)
    return constant


def _retyped(op: OpFromGraph, inputs: Sequence[Variable]) -> OpFromGraph:
    """An operator of the same class, whose inner graph takes these inputs and is widened."""
    holders = [x.type() for x in inputs]
    outputs = widened(op.inner_outputs, dict(zip(op.inner_inputs, holders, strict=True)))
    other = copy(op)
    options = {"inline": op.is_inline, "name": op.name, "on_unused_input": "ignore"}
    OpFromGraph.__init__(other, holders, outputs, strict=True, **options)
    if isinstance(base := getattr(op, "base_rv_op", None), OpFromGraph):
        other.base_rv_op = _retyped(base, inputs[:-2])  # a truncation's last inputs are its limits
    return other


def _remade(node: Apply, inputs: list[Variable]) -> Apply:
    """A node like this one, on inputs that may be wider."""
    op: Op = node.op
    pairs = list(zip(node.inputs, inputs, strict=True))
    if all(old.type == new.type for old, new in pairs):
        return Apply(op, inputs, [x.type() for x in node.outputs])
    if isinstance(op, OpFromGraph):
        op = _retyped(op, inputs)
    elif isinstance(op, MakeVector):
        op = MakeVector(_wide_type(op.dtype))
    elif isinstance(op, HasInnerGraph | ScalarFromTensor):  # a loop or an index fixes its types
        inputs = [new if old.type == new.type else new.astype(old.dtype) for old, new in pairs]
    return op.make_node(*inputs)


def widened(
    outputs: Sequence[Variable], swaps: Mapping[Variable, Variable] | None = None
) -> list[Variable]:
    """The graph with every operator on 64-bit inputs. Parts that need no change are shared."""
    new, wide = dict(swaps or {}), dict[Variable, Variable]()
    for node in toposort(list(outputs), blockers=list(new)):
        wide |= {x: _wide(new.get(x, x)) for x in node.inputs if x not in wide}
        inputs = [wide[x] for x in node.inputs]
        if _is_cast(node):
            inputs = [new.get(x, x) for x in node.inputs]
        if any(a is not b for a, b in zip(inputs, node.inputs, strict=True)):
            for old, made in zip(node.outputs, _remade(node, inputs).outputs, strict=True):
                made.name, made.tag = old.name, copy(old.tag)
                new[old] = made
    return [new.get(x, x) for x in outputs]


def _is_cast(node: Apply) -> bool:
    """Whether a node only casts a variable that is no constant."""
    cast = isinstance(getattr(node.op, "scalar_op", None), Cast)
    return cast and not isinstance(node.inputs[0], Constant)
