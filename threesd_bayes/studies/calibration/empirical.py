"""The draws of empirical mode for each of many data sets."""

import numpy as np

from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.inference.draws.empirical import Spread, empirical_draws, values_at
from threesd_bayes.inference.experiment import Experiment
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.studies.calibration.datasets import OwnDraws, blocks, own_estimates


def _bootstraps(
    experiment: Experiment,
    fits: list[tuple[Experiment, Estimates]],
    count: int,
    rng: np.random.Generator,
) -> list[Array | None]:
    """Rows 3 and 4 for several data sets in one fit, which is much faster than one by one."""
    detector, estimator = experiment.detector, experiment.detector.estimator
    together = estimator.fitter.batch // count
    needed = not estimator.is_white and len(estimator.noise_index)
    if not needed or not together or detector.training is not None:
        return [None] * len(fits)
    points: list[Array | None] = []
    for block in blocks(len(fits), together):
        batches = [
            own.simulator(values_at(detector, fitted.point[None], fitted.linear[None]), count, rng)
            for own, fitted in (fits[i] for i in block)
        ]
        points += np.split(estimator.points(detector.fit(Replicates.join(batches))), len(block))
    return points


def own_draws(
    experiment: Experiment, datasets: Replicates, spread: Spread, count: int, seeds: Seeds
) -> list[OwnDraws]:
    """``count`` draws around each data set's own estimates."""
    fits = list(own_estimates(experiment, datasets))
    bootstraps = _bootstraps(experiment, fits, count, seeds.rng("bootstrap"))
    draws = (
        empirical_draws(own.detector, own.simulator, fitted, spread, count, seeds.below(i), points)
        for i, ((own, fitted), points) in enumerate(zip(fits, bootstraps, strict=True))
    )
    return [OwnDraws(each.values) for each in draws]
