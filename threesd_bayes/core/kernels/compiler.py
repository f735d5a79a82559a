"""How kernels are compiled by numba, and how the machine code is kept on disk.

A compiled kernel embeds the helpers and constants that it takes from other files, but numba checks
only the kernel's own file before it reuses the code. Here the cache is keyed on `source_digest`,
which covers everything that a kernel can embed. Numba itself adds its version, the argument types,
and the processor's name and features, which fix the number of lanes.
"""

import ast
import hashlib
import logging
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[2]
_UNREADABLE = (EOFError, pickle.UnpicklingError)
"""What a file of the cache that was cut short raises. Its kernel is compiled again."""

_compile = numba.njit(
    nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)

helper = numba.njit(
    no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy", fastmath={"contract"}
)
"""Decorates a function that only kernels call. Its code is stored with theirs."""


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function at its first call, and cache it on disk if that can be done safely.

    Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning: a
    covariance that is not positive definite must surface as NaN. The kernel releases the GIL.
    """
    compiled = _compile(function)
    try:
        _cache_on_disk(compiled, function)
    except (OSError, RuntimeError):
        _report("No cache can be written. Set NUMBA_CACHE_DIR to a writable folder.")
    except (AttributeError, ImportError, TypeError):
        _report(f"The cache of numba {numba.__version__} is not supported. Install numba 0.68.")
    else:
        return compiled
    return _compile(function)  # without numba's own cache either, which could be stale


@cache
def _report(cause: str) -> None:
    logging.getLogger(__name__).warning(
        "threesd-bayes will compile its kernels in every process, for up to a minute. %s", cause
    )


def _cache_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    """Turn on numba's cache, with our digest as its stamp. This uses private parts of numba."""
    from numba.core.caching import IndexDataCacheFile

    module = function.__module__
    digest = source_digest(module)

    class Index(IndexDataCacheFile):
        """Numba's index names numbered files, which it reuses, and is written before them. After
        a failed write, or two at once, such a file holds other code. So each says what it holds.
        """

        def save(self, key: Any, code: Any) -> None:
            with suppress(OSError):  # a full disk costs a later process time, and nothing else
                super().save(key, (label(key), code))

        def _load_data(self, name: str) -> Any:
            with suppress(*_UNREADABLE):
                return super()._load_data(name)

        def _load_index(self) -> dict:
            with suppress(*_UNREADABLE):
                return super()._load_index()
            return {}

        def load(self, key: Any) -> Any:
            match super().load(key):
                case (stored, code) if stored == label(key):
                    return code
            return None

    def label(key: Any) -> tuple:
        return digest, numba.__version__, key

    compiled.enable_caching()
    store = compiled._cache
    if not isinstance(store._cache_file, IndexDataCacheFile):
        raise TypeError("numba keeps the index of its cache elsewhere")
    # Numba's own file name holds a line number, which a longer docstring would change.
    name = f"{module.rpartition('.')[2]}.{function.__name__}.{sys.implementation.cache_tag}"
    store._cache_file = Index(cache_path=store.cache_path, filename_base=name, source_stamp=digest)


def source_digest(module: str) -> str:
    """A hash of a module's code, and that of every module of this package that it imports,
    directly or not. Comments, docstrings and layout do not count.
    """
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()


def _path(module: str) -> Path | None:
    """The source file of one of this package's modules; None for any other name."""
    top, *parts = module.split(".")
    stem = _PACKAGE.joinpath(*parts)
    paths = (stem.with_suffix(".py"), stem / "__init__.py") if top == _PACKAGE.name else ()
    return next((path for path in paths if path.is_file()), None)


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """The hash of one module's syntax tree, and the modules of this package that it imports."""
    if (path := _path(module)) is None:
        raise FileNotFoundError(f"{module} has no source file in {_PACKAGE}.")
    tree, names = ast.parse(path.read_bytes()), []
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = [line for line in node.body if not _is_docstring(line)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):  # the linter forbids relative imports
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), list(filter(_path, names))


def _is_docstring(line: ast.stmt) -> bool:
    return isinstance(line, ast.Expr) and isinstance(line.value, ast.Constant)
