"""Prior mode: the model's own priors."""

from threesd_bayes.bridge.graph import priors
from threesd_bayes.bridge.graph.batched import parents
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel


class Prior(Source):
    """Forward draws of the free variables, and of the deterministic ones that follow from them."""

    depends_on_data = False

    def __init__(self, generating: GeneratingModel) -> None:
        priors.require_drawable_prior(generating.null.model)
        super().__init__(generating)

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
