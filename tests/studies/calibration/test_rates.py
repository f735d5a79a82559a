"""A quick version of benchmarks/false_alarms.py."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from benchmarks import false_alarms
from benchmarks.false_alarms_scenarios import exponential
from benchmarks.false_alarms_tables import MODES, band, found
from threesd_bayes import nuisance
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.studies.calibration.counting import Stop

NULLS, PLANETS = 120, 20


def row(scenario, modes):
    rng = np.random.default_rng(0)
    series = np.concatenate([scenario.draw(rng, NULLS), scenario.planets(rng, PLANETS)])
    has_planet = np.arange(len(series)) >= NULLS
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"FULL": Stop(5, 59), "SCREEN": Stop(5, 39), "DRAWS": 10}.items():
            patch.setattr(false_alarms, name, value)
        p_values = false_alarms.our_p_values(scenario, series, has_planet, Seeds(0), modes)
    return p_values | {"has_planet": has_planet}


@pytest.fixture(scope="module")
def right_null():
    return row(exponential(), MODES)


@pytest.mark.parametrize("mode", MODES)
def test_the_right_null_keeps_its_rate_and_finds_planets(right_null, mode):
    p_values = right_null[mode][:NULLS]
    for level in (0.1, 0.05, 0.01):
        low, high = band(NULLS, level, 0.999)
        assert low <= (p_values <= level).mean() <= high
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3
    assert found(right_null, mode, 0.1).mean() >= 0.75


def test_a_white_null_on_the_same_data_fails():
    white = replace(exponential(), model=lambda data: sd.null_model(data, nuisance.Polynomial(1)))
    p_values = row(white, ("prior",))["prior"][:NULLS]
    for level in (0.1, 0.05, 0.01):
        assert (p_values <= level).mean() > band(NULLS, level, 0.999)[1]
