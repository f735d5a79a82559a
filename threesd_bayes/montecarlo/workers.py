"""Where tasks run: on threads, or on a user's executor."""

from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """Tasks already fill the cores, so the linear algebra inside them must not."""
    return _controller().limit(limits=1)


def as_executor(executor: Any) -> Executor | None:
    """A standard executor, from one or from a Dask client."""
    if executor is None or isinstance(executor, Executor):
        return executor
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    raise TypeError(
        "executor must be a concurrent.futures.Executor or a dask.distributed.Client, not "
        f"{type(executor).__name__}."
    )


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function with one BLAS thread, in a worker that has no such limit yet."""
    with one_blas_thread():
        return function(*arguments)
