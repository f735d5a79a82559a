"""What a test statistic is."""

from collections.abc import Iterable
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.optimizer import Optimum
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.periodogram import Periodogram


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


class Statistic(Protocol):
    """A deterministic function of each series and its fit. Pass a subclass as ``test=``."""

    periodogram: Periodogram
    cost: ClassVar[int] = 1
    """Roughly how many fits of the null model one series takes. Work is cut finer by it."""
    refits_noise: ClassVar[bool] = False
    """Whether it fits the noise again beside a signal, so that the noise cannot absorb that."""

    def __init__(self, periodogram: Periodogram) -> None:
        self.periodogram = periodogram

    def __call__(self, batch: Replicates, optimum: Optimum) -> Peaks:
        """From R series, and the null model's fit to each."""
        ...

    def stored_periodogram(self, batch: Replicates, optimum: Optimum) -> tuple[Array, Array]:
        """For one series: the power (F,) and its divisor (F,) that a result stores."""
        (power,), (expected,) = self.periodogram(batch, optimum.fit)
        return power, expected
