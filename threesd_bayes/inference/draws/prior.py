"""Prior mode: the model's own priors."""

import pymc as pm

from threesd_bayes.bridge import priors
from threesd_bayes.bridge.graph import parents
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.seeds import Seeds


def prior_draws(model: pm.Model, count: int, seeds: Seeds) -> Draws:
    """Forward draws of the free variables, and of the deterministic ones that follow from them."""
    derived = [v for v in model.deterministics if not parents([v], model.observed_RVs)]
    return Draws.of(model, priors.draw([*model.free_RVs, *derived], count, seeds.integer()), count)
