"""The default test finds a strong planet under every null, and is the Max test where that does."""

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.scenarios import QUIET, epochs, sinusoid
from threesd_bayes import noise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def star(period, amplitude=15.0):
    rng = np.random.default_rng(0)
    time = epochs(rng, 70, 240)
    return sd.RVData(time, sinusoid(time, amplitude, period) + rng.normal(0, 1.2, 70), 1.0)


def by_hand(data):
    with pm.Model() as model:
        kernel = pm.gp.cov.Periodic(1, pm.Normal("rotation", 23, 2), ls=1.0)
        kernel *= pm.HalfNormal("size", 10) ** 2 * pm.gp.cov.ExpQuad(1, ls=90.0)
        process = pm.gp.Marginal(mean_func=pm.gp.mean.Constant(0.0), cov_func=kernel)
        sigma = pm.math.sqrt(1 + pm.HalfNormal("jitter", 2) ** 2)
        process.marginal_likelihood("rv", (data.time - data.time[0])[:, None], data.rv, sigma=sigma)
    return model


ABSORBING = {
    "star_model": (11.3, lambda data: sd.star_model(data, 27)),
    "an oscillator": (31.0, lambda data: sd.null_model(data, noise=noise.SHO())),
    "pm.gp": (22.0, by_hand),
}


@pytest.mark.parametrize("name", ABSORBING)
def test_a_planet_that_the_noise_takes_up_is_found(name):
    period, build = ABSORBING[name]
    model = build(data := star(period))
    assert sd.detect(data, model, test="max").statistic < 11  # about the 1% level of white noise
    found = sd.detect(data, model)
    assert found.period == pytest.approx(period, rel=0.01)
    assert found.log_bayes_factor > 5


@pytest.mark.parametrize(
    "part", [None, noise.Exponential(), noise.SHO(1.0, 20.0, 60.0) + noise.White(1.0)]
)
def test_the_other_nulls_keep_the_max_test(part):
    model = sd.null_model(data := star(5.3), noise=part)
    found = sd.detect(data, model)
    assert found.statistic == sd.detect(data, model, test="max").statistic
    assert np.isnan(found.log_bayes_factor)


@pytest.mark.parametrize(
    ("options", "refits"),
    [({}, True), ({"refit_noise": False}, False), ({"periodogram": "lomb-scargle"}, False)],
)
def test_significance_refits_unless_an_option_rules_that_out(options, refits):
    model = sd.star_model(data := star(11.3), 27)
    small = {"modes": "prior", "draws": 20, "replicates": 1, "tail": "count", **QUIET}
    row = sd.summary(sd.significance(data, model, **small, **options)).iloc[0]
    assert np.isfinite(row["log_bayes_factor"]) == refits
    if refits:
        assert row["period"] == pytest.approx(11.3, rel=0.01)
        assert row["method"] == "upper bound (0 of 20)"
