"""Any forward graph of PyMC as a deterministic, batched function of standard normals.

Compound distributions are opened up, and each basic one inside becomes x = F^-1(Phi(z)), where F
is its distribution function and z a standard normal. A distribution that has no quantile function
here is drawn by its own sampler, with the bits of z as the seed.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pymc.distributions import continuous
from pytensor.compile.builders import OpFromGraph
from pytensor.graph import Apply, Variable
from pytensor.tensor import TensorType
from pytensor.tensor.random import basic
from scipy import special, stats
from scipy.stats import rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tails.chains import Normals
from threesd_bayes.model.graph.batched import Batched, Values
from threesd_bayes.model.graph.internals import CheckAndRaise, RandomType, RandomVariable, toposort
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK

_INDEPENDENCE_DRAWS = 400
"""Draws of a user's sampler in the test of independence, which takes some milliseconds."""
_INDEPENDENCE_LIMIT = 4.5
"""Standard errors. Independent points exceed it in one of the four tests once in 40,000 models."""


def _quantile(distribution: Any, normal: Array, *parameters: Array) -> Array:
    """F^-1(Phi(normal)). Each tail is taken from its own end, where Phi does not round to 1."""
    normal, *whole = np.broadcast_arrays(normal, *parameters)
    values, tail, upper = np.empty(normal.shape), special.ndtr(-np.abs(normal)), normal > 0
    for side, function in ((upper, distribution.isf), (~upper, distribution.ppf)):
        values[side] = function(tail[side], *(x[side] for x in whole))
    return values


def _student(normal: Array, nu: Array, mean: Array, scale: Array) -> Array:
    return mean + scale * np.copysign(special.stdtrit(nu, special.ndtr(-np.abs(normal))), normal)


def _laplace(normal: Array, mean: Array, scale: Array) -> Array:
    return mean + scale * np.copysign(np.log(2) + special.log_ndtr(-np.abs(normal)), normal)


def _truncated_normal(normal: Array, mean: Array, sigma: Array, low: Array, high: Array) -> Array:
    return _quantile(
        stats.truncnorm, normal, (low - mean) / sigma, (high - mean) / sigma, mean, sigma
    )


def _skew_normal(normal: Array, mean: Array, sigma: Array, alpha: Array) -> Array:
    return _quantile(stats.skewnorm, normal, alpha, mean, sigma)


def _triangular(normal: Array, low: Array, mode: Array, high: Array) -> Array:
    return _quantile(stats.triang, normal, (mode - low) / (high - low), low, high - low)


def _multivariate_normal(normal: Array, mean: Array, covariance: Array) -> Array:
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # no member's root may depend on the others in its batch
        root = np.empty(covariance.shape)
        for index in np.ndindex(covariance.shape[:-2]):
            root[index] = _matrix_root(covariance[index])
    return mean + (root @ normal[..., None])[..., 0]


def _matrix_root(covariance: Array) -> Array:
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _dirichlet(normal: Array, concentration: Array) -> Array:
    parts = _quantile(stats.gamma, normal, concentration)
    return parts / parts.sum(axis=-1, keepdims=True)


def _categorical(normal: Array, shares: Array) -> Array:
    return (special.ndtr(normal)[..., None] > shares.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def _with_scale(distribution: Any, normal: Array, shape: Array, scale: Array) -> Array:
    return scale * _quantile(distribution, normal, shape)


FROM_NORMALS: dict[type, Callable[..., Array]] = {
    basic.NormalRV: lambda normal, mean, sigma: mean + sigma * normal,
    basic.LogNormalRV: lambda normal, mean, sigma: np.exp(mean + sigma * normal),
    basic.UniformRV: lambda normal, low, high: low + (high - low) * special.ndtr(normal),
    basic.ExponentialRV: lambda normal, scale: -scale * special.log_ndtr(-normal),
    basic.BernoulliRV: lambda normal, share: special.ndtr(-normal) < share,
    basic.StudentTRV: _student,
    basic.LaplaceRV: _laplace,
    basic.MvNormalRV: _multivariate_normal,
    basic.DirichletRV: _dirichlet,
    basic.CategoricalRV: _categorical,
    basic.TriangularRV: _triangular,
    basic.GammaRV: partial(_with_scale, stats.gamma),
    basic.InvGammaRV: partial(_with_scale, stats.invgamma),
    basic.ParetoRV: partial(_with_scale, stats.pareto),
    basic.HalfNormalRV: partial(_quantile, stats.halfnorm),
    basic.CauchyRV: partial(_quantile, stats.cauchy),
    basic.BetaRV: partial(_quantile, stats.beta),
    basic.GumbelRV: partial(_quantile, stats.gumbel_r),
    basic.LogisticRV: partial(_quantile, stats.logistic),
    basic.WeibullRV: partial(_quantile, stats.weibull_min),
    continuous.BetaClippedRV: partial(_quantile, stats.beta),
    continuous.MoyalRV: partial(_quantile, stats.moyal),
    continuous.SkewNormalRV: _skew_normal,
    continuous.SkewStudentTRV: partial(_quantile, stats.jf_skew_t),
    continuous.TruncatedNormalRV: _truncated_normal,
}
"""Quantile functions by the exact type of the operator: (normals, *parameters) -> values."""


def _is_random(node: Apply) -> bool:
    return any(isinstance(x.type, RandomType) for x in node.inputs)


def _is_compound(node: Apply) -> bool:
    """Whether a random node is a graph of basic distributions, with none inside a loop."""
    if not isinstance(node.op, OpFromGraph):
        return False
    inner = filter(_is_random, toposort(node.op.inner_outputs))
    return all(isinstance(each.op, RandomVariable) or _is_compound(each) for each in inner)


class _RandomNode:
    """One random node of the graph. ``value`` stands for its outcome in all that follows."""

    def __init__(
        self, node: Apply, inputs: list[Variable], known: Mapping[str, Variable], example: Values
    ) -> None:
        self.node, self.value = node, node.default_output().type()
        self._function = FROM_NORMALS.get(type(node.op))
        self.smooth = self._function is not None
        self._tensors = [i for i, x in enumerate(inputs) if isinstance(x.type, TensorType)]
        self._arguments = Batched([inputs[i] for i in self._tensors], known)
        self.inputs = self._arguments.inputs
        arguments = [x[0] for x in self._arguments(example)]
        self.example = self._sample(arguments, 0)
        self.pointwise = not self.smooth and self._has_independent_points(arguments)
        self.size = self.example.size if self.smooth or self.pointwise else 1
        """The number of normals that it takes."""

    def _sample(self, arguments: Sequence[Array], seed: int) -> Array:
        node, rng = self.node, np.random.Generator(np.random.SFC64(seed))
        inputs: list[Any] = [rng if isinstance(x.type, RandomType) else None for x in node.inputs]
        for i, argument in zip(self._tensors, arguments, strict=True):
            inputs[i] = np.array(argument, node.inputs[i].dtype)
        if isinstance(node.op, RandomVariable):
            size = None if inputs[1] is None else tuple(inputs[1])
            return np.asarray(node.op.rng_fn(rng, *inputs[2:], size), self.value.dtype)
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        inputs = [rng.spawn(1)[0] if x is rng else x for x in inputs]
        with RANDOM_STATE_LOCK:
            node.op.perform(node, inputs, storage)
            return np.array(storage[node.default_output().index][0])

    def _has_independent_points(self, arguments: Sequence[Array]) -> bool:
        """Whether a sampler that declares independent points really draws them so.

        The ranks of the points, and their distances from the middle rank, must be uncorrelated with
        those of the neighbouring point and with the sum over all other points.
        """
        op = self.node.op
        if not isinstance(op, RandomVariable) or op.ndim_supp or self.example.size < 2:
            return False
        draws = np.array(
            [self._sample(arguments, seed).ravel() for seed in range(_INDEPENDENCE_DRAWS)]
        )
        ranks = rankdata(draws, axis=0) - (len(draws) + 1) / 2
        for x in (ranks, np.abs(ranks) - np.abs(ranks).mean(axis=0)):
            for products in (x[:, 1:] * x[:, :-1], x * (x.sum(axis=1, keepdims=True) - x)):
                each = products.sum(axis=1)
                if abs(each.mean()) > _INDEPENDENCE_LIMIT * each.std() / np.sqrt(len(each)):
                    return False
        return True

    def __call__(self, values: Values, normals: Array) -> Array:
        arguments, shape = self._arguments(values), self.example.shape
        if self._function is None:
            found = np.empty((len(normals), self.example.size), self.value.dtype)
            for member, seeds in enumerate(np.ascontiguousarray(normals).view(np.uint64).tolist()):
                own = [x[member % len(x)] for x in arguments]
                draws = (self._sample(own, seed).ravel() for seed in seeds)
                found[member] = (
                    [x[i] for i, x in enumerate(draws)] if self.pointwise else next(draws)
                )
            return found.reshape(-1, *shape)
        op, parameters = self.node.op, []
        for x, core in zip(arguments[-len(op.ndims_params) :], op.ndims_params, strict=True):
            missing = len(shape) - op.ndim_supp + core + 1 - x.ndim
            parameters.append(x.reshape(len(x), *[1] * missing, *x.shape[1:]).astype(float))
        with np.errstate(all="ignore"):  # parameters outside their domain give NaN
            found = self._function(normals.reshape(-1, *shape), *parameters)
        return np.asarray(found, self.value.dtype)


class Quantiles:
    """Random ``outputs`` by name, given values of the ``inputs`` and standard normals.

    ``example`` holds a valid value of each input, with a leading batch axis.
    """

    def __init__(
        self, outputs: Mapping[str, Variable], inputs: Mapping[str, Variable], example: Values
    ) -> None:
        self._known, self._variables = dict(inputs), dict[str, _RandomNode]()
        self._example = {name: x[:1] for name, x in example.items()}
        graph = self._opened(list(outputs.values()), {x: x for x in inputs.values()})
        self._names, self._outputs = list(outputs), Batched(graph, self._known)
        used = set(self._outputs.inputs).union(*(x.inputs for x in self._variables.values()))
        self.inputs = [name for name in inputs if name in used]
        self.calls = sum(each.size for each in self._variables.values() if not each.smooth)
        """How many times a sampler is called for one draw."""

    def _opened(self, outputs: Sequence[Variable], new: dict[Variable, Variable]) -> list[Variable]:
        """A copy of the graph, with a placeholder for each basic random variable."""
        for node in list(toposort(outputs, blockers=list(new))):
            inputs = [new.get(x, x) for x in node.inputs]
            if isinstance(node.op, CheckAndRaise):
                made = inputs[:1]
            elif not _is_random(node):
                # PyTensor 3 freezes the nodes inside an operator, and those cannot be cloned.
                thawed = Apply(node.op, list(node.inputs), [x.type() for x in node.outputs])
                made = thawed.clone_with_new_inputs(inputs, strict=False).outputs
            elif _is_compound(node):
                inner = dict(zip(node.op.inner_inputs, inputs, strict=True))
                made = self._opened(node.op.inner_outputs, inner)
            else:
                name = f"::{len(self._variables)}"  # PyMC allows no variable such a name
                variable = _RandomNode(node, inputs, self._known, self._example)
                self._variables[name], self._known[name] = variable, variable.value
                self._example[name] = variable.example[None]
                made = [
                    x.type() if isinstance(x.type, RandomType) else variable.value
                    for x in node.outputs
                ]
            new |= dict(zip(node.outputs, made, strict=True))
        return [new.get(x, x) for x in outputs]

    def __call__(self, values: Values, count: int, normals: Normals) -> dict[str, Array]:
        """Arrays (count, ...). With fewer values than ``count``, each serves a run of draws."""
        known = {
            name: x if len(x := values[name]) == 1 else np.repeat(x, count // len(x), axis=0)
            for name in self.inputs
        }
        blocks = {}
        for smooth in (True, False):
            sizes = [each.size for each in self._variables.values() if each.smooth == smooth]
            block = normals.standard_normal((count, sum(sizes)), smooth)
            blocks[smooth] = iter(np.split(block, np.cumsum(sizes, dtype=int), axis=1))
        for name, variable in self._variables.items():
            known[name] = variable(known, next(blocks[variable.smooth]))
        found = (np.broadcast_to(x, (count, *x.shape[1:])) for x in self._outputs(known))
        return dict(zip(self._names, found, strict=True))
