"""Prior mode: the model's own priors."""

from collections.abc import Callable
from functools import partial

import numpy as np

from threesd_bayes.bridge.graph import priors
from threesd_bayes.bridge.graph.batched import parents
from threesd_bayes.bridge.model.domain import Domain
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.sources.base import Source
from threesd_bayes.sources.draws import DatasetDraws, Draws
from threesd_bayes.sources.generating import GeneratingModel

_LEAST_SHARE = 0.05
"""Of a prior that must lie in the likelihood's domain. With less, most of the time would go into
draws that are thrown away, and the prior is surely not the one that was meant."""
_FEWEST_REDRAWN = 16
"""Draws made at once to replace some: setting up a draw takes far longer than making it."""


class Prior(Source):
    """Forward draws of the free variables, and of the deterministic ones that follow from them.

    Draws that the likelihood does not allow, such as a negative scale, are replaced by others.
    """

    depends_on_data = False

    def __init__(self, generating: GeneratingModel) -> None:
        null = generating.null
        priors.require_drawable_prior(null.model, null.sample)
        super().__init__(generating)
        with priors.RANDOM_STATE_LOCK:
            self._inside = Domain(null)
        share = self._inside(null.sample, priors.SAMPLE_SIZE).mean()
        if share < _LEAST_SHARE:
            names = ", ".join(repr(variable.name) for variable in null.velocities.variables)
            raise ValueError(
                f"In {1 - share:.0%} of the prior's draws, {names} has parameters that PyMC does "
                "not allow, such as a negative scale. Give each scale a positive prior."
            )
        self.is_cut = bool(share < 1)
        """Whether enough draws are replaced that the priors as written cannot stand for these."""

    def _allowed(
        self, draw: Callable[[int, int], dict[str, Array]], count: int, seeds: Seeds
    ) -> dict[str, Array]:
        """``count`` draws inside the domain. ``draw`` takes a number of draws and a seed."""
        parts, size, missing = [], count, count
        while missing > 0:
            with priors.RANDOM_STATE_LOCK:
                values = draw(size, seeds.integer())
            inside = self._inside(values, size)
            parts.append({name: x[inside] for name, x in values.items()})
            missing -= int(inside.sum())
            size, seeds = max(2 * missing, _FEWEST_REDRAWN), seeds.below("again")
        return {name: np.concatenate([x[name] for x in parts])[:count] for name in values}

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        model = self.generating.null.model
        derived = [v for v in model.deterministics if not parents([v], model.observed_RVs)]
        values = self._allowed(partial(priors.draw, [*model.free_RVs, *derived]), count, seeds)
        return Draws.of(model, values, count)

    def fresh(self, numbers: range, seeds: Seeds) -> Draws:
        """The free variables alone, which can be drawn all at once."""
        observed, own = self.generating.detector.observed, seeds.below(numbers.start)
        (draws,) = self.draws_of_each(observed, len(numbers), own)
        return Draws.of(self.generating.null.model, draws.values or {}, len(numbers))

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        draw = partial(priors.prior_values, self.generating.null.model.free_RVs)
        return [DatasetDraws(self._allowed(draw, count, seeds))] * len(datasets)
