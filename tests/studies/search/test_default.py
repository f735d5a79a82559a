"""`search` with no model given."""

import json
import warnings

import numpy as np
import pytest

import threesd_bayes as sd
from threesd_bayes.model import star_format3
from threesd_bayes.model.build import call_in

QUICK = {"frequency": np.arange(5, 400) / 1000, "random_seed": 1, "progressbar": False}
RNG = np.random.default_rng(0)
NIGHTS = np.sort(RNG.choice(200, 35, replace=False)) + RNG.uniform(-0.1, 0.1, 35)
TIME = (NIGHTS[:, None] + 0.004 * np.arange(3)).ravel()
RV = RNG.normal(0, 2, 35).repeat(3) + RNG.normal(size=105)


def test_the_scatter_of_nights_is_no_planet():
    data = sd.RVData(TIME, RV, 1.0)
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = sd.search(data, **QUICK)
    assert not found.signals["accepted"].any()
    assert found.model.str_repr() == sd.star_model(data).str_repr()
    assert sd.detect(data, sd.null_model(data), test="bayes-factor").log_bayes_factor > 3


def test_what_the_model_says_is_said_once_and_stored():
    turning = np.sin(2 * np.pi * TIME / 17) + np.random.default_rng(1).normal(0, 0.2, 105)
    with pytest.warns(UserWarning, match="was taken from 'fwhm'") as said:
        found = sd.search(sd.RVData(TIME, RV, 1.0, None, {"fwhm": turning}), **QUICK)
    assert json.loads(found.attrs["warnings"]) == [str(x.message) for x in said]
    assert len(said) == 1


def test_a_recipe_of_format_3_builds_the_model_that_was_searched():
    names = ("rotation_period", "indicators", "light_curve", "nuisance", "noise")
    recipe = json.dumps(["star_model", {"mapping": [[name, None] for name in names]}])
    model = star_format3.star_model(sd.RVData(TIME, RV, 1.0), **call_in(recipe)[1])
    noise = {"jitter", "red_sigma", "red_timescale", "granulation_sigma", "granulation_timescale"}
    assert {v.name for v in model.free_RVs} == {"offset", "trend_1", "trend_2", *noise}


def test_a_named_peak_is_refused():
    with pytest.raises(ValueError, match="takes the highest"):
        sd.search(sd.RVData(TIME, RV, 1.0), peak=4.0)
