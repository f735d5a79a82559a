"""Periods that are listed are worded as a list, and not as a range."""

import numpy as np
import pytest

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data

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
