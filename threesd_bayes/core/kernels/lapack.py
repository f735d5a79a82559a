"""SciPy's Cholesky routines for kernels, which call them in place and without Python's lock.

A root is the lower triangle L (N, N) of ``C = L L'``, in C order. Fortran reads that memory as the
upper triangle L', so each routine is told "U". Every argument goes by its address.
"""

import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.kernels.compiler import helper, kernel


def _routine(library: str, name: str, arguments: int) -> types.ExternalFunction:
    """A routine under a symbol of our own. Code that held its address could not be cached."""
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(symbol := f"threesd_bayes_{name}", address)
    return types.ExternalFunction(symbol, types.void(*[types.voidptr] * arguments))


_POTRF, _POTRI = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotri", 5)
_TRSM = _routine("blas", "dtrsm", 11)
_UPPER, _LEFT, _PLAIN, _TRANSPOSED = (np.array([ord(flag)], np.uint8) for flag in "ULNT")
_ONE = np.ones(1)


@helper
def _integer(value: int) -> Array:
    return np.full(1, value, np.int32)


@helper
def cholesky(matrix: Array) -> None:
    """Replace the lower triangle of C (N, N) by L, or all by NaN if C is not positive definite."""
    size, failed = _integer(len(matrix)), _integer(0)
    _POTRF(_UPPER.ctypes, size.ctypes, matrix.ctypes, size.ctypes, failed.ctypes)
    if failed[0]:
        matrix.fill(np.nan)


@helper
def substitute(root: Array, transpose: bool, series: Array) -> None:
    """Replace each series y (M, N) by ``L^-1 y``, or with ``transpose`` by ``L'^-1 y``."""
    size, count = _integer(len(root)).ctypes, _integer(len(series)).ctypes
    side, shape, unit = _LEFT.ctypes, _UPPER.ctypes, _PLAIN.ctypes
    form = (_PLAIN if transpose else _TRANSPOSED).ctypes
    _TRSM(side, shape, form, unit, size, count, _ONE.ctypes, root.ctypes, size, series.ctypes, size)


@helper
def invert(root: Array) -> None:
    """Replace L (N, N) by the whole of ``C^-1``."""
    size, failed = _integer(len(root)), _integer(0)
    _POTRI(_UPPER.ctypes, size.ctypes, root.ctypes, size.ctypes, failed.ctypes)
    for n in range(len(root)):
        for m in range(n):
            root[m, n] = root[n, m]


@kernel
def factor(matrices: Array) -> None:
    """Replace matrices (R, N, N) by their roots, with zeros above the diagonal."""
    for r in range(len(matrices)):
        for n in range(matrices.shape[1]):
            matrices[r, n, n + 1 :] = 0.0
        cholesky(matrices[r])


@kernel
def solve(roots: Array, transpose: bool, series: Array) -> None:
    """`substitute` for roots (R, N, N) and series (R, M, N)."""
    for r in range(len(roots)):
        substitute(roots[r], transpose, series[r])


@kernel
def inverses(roots: Array) -> Array:
    """``C^-1`` (R, N, N) from roots (R, N, N)."""
    out = roots.copy()
    for r in range(len(out)):
        invert(out[r])
    return out
