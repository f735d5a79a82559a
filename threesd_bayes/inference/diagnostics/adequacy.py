"""Signs that the null model misleads, in which case its p-value does too."""

import numpy as np

from threesd_bayes.bridge.affine import flatten
from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.bridge.null import SAMPLE_SIZE
from threesd_bayes.bridge.simulator import Replicates
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Diagonal
from threesd_bayes.core.linear import LeastSquares, orthonormalize, project
from threesd_bayes.core.periodograms import Whitened, highest, tiles_of_power
from threesd_bayes.core.waves import Tile, phasors
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.empirical import values_at
from threesd_bayes.inference.run import Run

_REPLICATES = 64
_SURPRISE = 4.0  # standard deviations


def doubts(run: Run) -> list[str]:
    """Warnings, each with its remedy."""
    conflicts = _prior_conflicts(run.experiment.source, run.source_estimates)
    return [*_misfits(run), *conflicts, *_absorbed_peak(run)]


def _discrepancies(detector: Detector, batch: Replicates, rng: np.random.Generator) -> Array:
    """The log scatter and the lag-one correlation (2, R) of the whitened residuals.

    Each series' highest peak is removed first, so that one planet does not count as a misfit.
    """
    fit = detector.fit(batch).fit
    index = detector.statistics(fit, batch.training, rng)[1]
    wave = phasors(detector.waves.time, detector.waves.frequency[index, None])
    columns = project(fit.basis, fit.covariance.whiten(np.stack([wave.real, wave.imag], axis=1)))[1]
    left = project(orthonormalize(columns)[0], fit.innovations)[1][:, 0]
    energy = (left**2).sum(axis=1)
    scatter = np.log(energy / fit.scale / left.shape[1]) / 2
    return np.array([scatter, (left[:, 1:] * left[:, :-1]).sum(axis=1) / energy])


def _misfits(run: Run) -> list[str]:
    """Compare the data with series simulated from the fitted null."""
    source, fitted, rng = run.experiment.source, run.source_estimates, run.seeds.rng("adequacy")
    values = values_at(source, fitted.point[None], fitted.linear[None])
    batch = run.experiment.simulator(values, _REPLICATES, rng, source.training_count)
    step = source.estimator.fitter.batch
    parts = (batch.take(slice(start, start + step)) for start in range(0, len(batch), step))
    null = np.hstack([_discrepancies(source, part, rng) for part in parts])
    seen = _discrepancies(source, source.observed, rng)[:, 0]
    # A fitted scale leaves the scatter almost no spread, and a few per cent would not matter.
    spread = np.maximum(null.std(axis=1), 0.05 * np.array([1, 0.2]))
    surprise = (seen - null.mean(axis=1)) / spread
    odd = (np.abs(surprise) > _SURPRISE) & ((seen < null.min(axis=1)) | (seen > null.max(axis=1)))

    # A strong peak inflates the fitted noise, so that what is left beside it looks too quiet.
    whole = source.fit(source.observed).fit
    quiet = np.log((whole.innovations**2).mean() / whole.scale[0]) / 2 - null[0].mean()
    messages = []
    if odd[0] and (surprise[0] > 0 or quiet < -_SURPRISE * spread[0]):
        messages.append(
            "The null model cannot reproduce the scatter of the data, which is "
            f"{np.exp(seen[0] - null[0].mean()):.2g} times that of its replicates. Free the "
            "jitter, widen its prior, or check the error bars."
        )
    if odd[1]:
        messages.append(
            "The null model cannot reproduce the correlation of the data: beside the highest peak, "
            f"neighbouring whitened residuals correlate at {seen[1]:.2f}, against "
            f"{null[1].mean():.2f} +- {null[1].std():.2f} in its replicates. The p-value may be "
            "far too small. Add a coloured noise, such as noise.Exponential(), or more planets."
        )
    return messages


def _prior_conflicts(detector: Detector, fitted: Estimates) -> list[str]:
    """Parameters whose estimate lies far out in their prior."""
    estimator, null, names = detector.estimator, detector.null, []
    problem = estimator.problem
    for name in estimator.linear_shapes:
        sample = flatten(null.sample, [name], SAMPLE_SIZE)
        value, error = (np.ravel(x[name]) for x in fitted.by_name(estimator))
        gap = np.maximum(value - sample.max(axis=0), sample.min(axis=0) - value)
        if (gap > _SURPRISE * error + sample.std(axis=0)).any():
            names.append(name)

    here = problem.log_prior(fitted.point[None])[0]
    for name in estimator.coordinates.names:
        index = estimator.coordinates.index([name])
        moved = np.repeat(fitted.point[None], len(index), axis=0)
        moved[np.arange(len(index)), index] = problem.centre[index]
        # The prior has pulled the estimate toward itself, by the share of the variance it kept.
        informed = np.maximum(1 - (fitted.point_error[index] / problem.spread[index]) ** 2, 0.25)
        if (2 * (problem.log_prior(moved) - here) / informed > _SURPRISE**2).any():
            names.append(name)
    if not names:
        return []
    return [
        f"The prior of {', '.join(map(repr, names))} conflicts with the data: the estimate lies "
        "far in its tail. Check its units, or widen it."
    ]


def _sets_a_resonance(run: Run, name: str, frequency: float) -> bool:
    """Whether the fitted noise peaks at this frequency, and lower if this parameter is raised."""
    detector = run.experiment.detector
    fitted = {n: np.asarray(x)[None] for n, x in run.observation.detection.parameters.items()}
    raised = fitted[name] + 0.15 if "log" in name else fitted[name] * 1.16
    sides = np.array([np.linspace(0.6, 0.85, 16), np.linspace(1.15, 1.4, 16)])
    tile = Tile(detector.waves.time, frequency * np.append(sides, [0.86, 1]))
    here, there = (
        detector.null.covariance(detector.null.known | values).gram(tile, False)[0, ::2].sum(axis=0)
        for values in (fitted, fitted | {name: raised})
    )
    peaked = here[-1] > 2 * np.median(here[:-2].reshape(2, -1), axis=1).max()
    return bool(peaked and there[-2] > here[-2] and there[-1] < 0.9 * here[-1])


def _absorbed_peak(run: Run) -> list[str]:
    """A noise parameter that equals the period of the highest peak, with or without that noise."""
    detector, found = run.experiment.detector, run.observation.detection
    estimator, data = detector.estimator, detector.data
    if estimator.is_white or detector.training is not None:
        return []
    offset, columns = estimator.problem.design(run.observation.estimate.points)
    white = LeastSquares(Diagonal(np.ones((1, len(data)))), columns)(data.rv - offset)
    tiles = tiles_of_power(Whitened(), white, detector.waves, None, False)
    raw = float(found.frequency[highest(tiles, detector.searched)[1][0]])
    for variable in detector.null.noise:
        value = found.parameters[variable.name]
        if np.size(value) > 1 or not 0 < abs(float(np.ravel(value)[0])) < 1e6:
            continue
        period = float(np.ravel(value)[0])
        period = float(np.exp(min(period, 20))) if "log" in variable.name else period
        for peak in (found.peak_frequency, raw):
            reach = max(1 / np.ptp(data.time), 0.03 * peak)
            near = min(abs(1 / period - peak), abs(2 / period - peak)) < reach
            if near and _sets_a_resonance(run, variable.name, peak):
                return [
                    f"The periodic noise has settled on the peak at {1 / peak:.4g} d "
                    f"({variable.name!r} gives {period:.4g} d), and may have absorbed a planet. "
                    "Unless the star rotates at that period, narrow the prior to exclude it."
                ]
    return []
