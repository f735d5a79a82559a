"""Prior mode: the model's own priors."""

from threesd_bayes.bridge import priors
from threesd_bayes.bridge.graph import parents
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.origin import Origin


class Prior(Source):
    """Forward draws of the free variables, and of the deterministic ones that follow from them."""

    def __init__(self, origin: Origin) -> None:
        priors.require_drawable_prior(origin.detector.null.model)
        super().__init__(origin)

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        model = self.origin.detector.null.model
        derived = [v for v in model.deterministics if not parents([v], model.observed_RVs)]
        with priors.RANDOM_STATE_LOCK:
            values = priors.draw([*model.free_RVs, *derived], count, seeds.integer())
        return Draws.of(model, values, count)
