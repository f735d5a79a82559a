"""The array type, and small operations on batches that the whole core shares."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def packed(values: Array) -> Array:
    """Give a writable C-ordered float64 array, so that each kernel is compiled only once."""
    return np.require(values, np.float64, ["C", "W"])


def rows(values: Array, index: Array | slice) -> Array:
    """Select members of a batch; a batch of one is shared by all members and stays whole."""
    return values if len(values) == 1 else values[index]


def blocks(count: int, size: int) -> Iterator[Array]:
    """Split the indices 0 to ``count - 1`` into consecutive blocks of at most ``size``."""
    return iter(np.array_split(np.arange(count), -(-count // size)) if count else ())


def centred(training: Array) -> Array:
    """Series (..., L, N) less their common mean: a simulation's zero point means nothing."""
    return training - training.mean(axis=(-2, -1), keepdims=True)
