"""The likelihood ratio: the noise is refitted beside each candidate, so it cannot swallow one."""

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.grid import PEAK_REACH, SAME_PEAK, summit_above
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets.likelihood_ratio import Ratio
from threesd_bayes.statistics.base import DataPeak, Peaks
from threesd_bayes.statistics.periodogram import Periodogram
from threesd_bayes.statistics.refitting import Refitting, divisor_for


class LikelihoodRatio(Refitting):
    """The largest gain in log probability from a sinusoid, its frequency refined off the grid."""

    title = "The likelihood ratio"
    by_octave = False

    def __init__(self, periodogram: Periodogram) -> None:
        super().__init__(periodogram)
        self.ratio = Ratio(self.noises, periodogram.waves, periodogram.searched, self.by_octave)

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        best = self.ratio(batch.series[:, None], optimum)
        return Peaks(best.gain, best.frequency)

    def of_the_data(
        self,
        batch: Replicates,
        optimum: Optimum,
        power: Array,
        expected_power: Array,
        peak: float | None = None,
    ) -> DataPeak:
        """The statistic, and a divisor that turns the power into the gain at each peak tried."""
        series, frequency = batch.series[:, None], self.periodogram.frequency
        best = self.ratio(series, optimum)
        tried = self.ratio.gains(series, optimum, self.ratio.nominated(optimum))
        unearned = np.max(tried.gain + self.ratio.weight(tried.frequency)) - best.gain[0]
        top = best.gain - self.ratio.weight(best.frequency)
        heights = np.append(tried.gain - max(unearned, 0), top)
        gain = self.raised(power, heights, [*tried.frequency, *best.frequency])
        gain = np.minimum(gain + self.ratio.weight(frequency), best.gain[0])
        whole = DataPeak(Peaks(best.gain, best.frequency), divisor_for(power, gain))
        if peak is None:
            return whole

        searched, span = (
            np.flatnonzero(self.periodogram.searched),
            np.ptp(self.periodogram.waves.time),
        )
        summit = searched[summit_above(frequency[searched], gain[searched], SAME_PEAK / span)]
        node = summit[self.periodogram.highest_near(gain[searched], peak)]
        if abs(frequency[node] - best.frequency[0]) * span < PEAK_REACH:
            return whole
        own = self.ratio.gains(series, optimum, self.ratio.at(np.array([node])))
        own_gain = own.gain - max(unearned, 0)
        statistic = np.minimum(own_gain + self.ratio.weight(own.frequency), best.gain)
        gain = np.maximum(gain, self.raised(0 * power, statistic, own.frequency))
        others = np.setdiff1d(summit[gain[summit] > statistic[0]], node)
        higher = frequency[others[np.argsort(-gain[others])]]
        return DataPeak(Peaks(statistic, own.frequency), divisor_for(power, gain), None, (*higher,))


class LikelihoodRatioByOctave(LikelihoodRatio):
    """The likelihood ratio plus the log of the period in days: all octaves are alike."""

    by_octave = True
