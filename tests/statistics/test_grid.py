"""Periods that are listed are worded as a list, and not as a range."""

import numpy as np
import pytest

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes.core.periodogram.grid import WIDEST_STEP
from threesd_bayes.statistics.grid import filled

DATA = white_data(count=30)
MODEL = sd.null_model(DATA)
SMALL = {"modes": "prior", "draws": 4, "replicates": 5, "tail": "count", **QUIET}


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"period": [50, 2]}, "At the 2 periods tested, 2 and 50 d, the highest"),
        ({"period": np.arange(2.0, 10)}, "At the 8 separate periods tested, from 2 to 9 d,"),
        ({"frequency": GRID}, "Among periods from 2 to 250 d,"),
    ],
)
def test_the_sentence_says_what_was_tested(grid, words, recwarn):
    assert sd.explain(sd.significance(DATA, MODEL, **grid, **SMALL)).startswith(words)
    assert not [x for x in recwarn if "period=" in str(x.message)]


def test_a_pair_that_may_be_a_range_or_an_error_bar_is_warned_of():
    with pytest.warns(UserWarning, match="nothing between them"):
        assert "nothing between" in sd.explain(
            sd.significance(DATA, MODEL, period=(2, 50), **SMALL)
        )
    with pytest.warns(UserWarning, match="nothing between them"):
        sd.search(DATA, MODEL, period=(2, 50), threshold=0.2, test="max", **SMALL)
    with pytest.warns(UserWarning, match="0.864 seconds"):
        sd.detect(DATA, MODEL, period=[11.3, 1e-5])


@pytest.mark.parametrize("test", ["max", "likelihood-ratio", "bayes-factor"])
def test_a_planet_between_the_nodes_of_a_coarse_grid_is_found(test):
    model = sd.null_model(data := white_data(amplitude=4.0))
    coarse = 1 / np.arange(1.7, 100)
    with pytest.warns(UserWarning, match="filled in"):
        found = sd.detect(data, model, frequency=coarse, test=test)
    assert found.period == pytest.approx(5.3, abs=0.03)
    assert np.array_equal(found.frequency, coarse)
    listed = sd.detect(data, model, period=1 / coarse, test="max")
    assert listed.statistic < found.statistic / 2
    assert found.power == pytest.approx(listed.power)


@pytest.mark.parametrize(
    "frequency",
    [
        np.arange(1, 50) / 101,
        np.r_[np.arange(0.01, 0.1, 0.004), np.arange(0.12, 0.5, 0.004)],
        np.r_[np.arange(0.01, 0.1, 0.01), np.arange(0.4, 0.5, 0.01)],
        np.array([0.1, 0.2, 0.3]),
    ],
    ids=["Fourier", "a narrow hole", "two bands", "a list"],
)
def test_a_grid_that_resolves_its_peaks_stays_as_it_is(frequency):
    assert filled(frequency, 100.0, WIDEST_STEP) is frequency
