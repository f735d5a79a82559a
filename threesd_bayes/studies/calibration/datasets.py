"""Simulated data sets, and the model as it would stand had one of them been observed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from threesd_bayes.bridge.graph.batched import Values
from threesd_bayes.bridge.model.editing import observing
from threesd_bayes.core.arrays import Array, blocks, centred
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class OwnDraws:
    """The draws (B, ...) of one data set, and how they were found."""

    values: dict[str, Array] | None
    """None while MCMC is still due."""
    method: str = ""
    pareto_k: float = np.nan
    effective_draws: float = np.nan


def simulate(
    generating: GeneratingModel, draws: Values, index: Array, rng: np.random.Generator
) -> Replicates:
    """One data set from each of the draws ``index``, with its own training and other series."""
    parts = []
    for block in blocks(len(index), generating.detector.parameterization.optimizer.batch):
        values = {name: draws[name][index[block]] for name in generating.needs}
        parts.append(generating.simulate(values, len(block), rng))
    return Replicates.join(parts)


def completed_series(detector: Detector, datasets: Replicates) -> Replicates:
    """Data sets with just the other series that the detector reads; as observed, if missing."""
    null = detector.null
    given = null.known | datasets.ancillary_series
    shapes = {name: (len(datasets), *given[name].shape[1:]) for name in null.ancillary_series}
    return replace(
        datasets, ancillary_series={n: np.broadcast_to(given[n], s) for n, s in shapes.items()}
    )


def _with(original: T, **attributes: Any) -> T:
    twin = object.__new__(type(original))
    vars(twin).update(vars(original), **attributes)
    return twin


def as_observed(generating: GeneratingModel, dataset: Replicates) -> GeneratingModel:
    """The model on one data set. It shares every graph and table, and so costs nothing.

    Its PyMC model still holds the real data: to sample that, use `rebuilt`.
    """
    detector, data = generating.detector, _with(generating.detector.data, rv=dataset.series[0])
    null = _with(detector.null, data=data, known=detector.null.known | dataset.ancillary_series)
    training = None if dataset.training is None else centred(dataset.training[0])
    parameterization = _with(detector.parameterization, null=null)
    parts = {
        "null": null,
        "parameterization": parameterization,
        "fit": replace(detector.fit, parameterization=parameterization),
    }
    twin = type(generating)(_with(detector, data=data, training=training, **parts))
    twin.simulator = _with(generating.simulator, null=null)
    return twin


def each_observed(generating: GeneratingModel, datasets: Replicates) -> Iterator[GeneratingModel]:
    """`as_observed` for each data set, with its fit. The fits are made in batches."""
    for block in blocks(len(datasets), generating.detector.fit.batch):
        fitted = generating.detector.fit(datasets.take(block))
        for place, member in enumerate(block):
            own, one = as_observed(generating, datasets.take(member[None])), slice(place, place + 1)
            arrays = {n: x[one] for n, x in vars(fitted).items() if isinstance(x, np.ndarray)}
            own.optimum = replace(fitted, fit=fitted.fit.take(one), **arrays)
            yield own


def rebuilt(detector: Detector, dataset: Replicates) -> GeneratingModel:
    """The same as `as_observed`, with a copy of the model that observes the data set."""
    training = None if dataset.training is None else dataset.training[0]
    data, model = _with(detector.data, rv=dataset.series[0]), observing(detector.null, dataset)
    return GeneratingModel(Detector(data, model, **detector.options | {"training": training}))
