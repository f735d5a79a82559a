"""How many series splitting may test by default. No clock enters, so the seed fixes the result."""

import numpy as np

from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.tails.states import sampler_calls

_FEWEST, _MOST = 12_000, 120_000
_SECONDS = 100  # of one core, by `cost`
_PER_REPLICATE = 30  # a call that asks for few replicates wants a quick answer
_MOST_FOR_PRECISION = 50


def cost(experiment: Experiment) -> float:
    """The order of the seconds that one core takes for one series."""
    detector = experiment.detector
    points, parameters = len(detector.data), len(detector.estimator.noise_index)
    each = 1e-9 * points**3 if detector.null.is_dense else 5e-7 * points
    fit = each * (1 + parameters) * (1 + detector.training_count / 4)
    series = 1 + detector.periodogram.divisor.count
    spectrum = len(detector.periodogram.searched) * series * (2e-8 + 2e-10 * points)
    return detector.statistic.cost * fit + spectrum + 4e-5 * sampler_calls(experiment)


def default(sample: Sample, quick: bool, factor: float) -> int:
    """For one mode. ``factor`` is how much more work the precision that was asked for takes."""
    series = np.clip(_SECONDS / cost(sample.experiment), _FEWEST, _MOST)
    if quick:
        series = min(series, _PER_REPLICATE * sample.statistic.size)
    return int(series * np.clip(factor, 1, _MOST_FOR_PRECISION))
