"""Signs that the null model misleads, in which case its p-value does too."""

from collections.abc import Callable

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import LeastSquares, misfit, orthonormalize, project
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import phasors
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.graph.affine import flatten
from threesd_bayes.model.null.null import SAMPLE_SIZE
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.bayes_factor import PlanetEvidence
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.of_power import Maximum
from threesd_bayes.words import runs
from threesd_bayes.words.notice import Notice

PeakOf = Callable[[Replicates, Optimum], Array]
"""Gives the frequency (R,) of the peak of each of R fitted series."""
_FIRST, _REPLICATES = 16, 64
"""Replicates that clear most sound models, and those that any other gets: enough to give a
standard deviation to 9%."""
_SURPRISE = 4.0
"""Standard deviations from the replicates, or from the prior, at which the user is warned."""
_EXCESS = 2.0
"""The limit for scatter beyond that of training series. No fit takes it up, so all of it counts
as signal."""
_LEAST_SPREAD = np.array([0.05, 0.01])
"""Of the log scatter and the correlation. A fitted scale leaves the scatter almost no spread, and
a few per cent would not matter."""
_STEPS = np.sinh(np.linspace(-4.5, 4.5, 361))
"""Prior standard deviations from its centre, over which a prior is integrated: fine steps near the
centre, and out to 45."""
_PLAUSIBLE = 3.5
"""Standard deviations. Data that allow a value this far out in its prior do not conflict."""
_LEAST_INFORMED = 0.5
"""Of a prior's variance. Data that remove less say too little for a conflict to be measured."""


def _discrepancies(detector: Detector, optimum: Optimum, frequency: Array) -> Array:
    """The log scatter and the lag-one correlation (2, R) of the whitened residuals.

    A sinusoid at each series' peak (R,) is removed first, so that one planet is no misfit.
    """
    fit, wave = optimum.fit, phasors(detector.time, frequency[:, None])
    columns = project(fit.basis, fit.covariance.whiten(np.stack([wave.real, wave.imag], axis=1)))[1]
    left = project(orthonormalize(columns)[0], fit.innovations)[1][:, 0]
    energy = (left**2).sum(axis=1)
    scatter = np.log(energy / fit.scale / left.shape[1]) / 2
    return np.array([scatter, (left[:, 1:] * left[:, :-1]).sum(axis=1) / energy])


def _peaks(detector: Detector) -> PeakOf:
    """Finds each series' peak cheaply: any sinusoid that high takes as much from the noise."""
    test, searched = detector.statistic, detector.periodogram.searched_frequency
    if len(searched) == 1:
        return lambda batch, _: np.repeat(searched, len(batch.series))
    if isinstance(test, PlanetEvidence):
        return lambda _, optimum: test.first_candidate(optimum)
    highest = test if isinstance(test, Maximum) else Maximum(detector.periodogram)
    return lambda batch, optimum: highest(batch, optimum).frequency


def _simulated(
    generating: GeneratingModel, peak_of: PeakOf, count: int, rng: np.random.Generator
) -> Array:
    """The `_discrepancies` (2, count) of replicates of the fitted null."""
    detector, batch = generating.detector, generating.simulate(generating.best, count, rng)
    parts = []
    for block in blocks(count, detector.fit.batch):
        optimum = detector.fit(part := batch.take(block))
        parts.append(_discrepancies(detector, optimum, peak_of(part, optimum)))
    return np.hstack(parts)


def misfits(
    generating: GeneratingModel, rng: np.random.Generator, peak: float | None = None
) -> list[Notice]:
    """Compare the data with series simulated from the fitted null.

    ``peak`` is the frequency of the data's peak, if that is known.
    """
    detector, peak_of = generating.detector, _peaks(generating.detector)
    if peak is None:
        peak = peak_of(detector.completed(detector.observed, rng), detector.optimum)[0]
    seen = _discrepancies(detector, detector.optimum, np.array([peak]))[:, 0]
    limits = np.array([_SURPRISE if detector.training is None else _EXCESS, _SURPRISE])
    null = np.empty((2, 0))
    for count in (_FIRST, _REPLICATES - _FIRST):
        null = np.hstack([null, _simulated(generating, peak_of, count, rng)])
        spread = np.maximum(null.std(axis=1), _LEAST_SPREAD)
        surprise = (seen - null.mean(axis=1)) / spread
        if (np.abs(surprise) < limits / 2).all():
            return []
    odd = (np.abs(surprise) > _SURPRISE) & ((seen < null.min(axis=1)) | (seen > null.max(axis=1)))

    # A strong peak inflates the fitted noise, so that what is left beside it looks too quiet.
    whole = generating.optimum.fit
    quiet = np.log((whole.innovations**2).mean() / whole.scale[0]) / 2 - null[0].mean()
    notices: list[Notice] = []
    if detector.training is not None and surprise[0] > _EXCESS:
        notices.append(runs.BeyondTraining(np.exp(seen[0] - null[0].mean())))
    elif odd[0] and (surprise[0] > 0 or quiet < -_SURPRISE * spread[0]):
        notices.append(runs.WrongScatter(np.exp(seen[0] - null[0].mean())))
    if odd[1]:
        notices.append(runs.WrongCorrelation(seen[1], null[1].mean(), null[1].std()))
    return notices


def _loss_of_fit(detector: Detector, entry: int, value: float) -> float:
    """How much log likelihood the velocities lose if one fitted parameter takes another value."""
    points = np.repeat(detector.fitted.point[None], 2, axis=0)
    points[1, entry] = value
    offset, columns = detector.problem.design(points)
    solver = LeastSquares(detector.problem.covariance(points), columns)
    series = np.broadcast_to(detector.data.rv - offset, (2, 1, len(detector.data)))
    return float(np.diff(misfit(solver(series)))[0])


def _prior_surprise(detector: Detector, entry: int) -> float:
    """By how many standard deviations the data on one parameter disagree with its prior.

    The prior is mapped to a standard normal, so that its shape does not matter: a half-normal has
    little density in the logarithm of a small jitter, but a fair probability. If the estimate is
    then z with an error s, the prior has pulled it in by the factor 1 - s^2, and the data alone lie
    z / sqrt(1 - s^2) standard deviations out.
    """
    problem, fitted = detector.problem, detector.fitted
    value, error = fitted.point[entry], fitted.point_error[entry]
    centre, spread = problem.centre[entry], problem.spread[entry]
    if abs(value - centre) <= spread:
        return 0.0
    nodes = centre + spread * _STEPS
    points = np.repeat(fitted.point[None], len(nodes), axis=0)
    points[:, entry] = nodes
    with np.errstate(all="ignore"):  # the far ends overflow
        logs = np.nan_to_num(problem.log_prior(points), nan=-np.inf) + np.log(np.gradient(nodes))
    side = np.sign(value - centre)
    mass = special.softmax(logs)[:: int(side)]
    beyond = (np.cumsum(mass[::-1])[::-1] - mass / 2).clip(1e-300, 1 - 1e-16)
    inward = value - side * min(np.nan_to_num(error, nan=np.inf), abs(value - centre))
    outward, scores = side * nodes[:: int(side)], -special.ndtri(beyond)
    z, nearer = np.interp(side * np.array([value, inward]), outward, scores)
    surprise = float(z / np.sqrt(max(1 - (z - nearer) ** 2, _LEAST_INFORMED)))
    if z <= _PLAUSIBLE or detector.training is not None or not detector.null.gaussian:
        return surprise
    # A jitter that is fitted as zero lies far out, but a plausible one may fit just as well.
    loss = _loss_of_fit(detector, entry, side * np.interp(_PLAUSIBLE, scores, outward))
    return min(surprise, float(np.sqrt(_PLAUSIBLE**2 + 2 * max(loss, 0))))


def prior_conflicts(generating: GeneratingModel) -> list[Notice]:
    """Parameters whose estimate lies far out in their prior."""
    parameterization, fitted, names = generating.detector.parameterization, generating.fitted, []
    null, estimates = generating.null, fitted.by_name(parameterization)
    for name in parameterization.linear_shapes:
        sample = flatten(null.sample, [name], SAMPLE_SIZE)
        value, error = (np.ravel(x[name]) for x in estimates)
        gap = np.maximum(value - sample.max(axis=0), sample.min(axis=0) - value)
        if (gap > _SURPRISE * error + sample.std(axis=0)).any():
            names.append(name)

    for name in parameterization.coordinates.names:
        index = parameterization.coordinates.index([name])
        if any(_prior_surprise(generating.detector, entry) > _SURPRISE for entry in index):
            names.append(name)
    return [runs.PriorConflict(tuple(names))] if names else []
