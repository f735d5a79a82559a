"""Evaluate parts of a PyTensor graph on batches, with NumPy and no compilation."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial, reduce
from itertools import zip_longest
from typing import Any

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor import config
from pytensor.compile import SharedVariable, ViewOp
from pytensor.graph import Apply, Constant, Variable, vectorize_graph
from pytensor.tensor.elemwise import CAReduce

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.internals import (
    Alloc,
    CheckAndRaise,
    CheckParameterValue,
    DimShuffle,
    Elemwise,
    SpecifyShape,
    ancestors,
    toposort,
)
from threesd_bayes.model.graph.loops import Recurrence, is_recurrence
from threesd_bayes.model.graph.marks import meaning_of
from threesd_bayes.model.graph.operators import elementwise, numpy_function
from threesd_bayes.model.graph.rewrites import evaluable

Values = Mapping[str, Array]
"""Arrays by variable name, each with a leading batch axis."""


@contextmanager
def building() -> Iterator[None]:
    """Build graphs quickly: with no stack trace for each node, and no garbage collection.

    The nodes of a discarded graph refer to each other. Collections along the way would take them
    for long-lived, and their number would then set off sweeps of the whole heap.
    """
    collects = gc.isenabled()
    gc.disable()
    try:
        with config.change_flags(traceback__limit=0):
            yield
    finally:
        if collects:
            gc.enable()


def parents(outputs: Iterable[Variable], among: Sequence[Variable]) -> list[Variable]:
    """The variables of ``among`` that reach the outputs without passing through another of them."""
    found = set(ancestors(list(outputs), blockers=among))
    return [variable for variable in among if variable in found]


def summands(variable: Variable, stop: Sequence[Variable]) -> list[Variable]:
    """Split a sum into its terms, looking through names and broadcasts, but not into ``stop``."""
    node = variable.owner
    if node is None or variable in stop:
        return [variable]
    op, scalar_op = node.op, getattr(node.op, "scalar_op", None)
    if meaning_of(node):
        return summands(node.inputs[0], stop)
    if isinstance(op, Elemwise) and isinstance(scalar_op, ps.Add):
        return [term for part in node.inputs for term in summands(part, stop)]
    if isinstance(op, Elemwise) and isinstance(scalar_op, ps.Second | ps.Identity):
        return summands(node.inputs[-1], stop)
    widens = isinstance(op, DimShuffle) and op.is_left_expand_dims
    if widens or isinstance(op, ViewOp | Alloc | SpecifyShape | CheckAndRaise):
        return summands(node.inputs[0], stop)
    return [variable]


def substitute(
    outputs: Sequence[Variable], swaps: Mapping[Variable, Variable], checked: bool = False
) -> list[Variable]:
    """A copy of the graph with some variables swapped, and no assertions or marks.

    If ``checked``, a log density is -inf where its parameters fail PyMC's checks, as in PyMC.
    """
    new = dict(swaps)
    for node in toposort(outputs, blockers=swaps):
        inputs = [new.get(variable, variable) for variable in node.inputs]
        if checked and isinstance(node.op, CheckParameterValue) and node.op.can_be_replaced_by_ninf:
            valid = reduce(pt.and_, inputs[1:])
            new[node.outputs[0]] = pt.switch(valid, inputs[0], -np.inf)
        elif isinstance(node.op, CheckAndRaise) or meaning_of(node):
            new[node.outputs[0]] = inputs[0]
        elif any(a is not b for a, b in zip(inputs, node.inputs, strict=True)):
            copy = node.clone_with_new_inputs(inputs, strict=False)
            new = dict(zip(node.outputs, copy.outputs, strict=True)) | new
    return [new.get(variable, variable) for variable in outputs]


class Batched:
    """Some outputs of a graph, as a function of named inputs with leading batch axes.

    Every input has one batch axis. Inputs in ``crossed`` get a second one, so that each member
    of their batch meets each member of the others': the outputs then have two batch axes.
    An output that depends on no input has batch axes of length one.
    """

    def __init__(
        self,
        outputs: Sequence[Variable],
        inputs: Mapping[str, Variable],
        crossed: Sequence[str] = (),
    ) -> None:
        outputs = [pt.as_tensor(output) for output in outputs]
        used = parents(outputs, list(inputs.values()))
        self.inputs = [name for name, variable in inputs.items() if variable in used]
        self._crossed, self._ranks = list(crossed), [output.ndim for output in outputs]
        self._depth = 2 if crossed else 1
        cores = {inputs[name]: inputs[name].type() for name in self.inputs}
        holders = {}
        for name, core in zip(self.inputs, cores.values(), strict=True):
            batch = (None,) if not crossed else (1, None) if name in crossed else (None, 1)
            holders[core] = pt.tensor(dtype=core.dtype, shape=(*batch, *core.type.shape))
        graph = evaluable(substitute(outputs, cores))

        self._slots = {variable: i for i, variable in enumerate(holders.values())}
        self._dtypes = [holder.dtype for holder in holders.values()]
        self._memory: list[Any] = [None] * len(holders)
        self._varying = set(self._slots.values())
        self._steps: list[tuple[Any, list[int], list[int], list[int]]] = []
        for node in toposort(graph):
            if any(x in holders for x in node.inputs):
                holders |= dict(zip(node.outputs, self._add_batched(node, holders), strict=True))
            elif node.outputs[0] not in self._slots:
                self._add(_function(node), node.inputs, node.outputs)
        self._outputs = [self._slot(holders.get(output, output)) for output in graph]
        del self._slots, self._varying  # which hold the graphs

        # Dropping each array after its last use lets the next take its place in the cache.
        last = {i: spent for _, sources, _, spent in self._steps for i in sources}
        for i in last.keys() - self._outputs:
            last[i].append(i)

    def _slot(self, variable: Variable) -> int:
        if variable not in self._slots:
            self._slots[variable] = len(self._memory)
            self._memory.append(_constant(variable))
        return self._slots[variable]

    def _add(self, function: Callable, inputs: list[Variable], outputs: list[Variable]) -> None:
        """One more step. If it depends on no input, it is taken now."""
        sources = [self._slot(x) for x in inputs]
        targets = list(range(len(self._memory), len(self._memory) + len(outputs)))
        self._memory += [None] * len(outputs)
        self._slots.update(zip(outputs, targets, strict=True))
        if self._varying.intersection(sources):
            self._varying.update(targets)
            self._steps.append((function, sources, targets, []))
        else:
            self._run([(function, sources, targets, [])], self._memory)

    def _add_batched(self, node: Apply, batched: Mapping[Variable, Variable]) -> list[Variable]:
        """The steps of a node whose inputs have these ``batched`` forms; and its outputs' forms.

        Most nodes act on the last axes whatever comes before, and so need no new graph.
        """
        inputs, (output, *_) = [batched.get(x, x) for x in node.inputs], node.outputs
        if (function := _on_last_axes(node)) is not None:
            pairs = zip(inputs, node.inputs, strict=True)
            batches = [new.type.shape[: new.ndim - old.ndim][::-1] for new, old in pairs]
            axes = zip_longest(*batches, fillvalue=1)
            batch = [1 if set(lengths) == {1} else None for lengths in axes][::-1]
            made = [pt.TensorType(output.dtype, (*batch, *output.type.shape))()]
            self._add(function, inputs, made)
            return made
        cores = [x.type() if x in batched else x for x in node.inputs]
        swaps = {core: x for core, x in zip(cores, inputs, strict=True) if core is not x}
        made = vectorize_graph(node.clone_with_new_inputs(cores).outputs, swaps)
        for each in toposort(made, blockers=self._slots):
            if each.outputs[0] not in self._slots:
                self._add(_function(each), each.inputs, each.outputs)
        return made

    @staticmethod
    def _run(steps: list, memory: list) -> None:
        with np.errstate(all="ignore"):  # parameters outside their domain give NaN
            for function, sources, targets, spent in steps:
                for i, value in zip(targets, function(*[memory[i] for i in sources]), strict=True):
                    memory[i] = value
                for i in spent:
                    memory[i] = None

    def __call__(self, values: Values) -> list[Array]:
        memory = list(self._memory)
        for i, (name, dtype) in enumerate(zip(self.inputs, self._dtypes, strict=True)):
            memory[i] = np.asarray(values[name], dtype)
            if self._crossed:
                memory[i] = memory[i][None] if name in self._crossed else memory[i][:, None]
        self._run(self._steps, memory)
        results = (np.asarray(memory[i]) for i in self._outputs)
        return [
            result[(None,) * (self._depth + rank - result.ndim)]
            for result, rank in zip(results, self._ranks, strict=True)
        ]


def _function(node: Apply) -> Callable:
    if is_recurrence(node):
        return Recurrence(node, Batched)
    return _on_last_axes(node) or numpy_function(node)


def _shuffled(order: tuple, index: tuple, array: Array) -> list[Array]:
    """With its last axes in another ``order``, and then some dropped or added by an ``index``."""
    first = array.ndim - len(order)
    return [array.transpose(*range(first), *(first + i for i in order))[index]]


def _on_last_axes(node: Apply) -> Callable | None:
    """A node's function, if that gives the same for each member of any further leading axes."""
    op = node.op
    if isinstance(op, Elemwise) and elementwise(op.scalar_op):
        return numpy_function(node)
    if isinstance(op, CAReduce) and not node.inputs[0].ndim:
        dtype = node.outputs[0].dtype
        return lambda array: [np.asarray(array, dtype)]
    if not isinstance(op, DimShuffle):
        return None
    index = (..., *(None if i == "x" else slice(None) for i in op.new_order), *[0] * len(op.drop))
    if (order := (*op.shuffle, *op.drop)) == tuple(sorted(order)):
        return lambda array: [np.asarray(array)[index]]
    return partial(_shuffled, order, index)


def _constant(variable: Variable) -> Any:
    """The value of a leaf of a graph; None for a variable that is still to be computed."""
    if isinstance(variable, Constant):
        return variable.data
    if isinstance(variable, SharedVariable):
        value = variable.get_value()
        if isinstance(value, np.random.Generator):
            raise ValueError(
                "The model computes with a random variable that is not one of its own, such as "
                "a bare pm.Normal.dist(...). Give it a name inside the model: pm.Normal('x', ...)."
            )
        return value
    if variable.owner is None:
        raise ValueError(f"The model uses {variable}, which has no value. Make it a pm.Data.")
    return None


def block_size(dense: bool) -> int:
    """How many draws to evaluate at once: few if each holds an N x N matrix, to bound memory."""
    return 8 if dense else 256


def evaluate(variable: Variable) -> Array:
    """The value of a graph that has no random inputs."""
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    return Batched([variable], {})({})[0][0]
