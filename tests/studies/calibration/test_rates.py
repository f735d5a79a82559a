"""A quick version of benchmarks/false_alarms.py.

A rate of 1% shows only among a thousand data sets. Prior mode is cheap enough for them all. The
other modes count replicates only for those with the highest statistics, and only up to the first
exceedance: a data set that beats 99 replicates is a false alarm at exactly 1%.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from benchmarks import false_alarms
from benchmarks.false_alarms_scenarios import exponential
from threesd_bayes import nuisance
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.montecarlo.stopping import Stop

NULLS, ORDINARY, PLANETS = 1200, 40, 12
HIGHEST = NULLS // 25  # all the rest give 0.96 ** 100, or 2%, of the false alarms at 1%
SHARED = 2  # replicates of prior mode for each data set
CONFIDENCE = 0.999


def p_values(scenario, series, modes, stop=None):
    """The p-values of series (K, N) by mode, all under one model."""
    settings = {"FULL": stop, "DRAWS": 10, "SHARED": SHARED, "GROUP": len(series)}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setattr(false_alarms, name, value)
        screened = np.zeros(len(series), dtype=bool)
        return false_alarms.our_p_values(scenario, series, screened, Seeds(0), modes)


def prior_mode_band(count, level):
    """The range of the number of false alarms, with the error of the replicates that they share."""
    rank = round(level * SHARED * count)
    return stats.betabinom.interval(CONFIDENCE, count, rank, SHARED * count + 1 - rank)


@pytest.fixture(scope="module")
def nulls():
    series = exponential().draw(np.random.default_rng(0), NULLS)
    return series, p_values(exponential(), series, ("prior",))


@pytest.fixture(scope="module")
def counted(nulls):
    """By mode, the p-values of the highest nulls, of nulls taken at random, and of planets."""
    series, found = nulls
    highest = np.argsort(found["statistic"])[-HIGHEST:]
    planets = exponential().planets(np.random.default_rng(1), PLANETS)
    chosen = np.concatenate([series[highest], series[:ORDINARY], planets])
    modes = ("empirical", "posterior")
    found = p_values(exponential(), chosen, modes, Stop(1, 99))
    return {mode: np.split(found[mode], [HIGHEST, -PLANETS]) for mode in modes}


@pytest.mark.parametrize("level", [0.1, 0.05, 0.01])
def test_prior_mode_keeps_its_rate(nulls, level):
    low, high = prior_mode_band(NULLS, level)
    assert low <= (nulls[1]["prior"] <= level).sum() <= high


@pytest.mark.parametrize("mode", ["empirical", "posterior"])
def test_the_other_modes_keep_their_rate_and_find_planets(counted, mode):
    highest, ordinary, planets = counted[mode]
    low, high = stats.binom.interval(CONFIDENCE, NULLS, 0.01)  # 0.2% to 2.1%
    assert low <= (highest <= 0.01).sum() <= high
    assert stats.kstest(ordinary, "uniform").pvalue > 1 - CONFIDENCE
    assert (planets <= 0.1).mean() >= 0.75


def test_a_white_null_on_the_same_data_fails(nulls):
    white = replace(exponential(), model=lambda data: sd.null_model(data, nuisance.Polynomial(1)))
    found = p_values(white, nulls[0][:300], ("prior",))["prior"]
    for level in (0.1, 0.05, 0.01):
        assert (found <= level).sum() > prior_mode_band(len(found), level)[1]
