"""A graph in a form that NumPy evaluates rightly: plain tensors, 64 bits, and stable formulas.

PyTensor 2 stores the literal 17 as an int8, whose square is 33, and 0.5 as a float32. Data come in
narrow types too. Widening them once spares every formula that is later built on the graph.
"""

from collections.abc import Mapping, Sequence
from copy import copy

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile import ViewOp, optdb
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import (
    Apply,
    Constant,
    FunctionGraph,
    Op,
    Variable,
    node_rewriter,
    rewrite_graph,
)
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.basic import in2out
from pytensor.scalar import Cast
from pytensor.tensor import TensorType
from pytensor.tensor.basic import ScalarFromTensor
from pytensor.tensor.shape import Shape

from threesd_bayes.model.graph.internals import (
    IfElse,
    MakeVector,
    MeasurableOp,
    RandomType,
    ancestors,
    toposort,
)


def has_named_dims(variable: Variable) -> bool:
    """Whether a variable is from ``pymc.dims``. Importing its types would issue a warning."""
    return type(variable.type).__module__.startswith("pytensor.xtensor.")


@node_rewriter([ViewOp])
def _without_views(graph: FunctionGraph, node: Apply) -> list[Variable] | None:
    return list(node.inputs) if has_named_dims(node.inputs[0]) else None


def _plain_leaf(leaf: Variable) -> Variable:
    if isinstance(leaf, Constant):
        return pt.constant(leaf.data, dtype=leaf.dtype)
    if isinstance(leaf.type, RandomType):
        return pytensor.shared(np.random.default_rng(0))
    return pytensor.shared(leaf.get_value(), leaf.name, shape=leaf.type.shape)


def lowered(outputs: Sequence[Variable]) -> list[Variable]:
    """The same values as plain tensors. Graphs without named axes are returned as they are."""
    if not any(map(has_named_dims, ancestors(list(outputs)))):
        return list(outputs)
    tensors = [x.values if has_named_dims(x) else x for x in outputs]
    tensors = rewrite_graph(tensors, include=(), custom_rewrite=in2out(_without_views), clone=True)
    tensors = rewrite_graph(tensors, include=("lower_xtensor",), clone=False)
    # What is left are the casts of constants, data and random states.
    casts = [
        node
        for node in toposort(tensors)
        if any(has_named_dims(x) and x.owner is None for x in node.inputs)
    ]
    leaves = {x: _plain_leaf(x) for node in casts for x in node.inputs[:1]}
    return widened(tensors, {node.outputs[0]: leaves[node.inputs[0]] for node in casts})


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


_NAMES = (
    "local_log_sum_exp",
    "local_log_add_exp",
    "logdiffexp_to_log1mexpdiff",
    "local_log_erfc",
    "local_logsoftmax",
    "logsigm_to_softplus",
    "log1p_neg_sigmoid",
)
_STABILIZING = in2out(*(optdb["stabilize"][name] for name in _NAMES), ignore_newtrees=True)
"""They keep the logarithm of a tiny probability finite. PyMC's densities count on them. The rest
of PyTensor's pass would compile code to fold constants, and take longer than most fits."""


def _opened(outputs: Sequence[Variable], swaps: dict[Variable, Variable]) -> list[Variable]:
    """The graph with its functions and known shapes written out, and ``ifelse`` as a switch."""
    new = dict(swaps)
    for node in toposort(list(outputs), blockers=list(swaps)):
        op, inputs = node.op, [new.get(x, x) for x in node.inputs]
        if isinstance(op, IfElse):
            branches = zip(inputs[1 : 1 + op.n_outs], inputs[1 + op.n_outs :], strict=True)
            made = [pt.switch(inputs[0], *pair) for pair in branches]
        elif isinstance(op, Shape) and None not in inputs[0].type.shape:
            made = [pt.constant(inputs[0].type.shape, dtype="int64")]
        elif isinstance(op, OpFromGraph) and not isinstance(op, MeasurableOp):
            made = inlined(op, inputs)
        elif swaps or any(a is not b for a, b in zip(inputs, node.inputs, strict=True)):
            # PyTensor 3 freezes the nodes inside an operator, and those cannot be cloned.
            thawed = Apply(op, list(node.inputs), [x.type() for x in node.outputs])
            made = thawed.clone_with_new_inputs(inputs, strict=False).outputs
        else:
            continue
        new |= dict(zip(node.outputs, made, strict=True))
    return [new.get(x, x) for x in outputs]


def inlined(op: Op, inputs: Sequence[Variable]) -> list[Variable]:
    """The outputs of an operator that is made of a graph, as that graph on these inputs."""
    return _opened(op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))


def _may_underflow(node: Apply) -> bool:
    return isinstance(getattr(node.op, "scalar_op", None), ps.Log | ps.Log1p)


def evaluable(outputs: Sequence[Variable]) -> list[Variable]:
    """The same graph on the same inputs, in plain operators and with stable logarithms."""
    outputs = _opened(outputs, {})
    if not any(map(_may_underflow, toposort(outputs))):
        return outputs
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False, copy_orphans=False)
    _STABILIZING.rewrite(graph)
    return list(graph.outputs)
