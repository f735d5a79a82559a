"""Prior mode: the model's own priors."""

import pymc as pm

from threesd_bayes.bridge.graph import priors
from threesd_bayes.bridge.graph.batched import parents
from threesd_bayes.bridge.likelihood.moments import is_a
from threesd_bayes.bridge.model.agreement import share_without_density
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.words.models import InvalidPriorDraws
from threesd_bayes.words.notice import Notice


class Prior(Source):
    """Forward draws of the free variables, and of the deterministic ones that follow from them."""

    depends_on_data = False

    def __init__(self, generating: GeneratingModel) -> None:
        null = generating.null
        priors.require_drawable_prior(null.model, null.sample)
        super().__init__(generating)

    @property
    def notices(self) -> list[Notice]:
        null = self.generating.null
        scaled = [v for v in null.velocities.variables if null.gaussian and is_a(v, pm.Normal)]
        shares = {v.name: share_without_density(v, null.model, null.probe) for v in scaled}
        return [InvalidPriorDraws(name, share) for name, share in shares.items() if share]

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        model = self.generating.null.model
        derived = [v for v in model.deterministics if not parents([v], model.observed_RVs)]
        with priors.RANDOM_STATE_LOCK:
            values = priors.draw([*model.free_RVs, *derived], count, seeds.integer())
        return Draws.of(model, values, count)

    def fresh(self, numbers: range, seeds: Seeds) -> Draws:
        """The free variables alone, which can be drawn all at once."""
        observed, own = self.generating.detector.observed, seeds.below(numbers.start)
        (draws,) = self.draws_of_each(observed, len(numbers), own)
        return Draws.of(self.generating.null.model, draws.values or {}, len(numbers))

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        with priors.RANDOM_STATE_LOCK:
            values = priors.prior_values(
                self.generating.null.model.free_RVs, count, seeds.integer()
            )
        return [DatasetDraws(values)] * len(datasets)
