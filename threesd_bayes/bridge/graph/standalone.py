"""The draws and the density of a prior that belongs to no model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.bridge.graph import priors
from threesd_bayes.bridge.graph.batched import evaluate, substitute
from threesd_bayes.core.arrays import Array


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
