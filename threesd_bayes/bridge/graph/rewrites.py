"""The few of PyTensor's rewrites without which a graph gives no number, or a wrong one."""

from collections.abc import Sequence

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, FunctionGraph, Op, Variable
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.shape import Shape

from threesd_bayes.bridge.internals import IfElse, MeasurableOp, toposort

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
