"""Posterior mode: draws from MCMC on the model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import xarray as xr

from threesd_bayes.bridge.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.chains import chain_notices, effective_size
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.weighted import weighted_posteriors
from threesd_bayes.words.notice import Notice

Groups = dict[str, xr.Dataset]

_PER_DRAW = ("sample_stats", "log_likelihood", "log_prior", "unconstrained_posterior")


@dataclass(eq=False)
class Posterior(Source):
    """The chains are thinned to the draws that are used, and kept whole beside them."""

    sample: Callable[[], Groups]
    """Gives the sampler's groups. It is called once, when they are first needed."""

    @cached_property
    def _groups(self) -> Groups:
        return self.sample()

    @cached_property
    def chains(self) -> Draws:
        """Every draw of the sampler, before thinning."""
        groups = self._groups
        alongside = {name: groups[name] for name in _PER_DRAW if name in groups}
        whole = {f"full_{n}" if n in (*alongside, "posterior") else n: x for n, x in groups.items()}
        return Draws(groups["posterior"], alongside, whole)

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        if count > len(self.chains):
            raise ValueError(
                f"draws={count} is more than the {len(self.chains)} that the posterior holds. "
                "Lower it, or sample longer."
            )
        return self.chains.thinned(count)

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

    @property
    def notices(self) -> list[Notice]:
        return chain_notices(self._groups, self.generating.needs) if self.generating.needs else []

    def effective(self, per_draw: Array, draws: Draws) -> float:
        return effective_size(per_draw.reshape(draws.shape))
