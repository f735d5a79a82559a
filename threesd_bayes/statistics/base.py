"""What a test statistic is."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.periodogram.grid import SAME_PEAK, summit_above
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets.sets_posterior import SetProbabilities
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.statistics.periodogram import Periodogram
from threesd_bayes.words.notice import OptionError


class Peaks(NamedTuple):
    """The outcome of Algorithm 1 for R series."""

    statistic: Array
    """(R,): large where there is a signal."""
    frequency: Array
    """(R,): of the signal, in cycles per day."""

    @classmethod
    def join(cls, parts: Iterable[tuple[Array, Array]]) -> "Peaks":
        """One batch of several."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def checked(self) -> "Peaks":
        """The same peaks. A statistic that is not a number must never be counted, so it raises."""
        if failed := (~np.isfinite(self.statistic)).sum():
            raise ValueError(
                f"The test gave no finite statistic for {failed} of {len(self.statistic)} series. "
                "Narrow the priors, so that the covariance stays positive definite, and check any "
                "periodogram or test of your own."
            )
        return self


class BestOrbit(NamedTuple):
    """The most probable orbit in the observed data."""

    fit: SystemFit
    """Of a system of that one planet, with its aliases."""
    probability: float
    """The share of the evidence for a planet that lies at its period."""
    outliers: Array
    """The indices of the points that the more probable hypothesis sets aside."""
    log_bayes_factor: float
    """Of one planet against none."""
    sets: SetProbabilities | None = None
    """If the test weighs sets of planets."""


class DataPeak(NamedTuple):
    """The outcome of a test on the observed data, with what a result stores beside it."""

    peaks: Peaks
    """Of a batch of one."""
    expected_power: Array
    """(F,): the divisor of the power, such that their ratio shows what the test saw."""
    planet: BestOrbit | None = None
    """Only from the Bayes factor."""
    higher: tuple[float, ...] = ()
    """If a peak was named, the frequencies of those that outrank it, the highest first."""


class Statistic(Protocol):
    """A deterministic function of each series and its fit. Pass a subclass as ``test=``."""

    periodogram: Periodogram
    cost: ClassVar[int] = 1
    """Roughly how many fits of the null model one series takes. Work is cut finer by it."""
    refits_noise: ClassVar[bool] = False
    """Whether it fits the noise again beside a signal, so that the noise cannot absorb that."""
    sets_outliers_aside: ClassVar[bool] = False

    def __init__(self, periodogram: Periodogram) -> None:
        self.periodogram = periodogram

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        """The statistic and the peak of R series, given the null model's fit to each."""
        ...

    def near(self, level: float) -> "Statistic":
        """A statistic that reaches ``level`` for just the same series as this one.

        It serves where replicates are only counted, and may be rough far from the level.
        """
        return self

    def claiming(self) -> "Statistic":
        """The same statistic, whose frequency is NaN where a search would accept no period."""
        return self

    def of_the_data(
        self,
        batch: Replicates,
        optimum: Optimum,
        power: Array,
        expected_power: Array,
        peak: float | None = None,
    ) -> DataPeak:
        """Test the one observed series, whose periodogram (F,) and divisor (F,) are given.

        With the frequency of a ``peak``, higher peaks get no credit. The statistic is then at most
        that of the whole series, so that comparing it with whole replicates is safe.
        """
        whole = self(batch, optimum)
        if peak is None:
            return DataPeak(whole, expected_power)
        frequency, span = self.periodogram.searched_frequency, np.ptp(self.periodogram.waves.time)
        height = (power / expected_power)[self.periodogram.searched]
        summit = summit_above(frequency, height, SAME_PEAK / span)
        top = summit[self.periodogram.highest_near(height, peak)]
        if not (beaten := height[summit] > height[top]).any():
            return DataPeak(whole, expected_power)
        flattened = np.where(beaten, height.clip(max=min(np.median(height), height[top])), height)
        own = np.minimum(self.of_power(flattened[None]), whole.statistic)
        higher = sorted(np.unique(summit[beaten]), key=lambda node: -height[node])
        return DataPeak(Peaks(own, frequency[[top]]), expected_power, None, (*frequency[higher],))

    def of_power(self, standardized: Array) -> Array:
        """The statistics (R,) of the searched power (R, F), if they depend on nothing else."""
        raise OptionError(
            "peak= needs to know what your test makes of one peak. Pass a function of the "
            "standardized power as test=, or give its class the method of_power.",
            "peak",
            "test",
        )
