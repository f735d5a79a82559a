"""Our replicates are the model's, or the variable that prevents it is named."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.distributions import transforms
from scipy import stats

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes.model.graph.priors import many, prior_values
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.simulator import Simulator

DATA = white_data(count=30)
SMALL = {"frequency": GRID[::5], "draws": 40, "replicates": 2, "tail": "count", **QUIET}
pytestmark = pytest.mark.filterwarnings("ignore:The null model cannot")


def walk_of_numpy(mu, rng=None, size=None):
    return mu + rng.normal(size=size).cumsum(axis=0)


def walk_of_pytensor(mu, size):
    return mu + (steps.cumsum(axis=0) if (steps := pm.Normal.dist(size=size)).ndim else steps)


def walk_density(value, mu):
    return pm.logp(pm.Normal.dist(), pt.diff(pt.concatenate([[0], value - mu])))


def assert_walks(series):
    steps = np.diff(series, axis=1)
    assert abs(steps.var() - 1) < 4 * np.sqrt(2 / steps.size)


@pytest.mark.parametrize("how", [{"random": walk_of_numpy}, {"dist": walk_of_pytensor}])
def test_a_sampler_that_sums_over_its_first_axis_is_not_called_on_a_batch(how):
    with pm.Model() as model:
        pm.CustomDist("rv", pm.Normal("mu", 0, 20), logp=walk_density, observed=DATA.rv, **how)
    simulator = Simulator(Null(DATA, model))
    assert_walks(simulator({"mu": np.zeros(1)}, 50, np.random.default_rng(0)).series)
    with pm.Model():
        prior = pm.CustomDist("walk", 0.0, logp=walk_density, shape=30, **how)
    assert_walks(prior_values([prior], 50, 0)["walk"])
    assert_walks(many(prior, 50))


@pytest.mark.parametrize(("factor", "path"), [(1, "gaussian"), (3, "general")])
def test_draws_that_are_not_those_of_the_density_are_left_to_pymc(factor, path):
    def random(mu, rng=None, size=None):
        return factor * walk_of_numpy(mu, rng, size)

    with pm.Model() as model:
        drift = pm.CustomDist("drift", 0.0, logp=walk_density, random=random, shape=30)
        pm.Normal("rv", drift + pm.Normal("offset", 0, 50), 1.0, observed=DATA.rv)
    assert Simulator(Null(DATA, model)).path.startswith(path)


def rising(how):
    start = np.linspace(-2, 2, 10)
    with pm.Model() as model:
        ordered = {"transform": transforms.ordered} if how == "transform" else {}
        u = pm.Normal("u", 0, 2, shape=10, initval=start, **ordered)
        if how == "potential":
            pm.Potential("rising", pt.switch(pt.all(pt.diff(u) > 0), 0, -np.inf))
        rv = np.random.default_rng(0).normal(np.repeat(start, 3))
        pm.Normal("rv", u[np.arange(30) // 3], 1.0, observed=rv)
    return sd.RVData(DATA.time, rv, 1.0), model


@pytest.mark.parametrize("how", ["transform", "potential"])
def test_a_constrained_term_is_never_drawn_without_its_constraint(how):
    with pytest.warns(UserWarning, match="'u' is fitted without its prior"):
        result = sd.significance(*rising(how), modes="empirical", **SMALL)
    series = result.empirical_prior_predictive.rv.values[0]
    assert (series[:, 15:].mean(axis=1) > series[:, :15].mean(axis=1)).all()
    with pytest.raises(ValueError, match=r"Prior mode would ignore .*('u'|'rising')"):
        sd.significance(*rising(how), modes="prior", **SMALL)
    with pytest.raises(ValueError, match="'u' is drawn afresh"):
        Simulator(Null(*rising(how), latent=["u"]))


def test_a_transform_that_cuts_nothing_away_is_no_constraint():
    with pm.Model() as model:
        sigma = pm.Normal("sigma", 10, 1, transform=transforms.log)
        share = pm.Dirichlet("share", [0.001, 1.0])[0]
        pm.Normal("rv", pm.Uniform("offset", 0, 20), sigma + share, observed=DATA.rv)
    assert Null(DATA, model).constrained == []


def test_empirical_draws_stay_inside_a_hard_potential():
    with pm.Model() as model:
        jitter = pm.HalfNormal("jitter", 1)
        pm.Potential("wall", pt.switch(jitter < 1.1, 0, -np.inf))
        sigma = pt.sqrt(DATA.rv_err**2 + jitter**2)
        pm.Normal("rv", pm.Normal("offset", 0, 50), sigma, observed=DATA.rv)
    jitter = sd.significance(DATA, model, modes="empirical", **SMALL).empirical_prior.jitter
    assert jitter.std() > 0 and jitter.max() < 1.1


@pytest.mark.parametrize("shape", [{}, {"nu": 5}])
def test_prior_mode_cuts_the_prior_of_a_scale_at_zero_as_the_posterior_does(shape):
    def model(centre):
        with pm.Model() as model:
            mean, scale = pm.Normal("offset", 0, 50), pm.Normal("scale", centre, 2)
            family = pm.StudentT if shape else pm.Normal
            family("rv", mu=mean, sigma=scale, observed=DATA.rv, **shape)
        return model

    options = SMALL | {"modes": "prior", "draws": 400, "replicates": 1}
    scale = sd.significance(DATA, model(2), **options).prior.scale.values.ravel()
    assert stats.kstest(scale, stats.truncnorm(-1, np.inf, 2, 2).cdf).pvalue > 1e-4
    assert len(scale) == 400 and scale.min() > 0
    with pytest.raises(ValueError, match="'rv' has parameters that PyMC does not allow"):
        sd.significance(DATA, model(-6), **options)


@pytest.mark.parametrize("kind", ["ar", "walk"])
def test_an_observed_time_series_without_a_location_is_refused_by_name(kind):
    with pm.Model() as model:
        common = {"sigma": pm.HalfNormal("s"), "init_dist": pm.Normal.dist(), "observed": DATA.rv}
        if kind == "ar":
            pm.AR("rv", pm.Normal("rho", 0, 0.3, shape=2), constant=True, **common)
        else:
            pm.GaussianRandomWalk("rv", mu=pm.Normal("drift"), **common)
    with pytest.raises(ValueError, match="'rv' has no parameter that shifts it"):
        sd.detect(DATA, model)
