"""The likelihood ratio: the noise is refitted beside each candidate, so it cannot swallow one."""

import numpy as np

from threesd_bayes.bridge.model.parameterization import Parameterization
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.noise_starts import Restarts, RotationParameter
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.power import Whitened
from threesd_bayes.core.periodogram.window import window
from threesd_bayes.core.planet.likelihood_ratio import Ratio
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.base import DataPeak, Peaks, Statistic
from threesd_bayes.statistics.divisors import Divisor
from threesd_bayes.statistics.periodogram import Periodogram

_STEPS = np.linspace(-4, 4, 33)
"""Prior standard deviations at which a parameter is tried: all of its prior, in quarter steps."""
_LEAST_GAIN = 1e-6
"""The stored divisor is the power over the gain, so the gain is kept above zero."""


def _rotations(parameterization: Parameterization) -> list[RotationParameter]:
    """The parameters of the noise alone that move a rotation period; found by trial."""
    problem, found = parameterization.problem, []
    for entry in np.setdiff1d(problem.noise_index, problem.mean_index):
        points = problem.centred([entry], problem.centre[entry] + problem.spread[entry] * _STEPS)
        periods = parameterization.null.rotation_periods(
            parameterization.coordinates.values(points)
        )
        if len(moved := periods.T[np.ptp(periods, axis=0) > 0]):
            found.append(RotationParameter(entry, points[:, entry], moved[0]))
    return found


class LikelihoodRatio(Statistic):
    """The largest gain in log probability from a sinusoid, its frequency refined off the grid."""

    cost = 8
    refits_noise = True
    by_octave = False

    def __init__(self, periodogram: Periodogram) -> None:
        if not isinstance(periodogram.kind, Whitened):
            raise ValueError(
                "The likelihood ratio compares whole fits, and the whitened periodogram is its "
                "part. Leave periodogram= at its default, or use test='max'."
            )
        if type(periodogram.divisor) is not Divisor:
            raise ValueError(
                "The likelihood ratio learns the noise from the velocities and has no divisor, so "
                "it takes neither training= nor standardize=. Remove that, or use test='max'."
            )
        self.periodogram, parameterization = periodogram, periodogram.parameterization
        restarts = Restarts(parameterization.problem, _rotations(parameterization))
        waves, searched = periodogram.waves, periodogram.searched
        self.ratio = Ratio(parameterization.optimizer, waves, searched, restarts, self.by_octave)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        best = self.ratio(batch.series[:, None], optimum)
        return Peaks(best.gain, best.frequency)

    def of_the_data(
        self, batch: Replicates, optimum: Optimum, power: Array, expected_power: Array
    ) -> DataPeak:
        """The statistic, and a divisor that turns the power into the gain at each peak tried.

        Elsewhere the ratio is the power under the null's noise, which the gain can only exceed.
        """
        series, frequency = batch.series[:, None], self.periodogram.frequency
        best = self.ratio(series, optimum)
        tried = self.ratio.gains(series, optimum, self.ratio.nominated(optimum))
        unearned = np.max(tried.gain + self.ratio.weight(tried.frequency)) - best.gain[0]
        top = best.gain - self.ratio.weight(best.frequency)
        heights = np.append(tried.gain - max(unearned, 0), top)
        gain, time = power.copy(), self.periodogram.waves.time
        for height, centre in zip(heights, [*tried.frequency, *best.frequency], strict=True):
            near = np.abs(frequency - centre) <= 1 / np.ptp(time)
            shape = window(time, frequency[near] - centre) ** 2
            gain[near] = np.maximum(gain[near], height * shape / shape.max())
        gain = np.minimum(gain + self.ratio.weight(frequency), best.gain[0]).clip(_LEAST_GAIN)
        return DataPeak(Peaks(best.gain, best.frequency), np.where(power > 0, power / gain, 1))


class LikelihoodRatioByOctave(LikelihoodRatio):
    """The likelihood ratio plus the log of the period in days: all octaves are alike."""

    by_octave = True
