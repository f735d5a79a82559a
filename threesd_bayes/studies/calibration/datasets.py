"""Simulated data sets, and an experiment as it would stand had one of them been observed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from threesd_bayes.bridge.editing import observing
from threesd_bayes.bridge.estimates import Estimates, estimates
from threesd_bayes.bridge.graph import Values
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.data import RVData
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.training import centred

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class OwnDraws:
    """The draws (B, ...) of one data set, and how they were found."""

    values: dict[str, Array] | None
    """None in mode "shuffle", and while MCMC is still due."""
    method: str = ""
    pareto_k: float = np.nan
    effective_draws: float = np.nan
    doubts: tuple[str, ...] = ()


def simulate(
    experiment: Experiment, draws: Values, index: Array, rng: np.random.Generator
) -> Replicates:
    """One data set from each of the draws ``index``, with its own training and other series."""
    simulator, training = experiment.simulator, experiment.detector.training_count
    names, null, parts = sorted(simulator.needs), simulator.null, []
    if simulator.exact_moments and not null.carried:
        for block in blocks(len(index), experiment.source.estimator.fitter.batch):
            values = {name: draws[name][index[block]] for name in names}
            parts.append(simulator(values, len(block), rng, training))
        return Replicates.join(parts)
    # PyMC's forward sampling takes one draw at a time.
    for i, count in zip(*np.unique(index, return_counts=True), strict=True):
        values = {name: draws[name][i : i + 1] for name in names}
        parts.append(simulator(values, int(count), rng, training))
    return Replicates.join(parts).take(np.argsort(np.argsort(index, kind="stable")))


def completed_series(experiment: Experiment, datasets: Replicates) -> Replicates:
    """Data sets with just the other series that the detector reads; as observed, if missing."""
    null = experiment.detector.null
    given = null.known | datasets.carried
    shapes = {name: (len(datasets), *given[name].shape[1:]) for name in null.carried}
    return replace(datasets, carried={n: np.broadcast_to(given[n], s) for n, s in shapes.items()})


def _with(original: T, **attributes: Any) -> T:
    twin = object.__new__(type(original))
    vars(twin).update(vars(original), **attributes)
    return twin


def _data(data: RVData, dataset: Replicates) -> RVData:
    return _with(data, rv=dataset.series[0])


def as_observed(experiment: Experiment, dataset: Replicates) -> Experiment:
    """The experiment on one data set. It shares every graph and table, and so costs nothing.

    Its PyMC model still holds the real data: to sample that, use `rebuilt`.
    """
    data, detector = _data(experiment.data, dataset), experiment.detector
    null = _with(detector.null, data=data, known=detector.null.known | dataset.carried)
    training = None if dataset.training is None else centred(dataset.training[0])
    estimator = _with(detector.estimator, null=null)
    detector = _with(detector, data=data, training=training, null=null, estimator=estimator)
    twin = Experiment(data, experiment.model, experiment.options, None, experiment.refit_noise)
    twin.detector, twin.simulator = detector, _with(experiment.simulator, null=null)
    return twin


def own_estimates(
    experiment: Experiment, datasets: Replicates
) -> Iterator[tuple[Experiment, Estimates]]:
    """For each data set, `as_observed` and its fit. The fits are made in batches."""
    detector = experiment.detector
    for block in blocks(len(datasets), detector.estimator.fitter.batch):
        fitted = detector.fit(datasets.take(block))
        for place, member in enumerate(block):
            own, one = as_observed(experiment, datasets.take(member[None])), slice(place, place + 1)
            estimate = replace(
                fitted,
                points=fitted.points[one],
                fit=fitted.fit.take(one),
                converged=fitted.converged[one],
            )
            yield own, estimates(own.detector.estimator, estimate, own.detector.training)


def rebuilt(experiment: Experiment, dataset: Replicates) -> Experiment:
    """The experiment on one data set, with a copy of the model that observes it."""
    training = None if dataset.training is None else dataset.training[0]
    model = observing(experiment.detector.null, dataset)
    options = replace(experiment.options, training=training)
    return Experiment(_data(experiment.data, dataset), model, options)
