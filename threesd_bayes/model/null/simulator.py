"""Replicates of the data, given values of the parameters (Algorithm 2, rows 7 to 15)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array, rows
from threesd_bayes.core.covariance.base import Covariance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.batched import Values, substitute
from threesd_bayes.model.graph.internals import change_dist_size, find_rng_nodes, reseed_rngs
from threesd_bayes.model.graph.priors import (
    RANDOM_STATE_LOCK,
    can_be_resized,
    interpreted,
    lineage,
    without_sampler,
)
from threesd_bayes.model.null.null import Null


class _Forward:
    """PyMC's own forward sampling of some observed variables, with latent noise drawn afresh."""

    def __init__(self, null: Null, outputs: list[Variable]) -> None:
        if lacking := without_sampler([*outputs, *lineage(outputs, null.latent)]):
            raise ValueError(
                f"{lacking[0].name!r} has no sampler, so no replicate can be simulated. Give its "
                "pm.CustomDist a dist= or random= argument."
            )
        for potential in null.model.potentials:
            if bound := set(null.parameters_of([potential])) & set(lineage(outputs, null.latent)):
                raise ValueError(
                    f"{bound.pop().name!r} is drawn afresh for each replicate, which would ignore "
                    f"the pm.Potential {potential.name!r}. Write its prior as a distribution."
                )
        for variable in lineage(outputs, null.latent):
            if variable.name in null.constrained:
                raise ValueError(
                    f"{variable.name!r} is drawn afresh for each replicate, which would ignore the "
                    "constraint of its transform=. Write its prior as a distribution."
                )
        drawn = {*outputs, *null.latent}
        given = {name: v for name, v in null.inputs.items() if v not in drawn}
        holders = {variable: variable.type() for variable in given.values()}
        graph = substitute(outputs, holders)
        needed = lineage(graph, list(holders.values()))
        self.inputs = [name for name, variable in given.items() if holders[variable] in needed]
        self.names, self.graph = [variable.name for variable in outputs], graph
        self.holders = {name: holders[given[name]] for name in self.inputs}
        # Without latent or ancillary series, all replicates of a draw come from one call.
        self._batched = False
        if len(outputs) == 1 and not null.latent and not null.ancillary and can_be_resized(graph):
            count = pt.lscalar()
            graph = [change_dist_size(graph[0], (count,), expand=True)]
            self._batched, needed = True, [*needed, count]
        self._function = interpreted(needed, graph, seed=0)
        self._rngs = find_rng_nodes(graph)

    def __call__(self, values: Values, count: int, rng: np.random.Generator) -> dict[str, Array]:
        def member(i: int) -> list[Array]:
            return [rows(values[name], slice(i, i + 1))[0] for name in self.inputs]

        with RANDOM_STATE_LOCK:
            reseed_rngs(self._rngs, int(rng.integers(2**63)))
            if self._batched:
                given = max((len(values[name]) for name in self.inputs), default=1)
                series = [self._function(*member(i), count // given)[0] for i in range(given)]
                return {self.names[0]: np.concatenate(series)}
            draws = [self._function(*member(i)) for i in range(count)]
        return {name: np.array([draw[k] for draw in draws]) for k, name in enumerate(self.names)}


class Simulator:
    """Gaussian models are simulated from their moments, in batches; any other by PyMC."""

    def __init__(self, null: Null) -> None:
        self.null = null
        series = [v for v in null.ancillary_series.values() if v in null.model.observed_RVs]
        self.exact_moments = null.gaussian
        outputs = series if self.exact_moments else [*null.velocities.variables, *series]
        self.forward = _Forward(null, outputs) if outputs else None
        forward = self.forward.inputs if self.forward else []
        self.needs = {*null.mean.inputs, *forward, *(v.name for v in null.noise)} - set(null.known)
        """The parameters that a draw must give."""

    @property
    def path(self) -> str:
        """How replicates are made, in words for the result."""
        return "gaussian (batched)" if self.exact_moments else "general (PyMC forward sampling)"

    def __call__(
        self, draw: Values, count: int, rng: np.random.Generator, training: int = 0
    ) -> Replicates:
        """``count`` replicates of one draw, or one of each of ``count`` draws.

        An extreme draw may give velocities that are not finite.
        """
        null, size = self.null, len(self.null.data)
        values: dict[str, Any] = {**null.known, **draw}
        for name, errors in null.ancillary.items():
            values[name] = values[name] + errors * rng.standard_normal((count, size))
        if self.forward is not None:
            values |= self.forward(values, count, rng)
        ancillary_series = {name: values[name] for name in null.ancillary_series}

        if self.exact_moments:
            series = null.mean(values) + noise_series(null.covariance(values), count, 1, rng)[:, 0]
            noise = (
                noise_series(null.noise_alone(values), count, training, rng) if training else None
            )
        else:
            series = null.velocities.join(values)
            noise = self._training(draw, count, training, rng) if training else None
        return Replicates(series, ancillary_series, noise)

    def _training(self, draw: Values, count: int, each: int, rng: np.random.Generator) -> Array:
        """Noise (count, each, N) from PyMC's own sampler."""
        assert self.forward is not None
        given = {**self.null.known, **draw}
        given = {name: np.repeat(x, each, axis=0) if len(x) > 1 else x for name, x in given.items()}
        series = self.null.velocities.join(self.forward(given, count * each, rng))
        return (series - self.null.mean(given)).reshape(count, each, -1)


def noise_series(covariance: Covariance, count: int, each: int, rng: np.random.Generator) -> Array:
    """Noise (count, each, N) from a batch of 1 or of ``count`` covariances."""
    return covariance.color(rng.standard_normal((count, each, covariance.variance.shape[1])))
