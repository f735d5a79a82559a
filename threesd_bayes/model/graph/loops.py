"""A ``pytensor.scan`` on a batch: one pass through the steps, with every member at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.graph import Apply
from pytensor.scan.op import Scan

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.rewrites import inlined


def is_recurrence(node: Apply) -> bool:
    """Whether a node is a scan with a fixed number of steps and no draws, and not its gradient."""
    op = getattr(node.op, "core_op", node.op)
    if not isinstance(op, Scan):
        return False
    return not (op.info.as_while or op.info.n_mit_mot or op.info.n_untraced_sit_sot)


class Recurrence:
    """The outputs of such a node from its inputs. ``batched`` makes a function of its one step.

    The inputs are the number of steps, the sequences, a buffer for each state that starts with its
    initial values, the length of each other output, and the constants.
    """

    def __init__(self, node: Apply, batched: Callable[[list, dict], Any]) -> None:
        op = getattr(node.op, "core_op", node.op)
        self._depth, self._info = node.inputs[0].ndim, op.info
        self._taps = [*op.info.mit_sot_in_slices, *op.info.sit_sot_in_slices]
        holders = {str(i): x.type() for i, x in enumerate(op.inner_inputs)}
        self._step = batched(inlined(op, list(holders.values())), holders)

    def __call__(self, *inputs: Array) -> list[Array]:
        depth, taps, first = self._depth, self._taps, self._info.n_seqs
        batch = np.broadcast_shapes(*(np.shape(x)[:depth] for x in inputs))
        size, last = int(np.prod(batch)), first + len(taps)
        steps, *flat = (
            np.broadcast_to(x, batch + np.shape(x)[depth:]).reshape(size, *np.shape(x)[depth:])
            for x in inputs
        )
        states = [x.copy() for x in flat[first:last]]
        others: list[list[Array]] = [[] for _ in range(self._info.n_nit_sot)]
        for n in range(steps[0]):
            past = [
                x[:, n + k - min(own)] for x, own in zip(states, taps, strict=True) for k in own
            ]
            given = [*(x[:, n] for x in flat[:first]), *past, *flat[last + len(others) :]]
            made = self._step({str(i): x for i, x in enumerate(given)})
            for state, own, x in zip(states, taps, made, strict=False):
                state[:, n - min(own)] = x
            for other, x in zip(others, made[len(states) :], strict=True):
                other.append(np.broadcast_to(x, (size, *x.shape[1:])))
        outputs = [*states, *(np.stack(other, axis=1) for other in others)]
        return [x.reshape(*batch, *x.shape[1:]) for x in outputs]
