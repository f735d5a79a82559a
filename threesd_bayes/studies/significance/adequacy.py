"""Signs that the null model misleads, in which case its p-value does too."""

import numpy as np

from threesd_bayes.bridge.graph.affine import flatten
from threesd_bayes.bridge.model.null import SAMPLE_SIZE
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LeastSquares, orthonormalize, project
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.kernels.trig import Tile, phasors
from threesd_bayes.core.periodogram.power import Whitened, highest, tiles_of_power
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.statistics.detection import Observation
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words import runs
from threesd_bayes.words.notice import Notice

_REPLICATES = 64
_SURPRISE = 4.0  # standard deviations
_EXCESS = 2.0  # the same, over training series: no fit takes it up, so all of it counts as signal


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


def misfits(
    generating: GeneratingModel, rng: np.random.Generator, peak: float | None = None
) -> list[Notice]:
    """Compare the data with series simulated from the fitted null.

    ``peak`` is the frequency that the model's own test found in the data, if that is known.
    """
    detector, batch = generating.detector, generating.simulate(generating.best, _REPLICATES, rng)
    parts = []
    for block in blocks(len(batch), detector.fit.batch):
        optimum = detector.fit(part := batch.take(block))
        parts.append(_discrepancies(detector, optimum, detector.statistic(part, optimum).frequency))
    if peak is None:
        data = detector.completed(detector.observed, rng)
        peak = detector.statistic(data, detector.optimum).frequency[0]
    null, seen = (
        np.hstack(parts),
        _discrepancies(detector, detector.optimum, np.array([peak]))[:, 0],
    )
    # A fitted scale leaves the scatter almost no spread, and a few per cent would not matter.
    spread = np.maximum(null.std(axis=1), 0.05 * np.array([1, 0.2]))
    surprise = (seen - null.mean(axis=1)) / spread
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


def prior_conflicts(generating: GeneratingModel) -> list[Notice]:
    """Parameters whose estimate lies far out in their prior."""
    parameterization, fitted, names = generating.detector.parameterization, generating.fitted, []
    null, problem = parameterization.null, parameterization.problem
    for name in parameterization.linear_shapes:
        sample = flatten(null.sample, [name], SAMPLE_SIZE)
        value, error = (np.ravel(x[name]) for x in fitted.by_name(parameterization))
        gap = np.maximum(value - sample.max(axis=0), sample.min(axis=0) - value)
        if (gap > _SURPRISE * error + sample.std(axis=0)).any():
            names.append(name)

    here = problem.log_prior(fitted.point[None])[0]
    for name in parameterization.coordinates.names:
        index = parameterization.coordinates.index([name])
        moved = np.repeat(fitted.point[None], len(index), axis=0)
        moved[np.arange(len(index)), index] = problem.centre[index]
        # The prior has pulled the estimate toward itself, by the share of the variance it kept.
        informed = np.maximum(1 - (fitted.point_error[index] / problem.spread[index]) ** 2, 0.25)
        if (2 * (problem.log_prior(moved) - here) / informed > _SURPRISE**2).any():
            names.append(name)
    return [runs.PriorConflict(tuple(names))] if names else []


def _resonance_setter(detector: Detector, fitted: dict[str, Array], peak: float) -> str | None:
    """If the fitted noise peaks at this frequency, a parameter that moves it; found by trial."""
    null, sides = detector.null, np.array([np.linspace(0.6, 0.85, 16), np.linspace(1.15, 1.4, 16)])
    tile = Tile(detector.time, peak * np.append(sides, [0.86, 1]))

    def spectrum(change: dict[str, Array]) -> Array:
        """The variance of a sinusoid's amplitude: unlike the power, it is free of leakage."""
        with np.errstate(all="ignore"):  # a trial may leave the model's domain
            covariance = null.covariance(null.known | fitted | change)
            return 1 / covariance.gram(tile, True)[0, ::2].sum(axis=0)

    here = spectrum({})
    if here[-1] <= 1.5 * np.median(here[:-2].reshape(2, -1), axis=1).max():
        return None
    moves = {}
    for name in (v.name for v in null.noise if np.size(fitted.get(v.name, ())) == 1):
        # It may be a period, a frequency, or the logarithm of either.
        value = fitted[name]
        for moved in (value * 1.16, value / 1.16, value + 0.15, value - 0.15):
            beside, on = spectrum({name: moved})[-2:] / here[-2:]
            if beside > 1 and on < 0.9:
                moves[beside / on] = name
    return moves[max(moves)] if moves else None


def absorbed_peak(detector: Detector, observation: Observation) -> list[Notice]:
    """A resonance of the noise that sits on the highest peak, with or without that noise."""
    periodogram, found = detector.periodogram, observation.detection
    if detector.is_white or detector.training is not None or detector.statistic.refits_noise:
        return []
    offset, columns = detector.problem.design(observation.optimum.points)
    white = LeastSquares(Diagonal(np.ones((1, len(detector.data)))), columns)
    tiles = tiles_of_power(
        Whitened(), white(detector.data.rv - offset), periodogram.waves, None, False
    )
    raw = float(found.frequency[highest(tiles, periodogram.searched)[1][0]])
    fitted = {name: np.asarray(x)[None] for name, x in found.parameters.items()}
    for peak in (found.peak_frequency, raw):
        if name := _resonance_setter(detector, fitted, peak):
            return [runs.AbsorbedPeak(1 / peak, name, fitted[name].item())]
    return []
