"""A prior that belongs to no model: its draws, its density, and a table of that."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.model.graph import priors
from threesd_bayes.model.graph.batched import evaluate, substitute
from threesd_bayes.model.graph.printing import describe


def is_prior(value: Any) -> bool:
    """Whether a value is a ``pm.X.dist(...)``, or an expression of one."""
    return isinstance(value, Variable) and not value.name and priors.is_random(value, [])


def sample_of(prior: Variable, count: int) -> Array:
    """A fixed sample (count, ...)."""
    with priors.RANDOM_STATE_LOCK:
        if priors.is_distribution(prior):
            return priors.many(prior, count)
        draw = priors.interpreted([], [prior], seed=0)
        return np.array([draw()[0] for _ in range(count)])


def log_density_at(prior: Variable, values: Array) -> Array:
    """The log density (n,) of draws (n, ...), summed over their elements."""
    (graph,) = substitute([pm.logp(prior, pt.as_tensor(values))], {}, checked=True)
    return evaluate(graph).reshape(len(values), -1).sum(axis=1)


_DRAWS = 1000
"""They only place the table's cells, each of which is then cut in four."""
_TAIL = np.geomspace(1e-6, 1e5, 500)
"""Cells beyond the draws, in units of their range. The data may lie far out in a prior's tail."""


def _draws(prior: Variable) -> Array:
    if priors.is_distribution(prior):
        return priors.many(prior, _DRAWS)
    draw = priors.interpreted([], [prior], seed=0)
    return np.array([draw()[0] for _ in range(_DRAWS)])


def tabulated(name: str, prior: Variable) -> Tabulated:
    """The table of a scalar ``pm.X.dist(...)``, or of an expression of one that has a density."""
    example = "such as pm.LogNormal.dist(1, 2) or pm.math.exp(pm.Uniform.dist(0, 5))"
    if prior.name or prior.ndim or "float" not in prior.dtype or not priors.is_random(prior, []):
        raise TypeError(f"The prior of {name} must be one continuous, unnamed prior, {example}.")
    value = pt.dvector()
    try:
        with priors.RANDOM_STATE_LOCK, np.errstate(all="ignore"):  # cells outside its support
            draws = np.unique(_draws(prior))
            inner = np.interp(np.arange(4 * len(draws) - 3) / 4, np.arange(len(draws)), draws)
            beyond = np.ptp(draws) * _TAIL
            edges = np.unique(np.concatenate([draws[0] - beyond, inner, draws[-1] + beyond]))
            density = priors.interpreted([value], [pm.logp(prior, value)], seed=0)
            logs = np.nan_to_num(density((edges[1:] + edges[:-1]) / 2)[0], nan=-np.inf)
    except (NotImplementedError, ValueError, TypeError) as error:
        raise ValueError(
            f"PyMC cannot draw from the prior of {name}, or give its density: {error} Use a proper "
            f"prior, {example}."
        ) from error
    return Tabulated.of(edges, np.exp(logs - logs.max()) * np.diff(edges))


def is_graph(value: object) -> bool:
    """Whether a value is a PyTensor expression, as a prior is."""
    return isinstance(value, Variable)


def described(prior: Variable, table: Tabulated) -> str:
    """A distribution with its parameters, or an expression of one by its quantiles."""
    if priors.is_distribution(prior):
        return describe(prior)
    low, median, high = table.quantile(np.array([0.05, 0.5, 0.95]))
    return f"a prior with median {median:.12g}, and 90% between {low:.12g} and {high:.12g}"
