"""Graphs of ``pymc.dims``, whose axes have names, as graphs of plain tensors."""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile import ViewOp
from pytensor.graph import Apply, Constant, FunctionGraph, Variable, node_rewriter, rewrite_graph
from pytensor.graph.rewriting.basic import in2out

from threesd_bayes.bridge.graph.precision import widened
from threesd_bayes.bridge.internals import RandomType, ancestors, toposort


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
