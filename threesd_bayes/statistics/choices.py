"""From the words of `detect`'s options to the parts of Algorithm 1. Nothing else reads them."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from threesd_bayes.arguments import whole_number
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import SAME_PEAK, WIDEST_STEP
from threesd_bayes.core.periodogram.power import Classical, Custom, LombScargle, Quadratic, Whitened
from threesd_bayes.data import RVData
from threesd_bayes.model.null.parameterization import Parameterization
from threesd_bayes.planets.user_priors import AnyPlanets, grid_of, is_listed
from threesd_bayes.statistics import grid
from threesd_bayes.statistics import of_power as functions
from threesd_bayes.statistics.any_planets import SystemEvidence
from threesd_bayes.statistics.base import Statistic
from threesd_bayes.statistics.bayes_factor import PlanetEvidence
from threesd_bayes.statistics.fits import ErrorBars, FittedNoise, TrainedNoise
from threesd_bayes.statistics.of_power import Functional, Maximum
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.periodogram import (
    Divisor,
    NoDivisor,
    Periodogram,
    SyntheticMean,
    TrainingMean,
)
from threesd_bayes.statistics.ratio import LikelihoodRatio, LikelihoodRatioByOctave
from threesd_bayes.words.notice import OptionError

_REGULAR = 1e-3
"""Of a step: times this near a regular grid shift no phase below Nyquist by over 0.2 degrees."""


def kind(data: RVData, choice: Any) -> Quadratic | Custom:
    """The periodogram of that name."""
    if callable(choice):
        return Custom(choice, data.time)
    if choice == "whitened":
        return Whitened()
    if choice == "lomb-scargle":
        return LombScargle()
    if choice == "gls":
        weight = np.ones(len(data)) if data.rv_err is None else data.rv_err**-2.0
        return LombScargle(weight / weight.mean())
    if choice == "classical":
        even = np.linspace(data.time[0], data.time[-1], len(data))
        if np.abs(data.time - even).max() > _REGULAR * (even[1] - even[0]):
            raise ValueError(
                "The classical periodogram needs regular times, and these are irregular. Use "
                "periodogram='lomb-scargle', which equals it on regular times."
            )
        return Classical()
    raise ValueError(
        f"Unknown periodogram {choice!r}. Use 'whitened', 'lomb-scargle', 'gls', 'classical', or "
        "a function (time, series, frequency) -> power."
    )


def divisor(choice: Any, training: int, kind: Quadratic | Custom, frequency: Array) -> Divisor:
    """What ``standardize=`` asks for, with this many ``training`` series."""
    if choice is None:
        return NoDivisor()
    if choice == "model" and training:
        return TrainingMean(training)
    if choice == "model":
        if isinstance(kind, Custom) and not kind.is_quadratic(frequency):
            raise ValueError(
                "Your periodogram is not a quadratic function of the series, so it has no exact "
                "mean. Pass standardize=20 to average that many synthetic series, or None."
            )
        return Divisor()
    if isinstance(choice, str | bool):
        raise ValueError(
            "standardize must be 'model', a number of synthetic series, or None for raw power; "
            f"got {choice!r}."
        )
    if training:
        raise ValueError(
            "With training=, those series standardize the periodogram, so no synthetic ones are "
            "drawn. Leave standardize at its default."
        )
    return SyntheticMean(whole_number("standardize", choice), isinstance(kind, Whitened))


def fit(parameterization: Parameterization, training: int, kind: Quadratic | Custom) -> FittedNoise:
    """How each series is fitted. Training series tell the noise, but not a subtracted process."""
    if not training or parameterization.null.subtracts_a_process:
        return FittedNoise(parameterization)
    return (
        TrainedNoise(parameterization)
        if isinstance(kind, Whitened)
        else ErrorBars(parameterization)
    )


def _of_many_peaks(function: Callable, periodogram: Periodogram) -> Statistic:
    if not periodogram.divisor.standardizes:
        raise ValueError("This test needs standardized power. Remove standardize=None.")
    if periodogram.searched.sum() < 2:
        raise ValueError("This test needs at least 2 frequencies. Use test='max'.")
    return Functional(periodogram, partial(function, training=periodogram.divisor.count or None))


def _ranked(rank: int, periodogram: Periodogram) -> Statistic:
    if not 1 <= rank <= (count := periodogram.searched.sum()):
        raise ValueError(f"test='largest:{rank}' needs a rank from 1 to {count}, the grid's size.")
    return Functional(periodogram, partial(functions.largest, rank=rank))


TESTS: dict[str, Callable[[Periodogram], Statistic]] = {
    "max": Maximum,
    "likelihood-ratio": LikelihoodRatio,
    "likelihood-ratio-by-octave": LikelihoodRatioByOctave,
    "higher-criticism": partial(_of_many_peaks, functions.higher_criticism),
    "berk-jones": partial(_of_many_peaks, functions.berk_jones),
}


def frequencies(time: Array, options: DetectorOptions) -> Array:
    """The grid (F,) in cycles per day: the user's, or else the one that suits the test."""
    if (test := options.bayes_factor) is not None:
        if test.period is not None and options.period is not None:
            raise ValueError("The period is given twice. Keep the one in BayesFactor(period=...).")
        if is_listed(test) and options.frequency is not None:
            raise OptionError(
                "BayesFactor fixes the period, so nothing is searched. Remove frequency=.",
                "frequency",
            )
        if options.frequency is None and options.period is None:
            return grid_of(test, time)
    given = grid.frequency_grid(time, options.frequency, options.period)
    if options.frequency is None:
        return given
    # A test that fits each peak moves between nodes, as long as they lie on the same peak.
    return grid.filled(given, np.ptp(time), SAME_PEAK if options.compares_fits else WIDEST_STEP)


def statistic(options: DetectorOptions) -> Callable[[Periodogram], Statistic]:
    """The function that builds the chosen test for a periodogram."""
    choice: Any = options.test
    if (test := options.bayes_factor) is not None:
        excluded = grid.excluded_ranges(options.exclude)
        if isinstance(test, AnyPlanets) and options.period is None:
            return partial(SystemEvidence, test, excluded)
        return partial(PlanetEvidence, test, options.period is not None, excluded)
    if isinstance(choice, type):
        return choice
    if callable(choice):
        return partial(Functional, function=partial(functions.row_by_row, choice))
    if isinstance(choice, str) and choice in TESTS:
        return TESTS[choice]
    if isinstance(choice, str) and (match := re.fullmatch(r"largest:(\d+)", choice)):
        return partial(_ranked, int(match[1]))
    raise ValueError(
        f"Unknown test {choice!r}. Use 'auto', 'bayes-factor', 'any-planets', "
        f"{', '.join(map(repr, TESTS))}, "
        "'largest:10' (the 10th largest value, or any other rank), or a function of the "
        "standardized power."
    )
