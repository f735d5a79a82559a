"""The array type and the compiler settings that the core shares."""

from collections.abc import Iterator
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning:
# a covariance that is not positive definite must surface as NaN.
kernel = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)

# A kernel that only other kernels call: it is stored with them, and needs no entry from Python.
helper = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", fastmath={"contract"}
)


def packed(values: Array) -> Array:
    """Give a writable C-ordered float64 array, so that each kernel is compiled only once."""
    return np.require(values, np.float64, ["C", "W"])


def rows(values: Array, index: Array | slice) -> Array:
    """Select members of a batch; a batch of one is shared by all members and stays whole."""
    return values if len(values) == 1 else values[index]


def blocks(count: int, size: int) -> Iterator[Array]:
    """The numbers below ``count``, in runs of at most ``size``."""
    return iter(np.array_split(np.arange(count), -(-count // size)) if count else ())


def centred(training: Array) -> Array:
    """Series (..., L, N) less their common mean: a simulation's zero point means nothing."""
    return training - training.mean(axis=(-2, -1), keepdims=True)
