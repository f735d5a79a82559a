"""However a model's numbers and axes are written, it is one model."""

import subprocess
import sys

import astropy.units as u
import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import threesd_bayes as sd
from tests.scenarios import GRID
from threesd_bayes.model.graph.rewrites import widened
from threesd_bayes.model.graph.standalone import tabulated
from threesd_bayes.model.identity import fingerprint
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.plain import plain

pytestmark = pytest.mark.filterwarnings("ignore:.*(experimental|xtensor)")

RNG = np.random.default_rng(0)
WHICH = np.arange(30) % 2
DATA = sd.RVData(np.sort(RNG.uniform(0, 100, 30)), RNG.normal(5, 17, 30), 17.0)


def log_density(null, values):
    return null.joint.log_density(null.joint.points(values | null.observations, 3))


@pytest.mark.parametrize("sigma", [17, 17.0, np.full(30, 17, "int8"), np.full(30, 17, "float32")])
def test_a_scale_of_any_type_gives_the_error_of_a_mean(sigma):
    with pm.Model() as model:
        pm.Normal("rv", pm.Uniform("offset", -100, 100), sigma, observed=DATA.rv)
    found = sd.detect(DATA, model, frequency=GRID)
    assert found.standard_errors["offset"] == pytest.approx(17 / np.sqrt(30))


def test_the_users_model_is_left_as_it_was():
    with pm.Model("star", {"instrument": ["a", "b"]}) as model:
        which = pm.Data("which", WHICH.astype("int8"))
        offset = pm.Normal("offset", 0, 100, dims="instrument", initval=np.ones(2))
        pm.Normal("rv", pm.Deterministic("mean", offset[which]), 17, observed=DATA.rv)
    before, copy = fingerprint(model), plain(model)
    assert fingerprint(model) == before
    assert list(copy.named_vars) == list(model.named_vars)
    assert (copy.coords, copy.named_vars_to_dims) == (model.coords, model.named_vars_to_dims)
    np.testing.assert_array_equal(copy.rvs_to_initial_values[copy["offset"]], 1)
    assert plain(copy) is copy


def test_named_axes_give_the_model_of_plain_ones():
    import pymc.dims as pmd

    coords = {"instrument": ["a", "b"], "point": np.arange(30)}
    with pm.Model(coords=coords) as named:
        which = pmd.Data("which", WHICH, dims="point")
        mean = pmd.Normal("offset", 0, 50, dims="instrument").isel(instrument=which)
        sigma = pmd.HalfNormal("sigma", 20, dims="instrument").isel(instrument=which)
        seen = pmd.as_xtensor(DATA.rv, dims=("point",))
        pmd.Normal("rv", pmd.Deterministic("mean", mean), sigma, observed=seen)
    null = Null(DATA, named)
    offset, sigma = (null.sample[name][:3] for name in ("offset", "sigma"))
    priors = stats.norm.logpdf(offset, 0, 50) + stats.halfnorm.logpdf(sigma, 0, 20) + np.log(sigma)
    exact = stats.norm.logpdf(DATA.rv, offset[:, WHICH], sigma[:, WHICH]).sum(1) + priors.sum(1)
    np.testing.assert_allclose(log_density(null, null.probe.first(3)), exact, rtol=1e-7)
    assert tuple(null.model.named_vars_to_dims["sigma"]) == ("instrument",)


def test_a_mixture_does_not_underflow_far_out():
    data = sd.RVData(DATA.time, np.r_[450, DATA.rv[1:] / 17], 1.0)
    with pm.Model() as model:
        pm.NormalMixture("rv", [0.95, 0.05], pm.Flat("offset"), [1, 10], observed=data.rv)
    each = stats.norm.logpdf(data.rv[:, None], 0, [1, 10]) + np.log([0.95, 0.05])
    found = log_density(Null(data, model), {"offset": np.zeros(3)})
    np.testing.assert_allclose(found, special.logsumexp(each, axis=1).sum(), rtol=1e-7)


def test_a_precision_matrix_may_be_singular_at_a_trial():
    with pm.Model() as model:
        precision = pt.eye(30) / pm.HalfNormal("sigma", 30) ** 2
        pm.MvNormal("rv", pm.Flat("offset") * np.ones(30), tau=precision, observed=DATA.rv)
    found = sd.detect(DATA, model, frequency=GRID)
    assert found.parameters["sigma"] == pytest.approx(DATA.rv.std(ddof=1))


def test_a_custom_distribution_has_its_density_in_another_process():
    with pm.Model() as model:
        pm.CustomDist("rv", pm.Flat("m"), logp=lambda x, m: -((x - m) ** 2), observed=DATA.rv)
    before = fingerprint(model)
    pickled = cloudpickle.dumps(plain(model))
    assert fingerprint(model) == before
    code = "import pickle, sys; pickle.load(sys.stdin.buffer).logp()"
    subprocess.run([sys.executable, "-c", code], input=pickled, check=True)


def test_single_precision_and_foreign_units_are_refused_by_name():
    with pm.Model() as model, pytensor.config.change_flags(floatX="float32"):
        pm.Normal("rv", pm.Normal("offset"), 1, observed=DATA.rv)
    with pytest.raises(ValueError, match="'offset' is in single precision"):
        sd.detect(DATA, model)
    with pm.Model() as model:
        pm.Normal("rv", 0, pm.HalfNormal("jitter", 0.02 * u.km / u.s), observed=DATA.rv)
    with pytest.raises(ValueError, match="'jitter' is written with a quantity in km / s"):
        sd.detect(DATA, model)


def test_a_truncated_compound_prior_may_have_integer_parameters():
    prior = pm.Truncated.dist(pm.Weibull.dist(2, 0.28), upper=1)
    median = tabulated("eccentricity", widened([prior])[0]).quantile(np.array([0.5]))
    assert median == pytest.approx(stats.weibull_min(2, scale=0.28).median(), rel=1e-3)


def test_the_units_of_a_prior_are_converted():
    jitters = [pm.HalfNormal.dist(x) for x in (0.003 * u.km / u.s, 3 * u.m / u.s, 3)]
    first, *others = (Null(DATA, sd.null_model(DATA, noise=sd.noise.White(x))) for x in jitters)
    for other in others:
        np.testing.assert_allclose(other.sample["jitter"], first.sample["jitter"])
    test = sd.BayesFactor(period=pm.Uniform.dist(12 * u.h, 2 * u.day))
    assert test.priors()["period"] == "Uniform(0.5, 2)"


@pytest.mark.parametrize(
    "prior",
    [
        lambda: pm.LogNormal.dist(5 * u.h, 1 * u.h),
        lambda: pm.Normal.dist(175 * u.h, 1),
        lambda: pm.Normal.dist(175 * u.km, 1 * u.km),
    ],
)
def test_units_that_cannot_be_converted_are_refused_by_name(prior):
    with pytest.raises(ValueError, match=r"prior of period has parameters in (h|km)"):
        sd.BayesFactor(period=prior())


@pytest.mark.filterwarnings("ignore:Data in")
def test_missing_values_of_a_multivariate_series_are_refused_by_name():
    with pm.Model() as model:
        scale = pm.HalfNormal("scale", 20)
        pm.MvNormal("rhk", np.zeros(3), scale * np.eye(3), observed=np.array([1, np.nan, 2]))
        pm.Normal("rv", 0, scale, observed=DATA.rv)
    with pytest.raises(ValueError, match="'rhk_observed' is part of a multivariate"):
        sd.detect(DATA, model)
