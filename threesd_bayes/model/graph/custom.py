"""Lets a ``pm.CustomDist`` take its density along to another process.

PyMC makes a class for each one, and files the user's functions in tables of its own. A pickle holds
the class, but not those entries.
"""

from collections.abc import Callable, Iterable
from typing import Any

from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import _change_dist_size
from pymc.logprob.abstract import _logcdf, _logprob
from pytensor.graph import Variable

from threesd_bayes.model.graph.internals import CustomDistRV, CustomSymbolicDistRV, toposort

_TABLES = (_logprob, _logcdf, _support_point, _change_dist_size)


class _Entries:
    """An attribute of such a class. Unpickled, it files the class's functions again."""

    def __init__(self, kind: type, functions: Iterable[Callable | None] = ()) -> None:
        self._kind = kind
        for table, function in zip(_TABLES, functions, strict=False):
            if function is not None and kind not in table.registry:
                table.register(kind, function)

    def __reduce__(self) -> tuple:
        return _Entries, (self._kind, [table.registry.get(self._kind) for table in _TABLES])


def make_portable(outputs: Iterable[Variable]) -> None:
    """Make each custom distribution of a graph whole when it is pickled."""
    for node in toposort(list(outputs)):
        kind: Any = type(getattr(node.op, "base_rv_op", node.op))
        if issubclass(kind, CustomDistRV | CustomSymbolicDistRV):
            kind.__entries__ = _Entries(kind)  # a name that no fingerprint of the class reads
        make_portable(getattr(node.op, "inner_outputs", []))
