"""Functions of standard normals against PyMC's own samplers and SciPy's tails."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile import Mode
from scipy import stats

from tests.scenarios import assert_same_distribution
from threesd_bayes.core.tails.chains import BlockRecorder, Normals
from threesd_bayes.model.graph.priors import interpreted
from threesd_bayes.model.graph.quantiles import Quantiles

COVARIANCE = np.array([[2.0, 1.2, 0], [1.2, 1, 0.1], [0, 0.1, 3]])
SCALES = np.array([1.0, 2.0, 0.5])


def independent(mean, rng=None, size=None):
    return mean + rng.standard_t(3, size)


def tied(mean, rng=None, size=None):
    return mean + rng.normal(size=size) * rng.exponential()


def shifted(mean, size):
    return mean + pm.Exponential.dist(2, size=size)


SMOOTH = {
    "normal": lambda: pm.Normal.dist(1, SCALES),
    "lognormal": lambda: pm.LogNormal.dist(0.5, 2),
    "uniform": lambda: pm.Uniform.dist(-1, 3),
    "exponential": lambda: pm.Exponential.dist(3),
    "student": lambda: pm.StudentT.dist(3, mu=1, sigma=SCALES),
    "laplace": lambda: pm.Laplace.dist(1, 2, shape=3),
    "mvnormal": lambda: pm.MvNormal.dist(SCALES, COVARIANCE),
    "mvstudent": lambda: pm.MvStudentT.dist(3, mu=SCALES, scale=COVARIANCE),
    "dirichlet": lambda: pm.Dirichlet.dist(SCALES),
    "triangular": lambda: pm.Triangular.dist(0, 3, 1),
    "gamma": lambda: pm.Gamma.dist(2, 3),
    "inverse gamma": lambda: pm.InverseGamma.dist(2, 3),
    "pareto": lambda: pm.Pareto.dist(2, 3),
    "half normal": lambda: pm.HalfNormal.dist(2),
    "half cauchy": lambda: pm.HalfCauchy.dist(2),
    "half student": lambda: pm.HalfStudentT.dist(3, 2),
    "beta": lambda: pm.Beta.dist(0.867, 3.03),
    "gumbel": lambda: pm.Gumbel.dist(1, 2),
    "logistic": lambda: pm.Logistic.dist(1, 2),
    "weibull": lambda: pm.Weibull.dist(2, 3),
    "moyal": lambda: pm.Moyal.dist(1, 2),
    "skew normal": lambda: pm.SkewNormal.dist(2, mu=1, sigma=3),
    "skew student": lambda: pm.SkewStudentT.dist(2, 3, mu=1, sigma=2),
    "truncated normal": lambda: pm.TruncatedNormal.dist(1, 2, lower=0),
    "truncated": lambda: pm.Truncated.dist(pm.LogNormal.dist(), 1, 2),
    "normal mixture": lambda: pm.NormalMixture.dist([0.8, 0.2], [0, 3], [1, 4], shape=3),
    "mixture": lambda: pm.Mixture.dist(
        [0.7, 0.3], [pm.Normal.dist(0, SCALES), pm.Laplace.dist(2, SCALES)]
    ),
    "switch": lambda: pm.Normal.dist(0, 1 + 4 * pm.Bernoulli.dist(0.2, shape=3)),
    "hierarchy": lambda: pm.Normal.dist(0, pm.HalfNormal.dist(2), shape=3),
    "walk": lambda: pm.GaussianRandomWalk.dist(0, 2, init_dist=pm.Normal.dist(), shape=3),
    "zero sum": lambda: pm.ZeroSumNormal.dist(2, shape=3),
    "custom dist": lambda: pm.CustomDist.dist(1.0, dist=shifted, shape=3),
}
SEEDED = {
    "von mises": (lambda: pm.VonMises.dist(1, 2), 1),
    "independent": (lambda: pm.CustomDist.dist(1.0, random=independent, shape=3), 3),
    "tied": (lambda: pm.CustomDist.dist(1.0, random=tied, shape=3), 1),
    "loop": (lambda: pm.AR.dist([0.8], init_dist=pm.Normal.dist(), shape=3), 1),
}


@pytest.fixture(autouse=True)
def nothing_compiled():
    with pytensor.config.change_flags(cxx="", mode=Mode("py", "None")):
        yield


def mapped(variable):
    function, survey = Quantiles({"x": variable}, {}, {}), BlockRecorder()
    function({}, 1, survey)
    return lambda states: function({}, len(states), Normals(states))["x"], survey.blocks


def assert_faithful(variable, count):
    function, blocks = mapped(variable)
    states = np.random.default_rng(0).standard_normal((count, sum(b.size for b in blocks)))
    ours, sampler = function(states).reshape(count, -1), interpreted([], [variable], 1)
    theirs = np.array([np.array(sampler()[0]) for _ in range(count)]).reshape(count, -1)
    for view in (lambda x: x[:, -1], lambda x: x[:, 0] * x[:, 1 % x.shape[1]]):
        assert_same_distribution(view(ours), view(theirs))
    np.testing.assert_allclose(function(states[5:7]).reshape(2, -1), ours[5:7], rtol=1e-12)
    return blocks[-1]


@pytest.mark.parametrize("name", SMOOTH)
def test_quantiles_give_pymc_s_distribution(name):
    assert assert_faithful(SMOOTH[name](), 800).smooth


@pytest.mark.parametrize("name", SEEDED)
def test_other_samplers_are_seeded_by_point_where_points_are_independent(name):
    build, size = SEEDED[name]
    assert assert_faithful(build(), 400) == (size, False)


@pytest.mark.parametrize(
    ("variable", "reference"),
    [
        (lambda: pm.StudentT.dist(4), stats.t(4)),
        (lambda: pm.Laplace.dist(0, 2), stats.laplace(0, 2)),
        (lambda: pm.HalfNormal.dist(2), stats.halfnorm(0, 2)),
        (lambda: pm.Gamma.dist(2, 1), stats.gamma(2)),
    ],
)
def test_far_tails_keep_their_probability(variable, reference):
    value = mapped(variable())[0](np.array([[11.0], [-5.0]]))
    assert reference.logsf(value[0]) == pytest.approx(stats.norm.logsf(11), rel=1e-6)
    assert reference.logcdf(value[1]) == pytest.approx(stats.norm.logcdf(-5), rel=1e-6)


def test_each_value_of_an_input_serves_a_run_of_draws():
    mean = pt.dscalar()
    function = Quantiles({"x": pm.Normal.dist(mean, SCALES)}, {"m": mean}, {"m": np.zeros(1)})
    found = function({"m": np.array([10.0, 20.0])}, 4, Normals(np.ones((2, 6))))["x"]
    np.testing.assert_allclose(found, np.array([10, 10, 20, 20])[:, None] + SCALES)
