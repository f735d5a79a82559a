"""A PyMC distribution for celerite noise, linear in N, that samples forward and needs no JAX."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.tensor.random.basic import normal
from pytensor.tensor.random.utils import normalize_size_param

from threesd_bayes.compat import GRADIENT_HOOK
from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.kernels.compiler import source_digest
from threesd_bayes.core.kernels.gradient import log_likelihood


class _Operator(Op):
    """A function of times (N,), a series (N,), white variances (N,) and terms (K, 4)."""

    __props__ = ()
    like: tuple[int | None, ...]
    """For each output, the input that has its shape; None for a scalar."""

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        outputs = [pt.dscalar() if i is None else tensors[i].type() for i in self.like]
        return Apply(self, tensors, outputs)

    def infer_shape(self, *arguments: Any) -> list:
        return [() if i is None else arguments[-1][i] for i in self.like]


class _Color(_Operator):
    """Turns standard normal values into a draw of the process."""

    gufunc_signature = "(n),(n),(n),(k,m)->(n)"
    like = (1,)

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list) -> None:
        outputs[0][0] = _color(*inputs)


class _LogLikelihood(_Operator):
    """The log density of residuals, and its gradients by the last three inputs."""

    gufunc_signature = "(n),(n),(n),(k,m)->(),(n),(n),(k,m)"
    like = (None, 1, 2, 3)

    def perform(self, node: Apply, inputs: Sequence[Array], outputs: list) -> None:
        for cell, value in zip(outputs, log_likelihood(*map(packed, inputs)), strict=True):
            cell[0] = np.asarray(value)


def _color(time: Array, noise: Array, white: Array, terms: Array) -> Array:
    return Semiseparable.of(time, white[None], terms[None]).color(noise[None, None])[0, 0]


def _gradient(op: Op, inputs: list, outputs: list, cotangents: list) -> list[Variable]:
    return [grad_not_implemented(op, 0, inputs[0]), *(cotangents[0] * g for g in outputs[1:])]


setattr(_LogLikelihood, GRADIENT_HOOK, _gradient)


def _register_with_numba() -> None:
    """Let PyTensor's numba back end call the kernels directly. This uses its private parts."""
    from pytensor.link.numba.dispatch import basic as dispatch

    # PyTensor caches a compiled graph, with the kernel inside it, under this number.
    jit, version = dispatch.numba_njit, int(source_digest(__name__), 16)

    @dispatch.register_funcify_default_op_cache_key(_LogLikelihood)
    def compiled_log_likelihood(op: Op, **options: Any) -> tuple[Callable, int]:
        @jit
        def call(time: Array, series: Array, white: Array, terms: Array) -> tuple:
            value, a, b, c = log_likelihood(time.copy(), series.copy(), white.copy(), terms.copy())
            return np.array(value), a, b, c

        return call, version

    @dispatch.numba_funcify.register(_Color)
    def compiled_color(op: Op, **options: Any) -> Callable:
        @numba.njit
        def call(time: Array, noise: Array, white: Array, terms: Array) -> Array:
            with numba.objmode(draw="float64[::1]"):
                draw = _color(time, noise, white, terms)
            return draw

        return call


# Without that, PyTensor calls each operator's `perform`, which is slower, and warns that it does.
with suppress(AttributeError, ImportError, OSError, TypeError):
    _register_with_numba()


class CeleriteRV(SymbolicRandomVariable):
    """A draw of the mean plus the process."""

    name = "celerite_normal"
    extended_signature = "[rng],[size],(n),(n),(n),(k,m)->[rng],(n)"
    _print_name = ("CeleriteNormal", "\\operatorname{CeleriteNormal}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Variable:
        mean, time, white, terms = parameters = tuple(map(pt.as_tensor, parameters))
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        shape = mean.shape if rv_size_is_none(size) else (*size, time.shape[-1])
        next_rng, noise = normal.make_node(rng, shape, 0.0, 1.0).outputs
        draw = mean + pt.vectorize(_Color(), _Color.gufunc_signature)(time, noise, white, terms)
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[next_rng, draw])(*inputs)


class CeleriteNormal(pm.distributions.Continuous):
    """Normal with a mean (N,), white variances (N,) and terms (K, 4) at sorted times (N,)."""

    rv_type = CeleriteRV
    rv_op = CeleriteRV.rv_op

    @classmethod
    def dist(cls, mean: Any, time: Any, white: Any, terms: Any, **options: Any) -> Variable:
        return super().dist([mean, time, white, terms], **options)

    def support_point(rv: Any, size: Any, mean: Any, *noise: Any) -> Variable:
        return pt.broadcast_to(mean, rv.shape)

    def logp(value: Any, mean: Any, time: Any, white: Any, terms: Any) -> Variable:
        residuals = value - mean
        if residuals.ndim == 1:
            return _LogLikelihood()(time, residuals, white, terms)[0]
        batched = pt.vectorize(_LogLikelihood(), _LogLikelihood.gufunc_signature)
        return batched(time, residuals, white, terms)[0]
