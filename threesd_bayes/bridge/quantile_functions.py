"""PyTensor's basic distributions, each as a smooth function of standard normals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from pymc.distributions import continuous
from pytensor.tensor.random import basic
from scipy import special, stats

from threesd_bayes.core.arrays import Array


def _quantile(distribution: Any, normal: Array, *parameters: Array) -> Array:
    """Each tail is taken from its own end, where its probability does not round to 1."""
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
            root[index] = _root(covariance[index])
    return mean + (root @ normal[..., None])[..., 0]


def _root(covariance: Array) -> Array:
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
"""By the exact type of the operator: (normals shaped as the value, *parameters) -> value."""
