"""Posterior mode: draws from MCMC on the model, or for many data sets by cheaper means.

First one pool of prior draws is reweighted. A data set that fails gets importance sampling around
its own fit, and one that fails again, or whose fit has aliases, gets MCMC.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from threesd_bayes.compat import pareto_k
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.importance import Weighted
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK, prior_values
from threesd_bayes.montecarlo.sources.base import DatasetDraws, Draws, Source
from threesd_bayes.montecarlo.sources.chains import chain_notices, effective_size
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.labelling import model_draws
from threesd_bayes.montecarlo.sources.targets import (
    Target,
    joint_target,
    marginal_of,
    marginal_target,
)
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words.notice import Notice

REWEIGHTED, IMPORTANCE, MCMC = "reweighted", "importance sampling", "MCMC"

_SMALLEST_POOL, _LARGEST_POOL = 512, 8192
"""The pool doubles with each parameter, until fitting a proposal to each data set is cheaper."""
_ROUNDS = 14
"""Of adapting a proposal, before a data set is left to MCMC."""
_HIGHEST_K = 0.7
"""The Pareto shape above which importance sampling is unreliable (Vehtari et al. 2024)."""
_FEWEST_DRAWS = 50
"""The fewest effective draws to rely on: half of the 100 that `significance` takes by default."""


def is_reliable(found: Weighted) -> bool:
    """Whether the weighted points may stand for their target."""
    return found.effective_draws >= _FEWEST_DRAWS and pareto_k(found.weights) < _HIGHEST_K


def _prior_pool(detector: Detector, seeds: Seeds) -> Array:
    """Prior draws (M, D) of the non-linear parameters."""
    coordinates, inputs = detector.parameterization.coordinates, detector.null.inputs
    count = min(_SMALLEST_POOL * 2 ** detector.problem.draws.shape[1], _LARGEST_POOL)
    with RANDOM_STATE_LOCK:
        values = prior_values([inputs[name] for name in coordinates.names], count, seeds.integer())
    return coordinates.points(values, count)


def _around_fit(target: Target | None, count: int, rng: np.random.Generator) -> DatasetDraws:
    if target is None or target.has_rival_peaks():
        return DatasetDraws(None, MCMC)
    if not is_reliable(found := target.proposal().learn(is_reliable, _ROUNDS, rng)):
        return DatasetDraws(None, MCMC)
    values = target.values(found.resampled(count, rng), rng)
    return DatasetDraws(values, IMPORTANCE, pareto_k(found.weights), found.effective_draws)


def weighted_posteriors(
    generating: GeneratingModel, datasets: Replicates, count: int, seeds: Seeds
) -> list[DatasetDraws]:
    """``count`` draws for each data set, or the mark that it needs MCMC."""
    rng, marginal = seeds.rng(), marginal_of(generating.detector)
    if marginal is None:
        return [
            _around_fit(joint_target(x), count, rng) for x in generating.observing_each(datasets)
        ]

    pool, draws = _prior_pool(generating.detector, seeds.below("pool")), {}
    for i, logs in enumerate(marginal.log_likelihood(pool, datasets).T):
        if is_reliable(found := Weighted.of(pool, logs)):
            values = marginal.values(found.resampled(count, rng), datasets.series[i], rng)
            draws[i] = DatasetDraws(
                values, REWEIGHTED, pareto_k(found.weights), found.effective_draws
            )
    failed = np.setdiff1d(np.arange(len(datasets)), list(draws))
    for i, own in zip(
        failed.tolist(), generating.observing_each(datasets.take(failed)), strict=True
    ):
        draws[i] = _around_fit(marginal_target(marginal, own), count, rng)
    return [draws[i] for i in range(len(datasets))]


Groups = dict[str, xr.Dataset]

_CHECKED = 12
"""Elements of the parameters whose effective sample size is found. Each takes milliseconds."""


@dataclass(eq=False)
class Posterior(Source):
    """The replicates come from evenly spaced draws of the chains, which a result stores whole."""

    sample: Callable[[], Groups]
    """Gives the sampler's groups. It is called once, when they are first needed."""

    @cached_property
    def _groups(self) -> Groups:
        return self.sample()

    @cached_property
    def chains(self) -> Draws:
        """Every draw of the sampler, before thinning, in the model's order."""
        posterior = model_draws(self.generating.null, self._groups["posterior"])
        chain, draw = xr.broadcast(posterior["chain"], posterior["draw"])
        origin = xr.Dataset({"posterior_chain": chain, "posterior_draw": draw})
        return Draws(posterior, origin, self._groups)

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        if count > len(self.chains):
            raise ValueError(
                f"draws={count} is more than the {len(self.chains)} that the posterior holds. "
                "Lower it, or sample longer."
            )
        return self.chains.thinned(count)

    def fresh(self, numbers: range, seeds: Seeds) -> Draws:
        """The draws of all chains in a random order, which starts over when they run out."""
        if not self.generating.null.model.free_RVs:
            return super().fresh(numbers, seeds)
        order = seeds.rng().permutation(len(self.chains))
        return self.chains.pooled(order[np.array(numbers) % len(order)])

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        with RANDOM_STATE_LOCK:
            _ = self.generating.null.joint  # built here once, for every data set to share
        return weighted_posteriors(self.generating, datasets, count, seeds)

    def __getstate__(self) -> dict[str, GeneratingModel]:
        """Another process gets no sampler: all that it is asked for is `draws_of_each`."""
        return {"generating": self.generating}

    @property
    def available(self) -> float:
        return len(self.chains) if self.generating.null.model.free_RVs else super().available

    @cached_property
    def independent(self) -> float:
        """The least effective sample size among the parameters, those of the noise first."""
        null, needs = self.generating.null, self.generating.needs
        if not needs:
            return super().independent
        linear, chains = {variable.name for variable in null.linear}, self.chains
        names = sorted(needs, key=lambda name: (name in linear, name))
        columns = np.hstack([chains.values[name].reshape(len(chains), -1) for name in names])
        return min(self.effective(column, chains) for column in columns.T[:_CHECKED])

    @property
    def notices(self) -> list[Notice]:
        return chain_notices(self._groups, self.generating.needs) if self.generating.needs else []

    def effective(self, per_draw: Array, draws: Draws) -> float:
        return effective_size(per_draw.reshape(draws.shape))

    def effective_in_turn(self, per_draw: Array, parts: Sequence[Draws]) -> float:
        """The autocorrelation shows once the values are back in the order of the chains."""
        origins = [Draws(part.origin).values for part in parts if part.origin is not None]
        if not origins:
            return super().effective_in_turn(per_draw, parts)
        draw, chain = (
            np.concatenate([origin[name] for origin in origins])[: len(per_draw)]
            for name in ("posterior_draw", "posterior_chain")
        )
        return effective_size(per_draw[np.lexsort((draw, chain))][None])
