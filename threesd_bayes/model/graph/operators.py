"""Each PyTensor operator as a function of NumPy arrays, without a loop over the batch if it can."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from operator import attrgetter
from typing import Any

import numpy as np
import pytensor.scalar as ps
import scipy
from pytensor.graph import Apply

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.kernels.trig import fill_waves
from threesd_bayes.model.graph.internals import (
    Alloc,
    Blockwise,
    Dot,
    Elemwise,
    IncSubtensor,
    Join,
    MakeVector,
    Reshape,
    Split,
    Subtensor,
)

# An inner graph, and a loop over a batch, keep their outputs in storage that threads would share.
_STORAGE_LOCK = threading.RLock()

_FEWEST_KERNEL_ANGLES = 2000
"""Below this many angles, calling our vectorized sine and cosine costs more than it saves."""


def _fold(function: Callable, *arrays: Array) -> Array:
    return reduce(function, arrays)


def _broadcast_like(like: Array, value: Array) -> Array:
    shape = np.broadcast(like, value).shape
    return value if np.shape(value) == shape else np.broadcast_to(value, shape)


def _cosine_or_sine(function: Callable, which: int, angle: Array) -> Array:
    """NumPy's ``function`` of the angles: the cosine if ``which`` is 0, the sine if it is 1."""
    if np.size(angle) < _FEWEST_KERNEL_ANGLES:
        return function(angle)
    waves = np.empty((2, angle.size))
    fill_waves(1 / (2 * np.pi), packed(angle).ravel(), waves[0], waves[1])
    return waves[which].reshape(angle.shape)


def _make_vector(*scalars: Array) -> list[Array]:
    return [np.stack(np.broadcast_arrays(*scalars), axis=-1)]


def _concatenate(node: Apply, *inputs: Array) -> list[Array]:
    """A concatenation of batches. PyTensor would join one member at a time."""
    join, depth = node.op.core_op, node.op.batch_ndim(node)
    axis, parts = (join.axis, inputs) if hasattr(join, "axis") else (inputs[0].item(), inputs[1:])
    batch = np.broadcast_shapes(*(part.shape[:depth] for part in parts))
    whole = [np.broadcast_to(part, batch + part.shape[depth:]) for part in parts]
    return [np.concatenate(whole, axis + depth if axis >= 0 else axis, dtype=node.outputs[0].dtype)]


def _alloc(node: Apply, value: Array, *lengths: Array) -> list[Array]:
    """A batch of values, each spread over a shape. PyTensor would fill one member at a time."""
    depth = node.op.batch_ndim(node)
    batch = np.broadcast_shapes(*(np.shape(x)[:depth] for x in (value, *lengths)))
    value = np.expand_dims(value, tuple(range(depth, depth + node.outputs[0].ndim - value.ndim)))
    return [np.broadcast_to(value, (*batch, *(int(length.flat[0]) for length in lengths)))]


def _typed(function: Callable, dtype: str, *arrays: Array) -> list[Array]:
    return [np.asarray(function(*arrays), dtype)]


def elementwise(op: Any) -> Callable | None:
    """The NumPy function of a scalar operator, which is several times faster than `perform`."""
    for kind, function in (
        (ps.Add, partial(_fold, np.add)),
        (ps.Mul, partial(_fold, np.multiply)),
        (ps.Identity | ps.Cast, np.asarray),
        (ps.Second, _broadcast_like),
        (ps.Softplus, partial(np.logaddexp, 0.0)),
        (ps.Clip, np.clip),
        (ps.Cos, partial(_cosine_or_sine, np.cos, 0)),
        (ps.Sin, partial(_cosine_or_sine, np.sin, 1)),
    ):
        if isinstance(op, kind):
            return function
    name, _, outputs = getattr(op, "nfunc_spec", None) or ("", 0, 0)
    if outputs != 1:
        return None
    if name.startswith("scipy."):
        return attrgetter(name.removeprefix("scipy."))(scipy)
    return getattr(np, name.removeprefix("numpy."), None)


def _perform(node: Apply, *inputs: Array) -> list[Array]:
    """A node's outputs by PyTensor's own Python implementation: the general, slow path."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, Blockwise) or hasattr(node.op, "inner_outputs"):
        with _STORAGE_LOCK:
            node.op.perform(node, inputs, storage)
    else:
        node.op.perform(node, inputs, storage)
    return [cell[0] for cell in storage]


def _perform_broadcast(node: Apply, *inputs: Array) -> list[Array]:
    """`_perform` with the batch axes broadcast first, which PyTensor would refuse to do."""
    depth = node.op.batch_ndim(node) if hasattr(node.op, "core_op") else node.outputs[0].ndim
    batch = np.broadcast_shapes(*(np.shape(x)[:depth] for x in inputs))
    whole = [np.broadcast_to(x, batch + np.shape(x)[depth:]) for x in inputs]
    try:
        return _perform(node, *whole)
    except ValueError:
        return _perform_within_domain(node, batch, whole)


def _perform_within_domain(node: Apply, batch: tuple[int, ...], inputs: list[Array]) -> list[Array]:
    """`_perform` one member at a time, with NaN where the operator raises a ValueError.

    A solver of Kepler's equation does so for an eccentricity above 1, and an inversion for a
    singular matrix.
    """
    found = {}
    for index in np.ndindex(batch):
        with suppress(ValueError):
            found[index] = _perform(
                node, *(x[tuple(slice(i, i + 1) for i in index)] for x in inputs)
            )
    like = next(iter(found.values()), None) or _perform(node, *map(_harmless, inputs))
    outputs = [np.full(batch + x.shape[len(batch) :], np.nan) for x in like]
    for index, arrays in found.items():
        for output, x in zip(outputs, arrays, strict=True):
            output[index] = x.reshape(x.shape[len(batch) :])
    return outputs


def _harmless(like: Array) -> Array:
    """Zeros, with a half on the diagonal of square matrices, which are then positive definite."""
    square = like.ndim > 2 and like.shape[-1] == like.shape[-2]
    return np.full(like.shape, np.eye(like.shape[-1]) / 2 if square else 0, like.dtype)


def _matmul(left: Array, right: Array) -> list[Array]:
    """``left @ right``. One matrix times a batch of vectors is done as one matrix product."""
    if right.ndim > 2 and right.shape[-1] == 1 and left.shape[-3] == 1:
        return [(right[..., 0] @ left[..., 0, :, :].swapaxes(-1, -2))[..., None]]
    return [left @ right]


def _rearranged(node: Apply, *inputs: Array) -> list[Array]:
    """Index, split, reshape or assign on a batch, without a loop over its members.

    The operator is applied once to the numbers 1, 2, ..., which shows where each element goes. All
    members are then moved in that way.
    """
    core, depth = node.op.core_op, node.op.batch_ndim(node)
    data = 2 if isinstance(core, IncSubtensor) else 1
    source, indices = inputs[data - 1], inputs[data:]
    shared = [index[(slice(1),) * depth] for index in indices]
    if any((index != first).any() for index, first in zip(indices, shared, strict=True)):
        if isinstance(core, Subtensor) and source.ndim == depth + 1 == node.outputs[0].ndim + 1:
            return [np.take_along_axis(source, indices[0][..., None], -1)[..., 0]]
        return _perform_broadcast(node, *inputs)
    shape, flat = source.shape[depth:], source.reshape(*source.shape[:depth], -1)
    numbers = np.arange(1.0, flat.shape[-1] + 1).reshape((1,) * depth + shape)
    blank = [np.zeros((1,) * depth + x.shape[depth:]) for x in inputs[: data - 1]]
    if not flat.size or source.dtype != numbers.dtype:
        return _perform_broadcast(node, *inputs)
    places = [x[(0,) * depth].astype(int) for x in _perform(node, *blank, numbers, *shared)]
    batch = np.broadcast_shapes(*(x.shape[:depth] for x in inputs))
    moved = [np.broadcast_to(flat[..., place - 1], batch + place.shape) for place in places]
    if data == 1:
        return moved
    return [
        np.where(
            places[0] > 0, moved[0] if core.set_instead_of_inc else inputs[0] + moved[0], inputs[0]
        )
    ]


def numpy_function(node: Apply) -> Callable[..., list[Array]]:
    """The function from a node's inputs to its outputs."""
    if isinstance(node.op, Elemwise) and (function := elementwise(node.op.scalar_op)):
        dtype = node.outputs[0].dtype
        if dtype.startswith("float") and all(x.dtype != dtype for x in node.inputs):
            # NumPy would choose a narrower type, and its reciprocal of the integer 2 is 0.
            return lambda *arrays: _typed(function, dtype, *(np.asarray(x, dtype) for x in arrays))
        return partial(_typed, function, dtype)
    core = getattr(node.op, "core_op", None)
    if isinstance(core, Join):
        return partial(_concatenate, node)
    if isinstance(core, Alloc):
        return partial(_alloc, node)
    if isinstance(core, MakeVector) and node.outputs[0].dtype in ("float64", "bool"):
        return _make_vector
    if isinstance(core, Dot) and all(len(x) == 2 for x in node.op.inputs_sig):
        return _matmul
    node.op.prepare_node(node, None, None, "py")
    if isinstance(core, Split | Reshape | Subtensor | IncSubtensor):
        return partial(_rearranged, node)
    return partial(
        _perform_broadcast if isinstance(node.op, Blockwise | Elemwise) else _perform, node
    )
