"""Posterior mode: draws from MCMC on the model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.chains import chain_notices, effective_size
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.labelling import model_draws
from threesd_bayes.sources.weighted import weighted_posteriors
from threesd_bayes.words.notice import Notice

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
