"""A signal goes inside the limits of a likelihood. SciPy's densities are the reference."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import threesd_bayes as sd
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.posterior.density import signal_coordinates

RNG = np.random.default_rng(0)
TIME, RV = np.sort(RNG.uniform(0, 100, 20)), RNG.normal(0, 2, 20).clip(-2, 3)
SIGNALS = np.array([[0.0], [1.0], [-2.5]]) * np.sin(TIME)


def censored(free):
    ends = np.where(RV == -2, free.logcdf(-2), free.logsf(3))
    return np.where((RV > -2) & (RV < 3), free.logpdf(RV), ends)


def truncated(free):
    return free.logpdf(RV) - np.log(free.cdf(3) - free.cdf(-2))


@pytest.mark.parametrize(
    ("wrap", "exact"),
    [
        (lambda x: pm.Censored("rv", x, -2, 3, observed=RV), censored),
        (lambda x: pm.Truncated("rv", x, -2, 3, observed=RV), truncated),
    ],
)
@pytest.mark.parametrize(
    ("inner", "frozen"),
    [
        (lambda m: pm.Normal.dist(m, 2), lambda m: stats.norm(m, 2)),
        (lambda m: pm.StudentT.dist(4, mu=m, sigma=2), lambda m: stats.t(4, m, 2)),
    ],
)
def test_the_limits_stay_where_they_are(wrap, exact, inner, frozen):
    with pm.Model() as model:
        wrap(inner(pm.Normal("offset", 0, 50)))
    coordinates = signal_coordinates(Null(sd.RVData(TIME, RV, 2.0), model), None)
    found = coordinates.log_density(np.hstack([np.full((3, 1), 0.4), SIGNALS]))
    expected = exact(frozen(0.4 + SIGNALS)).sum(axis=1) + stats.norm.logpdf(0.4, 0, 50)
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_search_finds_a_planet_under_a_truncated_likelihood():
    data = sd.RVData(TIME, 9 * np.sin(TIME) + RV / 2, 1.0)
    with pm.Model() as model:
        free = pm.StudentT.dist(4, mu=pm.Normal("offset", 0, 50), sigma=1)
        pm.Truncated("rv", free, -300, 300, observed=data.rv)
    options = {"draws": 40, "replicates": 1, "tail": "count", "threshold": 0.1}
    grid = np.linspace(0.05, 0.3, 100)
    found = sd.search(data, model, frequency=grid, random_seed=1, progressbar=False, **options)
    assert found.signals["period"].iloc[0] == pytest.approx(2 * np.pi, rel=0.01)


def skewed(mean, size):
    return mean - 30 + pm.LogNormal.dist(3.4, 0.1, size=size)


@pytest.mark.parametrize(
    "likelihood",
    [
        lambda m: pm.CustomDist("rv", m, dist=skewed, observed=RV),
        lambda m: pm.Mixture("rv", [0.1, 0.9], pm.Cauchy.dist(m, [20, 2]), observed=RV),
        lambda m: pm.Mixture(
            "rv", [0.6, 0.4], [pm.Uniform.dist(-99, 99), pm.Normal.dist(m, 2)], observed=RV
        ),
    ],
)
def test_the_location_of_a_compound_distribution_is_found(likelihood):
    with pm.Model() as model:
        likelihood(pm.Normal("offset", 0, 50))
    found = sd.detect(sd.RVData(TIME, RV, 2.0), model)
    assert found.parameters["offset"] == pytest.approx(RV.mean())


def test_limits_on_a_distribution_without_a_location_are_refused_by_name():
    with pm.Model() as model:
        pm.Truncated("rv", pm.Uniform.dist(-9, pm.Uniform("top", 5, 9)), -4, 4, observed=RV)
    with pytest.raises(ValueError, match="'rv' has no parameter that shifts it"):
        sd.detect(sd.RVData(TIME, RV, 2.0), model)
