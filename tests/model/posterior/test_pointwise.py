"""The pointwise log likelihood is the joint density less that without the point."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import coloured_data, exponential
from threesd_bayes import noise
from threesd_bayes.compat import inference_data
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.pointwise import log_likelihood

DATA = coloured_data(count=20)
RED, WHITE = exponential(DATA.time), np.diag(DATA.rv_err**2)
OFFSETS = np.array([0.5, -1.0])


def by_hand(likelihood):
    with pm.Model() as model:
        likelihood(pm.Normal("offset", 0, 100) * np.ones(20))
    return model


def latent(mean):
    pm.Normal("v", mean + pm.MvNormal("f", np.zeros(20), RED), DATA.rv_err, observed=DATA.rv)


MODELS = {
    "celerite": lambda: sd.null_model(DATA, noise=noise.White(0) + noise.Exponential(2, 8)),
    "dense": lambda: by_hand(lambda m: pm.MvNormal("v", m, RED + WHITE, observed=DATA.rv)),
    "latent": lambda: by_hand(latent),
    "student": lambda: by_hand(
        lambda m: pm.MvStudentT("v", 4, mu=m, scale=RED + WHITE, observed=DATA.rv)
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_is_the_density_of_each_point_given_the_others(name):
    def joint(offset, kept):
        matrix, residuals = (RED + WHITE)[np.ix_(kept, kept)], DATA.rv[kept] - offset
        if name == "student":
            return stats.multivariate_t(shape=matrix, df=4).logpdf(residuals)
        return stats.multivariate_normal(cov=matrix).logpdf(residuals)

    every = np.arange(20)
    expected = [[joint(x, every) - joint(x, every != i) for i in every] for x in OFFSETS]
    found = log_likelihood(Null(DATA, MODELS[name]()), {"offset": OFFSETS}, 2)
    np.testing.assert_allclose(found["rv"], expected, rtol=1e-8)


def test_arviz_prefers_the_coloured_null_for_coloured_data():
    data, results = coloured_data(count=80), {}
    for name, part in (
        ("white", noise.White(2)),
        ("red", noise.White(0.7) + noise.Exponential(2, 8)),
    ):
        null = Null(data, sd.null_model(data, noise=part))
        # The offset is the only parameter, and its posterior is normal.
        weights = np.linalg.inv(null.covariance({}).matrix()[0]).sum(axis=0)
        mean, error = weights @ data.rv / weights.sum(), weights.sum() ** -0.5
        offsets = np.random.default_rng(0).normal(mean, error, (2, 500))
        rv = log_likelihood(null, {"offset": offsets.ravel()}, 1000)["rv"].reshape(2, 500, 80)
        groups = {
            "posterior": xr.Dataset({"offset": (("chain", "draw"), offsets)}),
            "log_likelihood": xr.Dataset({"rv": (("chain", "draw", "observation"), rv)}),
        }
        labels = {"chain": range(2), "draw": range(500)}
        results[name] = inference_data({n: g.assign_coords(labels) for n, g in groups.items()}, {})
    assert list(az.compare(results).index) == ["red", "white"]
