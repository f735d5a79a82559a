import runpy
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.numba.dispatch import basic as dispatch

from tests.model.noise.helpers import LAG, TIME
from threesd_bayes.model.graph.priors import interpreted
from threesd_bayes.model.likelihood import celerite
from threesd_bayes.model.likelihood.celerite import CeleriteNormal

EXPONENTIAL, MATERN = [2, 0, 0.3, 0], [1.5, 0.6, 0.4, 0]
ROTATION = [[2, 0.1, 0.05, 0.07], [1, 0.12, 0.12, 0.3]]
TERMS = {
    "exponential": [EXPONENTIAL],
    "matern": [MATERN],
    "overdamped": [[2, 1, 0.5, -0.2]],
    "rotation and exponential": [*ROTATION, EXPONENTIAL],
    "seven states": [EXPONENTIAL, *ROTATION, MATERN],
}
WHITE, MEAN = np.linspace(0.5, 2, len(TIME)), np.linspace(-33_000, -32_990, len(TIME))
SERIES = MEAN + 2 * np.random.default_rng(0).normal(size=(3, len(TIME)))


def matrix(white, terms):
    a, b, c, d2 = np.array(terms, dtype=complex).T[..., None, None]
    d = np.sqrt(d2)
    kernels = np.exp(-c * LAG) * (a * np.cos(d * LAG) + b * LAG * np.sinc(d * LAG / np.pi))
    return kernels.sum(axis=0).real + np.diag(white)


@pytest.fixture(scope="module")
def densities():
    """Values and gradients, by the recursion and by PyMC's dense normal."""
    mean, white, terms, cov = pt.dvector(), pt.dvector(), pt.dmatrix(), pt.dmatrix()
    fast = pm.logp(CeleriteNormal.dist(mean, TIME, white, terms), SERIES[0])
    dense = pm.logp(pm.MvNormal.dist(mean, cov), SERIES[0])
    return (
        interpreted([mean, white, terms], [fast, *pt.grad(fast, [mean, white, terms])], 0),
        interpreted([mean, cov], [dense, *pt.grad(dense, [mean, cov])], 0),
    )


@pytest.mark.parametrize("name", TERMS)
def test_density_and_gradient_equal_those_of_a_dense_normal(densities, name):
    terms = np.array(TERMS[name], dtype=float)
    value, by_mean, by_white, by_terms = densities[0](MEAN, WHITE, terms)
    expected, expected_by_mean, by_matrix = densities[1](MEAN, matrix(WHITE, terms))
    assert value == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(by_mean, expected_by_mean, atol=1e-9)
    np.testing.assert_allclose(by_white, np.diag(by_matrix), atol=1e-9)
    for k, i in np.ndindex(terms.shape):
        if i in (1, 3) and not terms[k, 1]:
            continue  # constant zeros, by which a plain exponential has one state
        step = np.zeros(terms.shape)
        step[k, i] = 1e-6
        change = (matrix(WHITE, terms + step) - matrix(WHITE, terms - step)) / 2e-6
        assert by_terms[k, i] == pytest.approx((by_matrix * change).sum(), rel=1e-6, abs=1e-7)


def test_a_covariance_that_is_not_positive_has_no_density(densities):
    assert densities[0](MEAN, WHITE, np.array([[-5.0, 0, 0.3, 0]]))[0] == -np.inf


def test_density_of_several_series(densities):
    terms = np.array([EXPONENTIAL])
    (found,) = interpreted(
        [], [pm.logp(CeleriteNormal.dist(MEAN, TIME, WHITE, terms), SERIES)], 0
    )()
    expected = [densities[1](MEAN + SERIES[0] - x, matrix(WHITE, terms))[0] for x in SERIES]
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_draws_have_the_mean_and_the_covariance():
    count, terms = 2000, np.array(ROTATION)
    (draws,) = interpreted([], [CeleriteNormal.dist(MEAN, TIME, WHITE, terms, size=count)], 0)()
    white = np.linalg.solve(np.linalg.cholesky(matrix(WHITE, terms)), (draws - MEAN).T)
    assert np.abs(white.mean(axis=1)).max() < 4.5 / np.sqrt(count)
    assert np.abs(np.cov(white) - np.eye(len(TIME))).max() < 4.5 * np.sqrt(2 / count)


def test_pytensors_cache_follows_the_kernels_source(monkeypatch):
    def key(digest):
        monkeypatch.setattr("threesd_bayes.core.kernels.compiler.source_digest", lambda _: digest)
        operator = runpy.run_path(celerite.__file__)["_LogLikelihood"]()
        return dispatch.numba_funcify_and_cache_key(operator)[1]

    assert key("a1") == key("a1") != key("b2")


def test_a_pytensor_without_our_hook_takes_the_slow_path(monkeypatch, densities):
    monkeypatch.delattr(dispatch, "register_funcify_default_op_cache_key")
    module = {"__name__": celerite.__name__}
    exec(Path(celerite.__file__).read_text(), module)
    residuals, terms = pt.dvector(), np.array([EXPONENTIAL])
    graph = module["_LogLikelihood"]()(TIME, residuals, WHITE, terms)[0]
    with pytest.warns(UserWarning, match="object mode"):
        function = pytensor.function([residuals], graph, mode=pytensor.compile.Mode("numba", None))
    assert function(SERIES[0] - MEAN) == pytest.approx(densities[0](MEAN, WHITE, terms)[0])
