"""The recommended null in the studies. These checks hold whatever its priors are."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, active_data
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

OPTIONS = {"frequency": GRID, "test": "likelihood-ratio"}


def test_data_that_pymc_simulates_from_it_have_uniform_prior_p_values():
    """Their statistics then have the distribution of prior mode's replicates."""
    data, count = active_data(), 200
    model = sd.star_model(data, 45)
    sizes = {"modes": "prior", "draws": count, "replicates": 1, "tail": "count"}
    own = sd.significance(data, model, **OPTIONS | sizes | QUIET).prior_predictive.statistic
    series = pm.draw(model["rv"], count, random_seed=1, mode="FAST_COMPILE")
    apart = Detector(data, model, DetectorOptions(**OPTIONS))(
        Replicates(series, {}, None)
    ).statistic
    assert stats.ks_2samp(own.values.ravel(), apart).pvalue > 1e-3


def test_a_search_finds_the_planet_and_not_the_rotation():
    data = active_data(amplitude=4.0)
    sizes = {"threshold": 0.1, "modes": "empirical", "draws": 20, "replicates": 2}
    found = sd.search(data, sd.star_model(data, 45), **OPTIONS | sizes | QUIET).signals
    accepted = found["period"][found["accepted"]].to_numpy()
    assert 1 / accepted == pytest.approx([1 / 5.3], abs=0.3 / np.ptp(data.time))
