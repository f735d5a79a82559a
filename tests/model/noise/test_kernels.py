import celerite2
import numpy as np
import pymc as pm
import pytest
from astropy import units as u
from celerite2 import terms

import threesd_bayes as sd
from tests.model.noise.helpers import LAG, TIME, covariance, white_data
from threesd_bayes import noise
from threesd_bayes.model.null.null import Null

CELERITE = {
    "exponential": (noise.Exponential(2, 8), terms.RealTerm(a=4, c=1 / 8)),
    "matern": (noise.Matern32(2, 8), terms.Matern32Term(sigma=2, rho=8, eps=1e-6)),
    "underdamped": (noise.SHO(2, 8, 3), terms.SHOTerm(sigma=2, rho=8, Q=3)),
    "overdamped": (noise.SHO(2, 8, 0.2), terms.SHOTerm(sigma=2, rho=8, Q=0.2)),
    "critical": (noise.SHO(2, 2 * np.pi, 0.5), terms.Matern32Term(sigma=2, rho=3**0.5, eps=1e-6)),
    "rotation": (
        noise.Rotation(23, 2, 1.5, 0.7, 0.4),
        terms.RotationTerm(sigma=2, period=23, Q0=1.5, dQ=0.7, f=0.4),
    ),
}


def sine_squared(period, sigma, gamma):
    return sigma**2 * np.exp(-gamma * np.sin(np.pi * LAG / period) ** 2)


@pytest.mark.parametrize("name", CELERITE)
def test_celerite_kernels_equal_those_of_celerite2(name):
    part, reference = CELERITE[name]
    np.testing.assert_allclose(covariance(part), reference.get_value(LAG), atol=1e-9)


@pytest.mark.parametrize("name", CELERITE)
def test_celerite_kernels_are_the_same_beside_a_dense_one(name):
    part, reference = CELERITE[name]
    expected = reference.get_value(LAG) + sine_squared(11, 1, 2)
    np.testing.assert_allclose(covariance(part + noise.Periodic(11, 1, 2)), expected, atol=1e-9)


def test_periodic_plus_matern_is_the_kernel_of_the_paper():
    x = np.sqrt(3) * LAG / 1.609
    expected = 2 * np.exp(-22 * np.sin(np.pi * LAG / 25) ** 2) + (1 + x) * np.exp(-x)
    part = noise.Periodic(25, np.sqrt(2), 22) + noise.Matern32(1, 1.609)
    np.testing.assert_allclose(covariance(part), expected, atol=1e-9)


def test_quasi_periodic_follows_its_formula():
    values = {"qp_period": 13, "qp_sigma": 2, "qp_gamma": 3, "qp_timescale": 4}
    expected = sine_squared(13, 2, 3) * np.exp(-(LAG**2) / (2 * 4**2))
    found = covariance(noise.QuasiPeriodic(name="qp"), **values)
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_quantities_are_converted():
    part = noise.Exponential(200 * u.cm / u.s, 192 * u.hour)
    np.testing.assert_allclose(covariance(part), 4 * np.exp(-LAG / 8), atol=1e-9)


def test_parts_of_one_kind_have_their_own_parameters():
    values = {"exponential_timescale": 2, "exponential2_timescale": 30}
    found = covariance(noise.Exponential(1) + noise.Exponential(3), **values)
    np.testing.assert_allclose(found, np.exp(-LAG / 2) + 9 * np.exp(-LAG / 30), atol=1e-9)


@pytest.mark.parametrize("error_bars", [True, False])
def test_white_noise_has_one_jitter_per_instrument(error_bars):
    first = np.arange(len(TIME)) % 3 == 0
    data = white_data(instrument=np.where(first, "HARPS", "HIRES 2"))
    white = noise.White({"HARPS": 2, "HIRES 2": pm.HalfNormal.dist(5)}, error_bars)
    null = Null(data, sd.null_model(data, noise=white))
    variance = null.covariance({"jitter_HIRES_2": np.array([3.0])}).variance[0]
    np.testing.assert_allclose(variance, np.where(first, 4, 9) + error_bars)


ROUGH, WAVE = terms.RealTerm(a=2, c=0.3), terms.SHOTerm(sigma=2, rho=8, Q=3)


@pytest.mark.parametrize(
    "term",
    [
        *(term for name, (_, term) in CELERITE.items() if name not in ("matern", "critical")),
        terms.Matern32Term(sigma=2, rho=8),
        ROUGH + WAVE,
        ROUGH * WAVE,
        terms.TermConvolution(ROUGH + WAVE, 0.9 * np.diff(TIME).min()),
    ],
)
def test_a_kernel_of_celerite2_is_a_part_with_its_likelihood(term):
    data = white_data()
    model = sd.null_model(data, sd.nuisance.Offset(0), noise.White(0) + term)
    ours = Null(data, model).covariance({})
    chi_square = (ours.whiten(data.rv[None, None]) ** 2).sum()
    found = -(chi_square + np.log(2 * np.pi * ours.variance).sum()) / 2
    reference = celerite2.GaussianProcess(term, t=TIME - TIME[0], yerr=data.rv_err)
    assert found == pytest.approx(reference.log_likelihood(data.rv), rel=1e-9)


def test_a_kernel_of_celerite2_goes_wherever_a_part_does():
    data, ours = white_data(), noise.SHO(2, 8, 3)
    expected = WAVE.get_value(LAG) + 4 * np.exp(-LAG / 8)
    for part in (noise.Exponential(2, 8) + WAVE, noise.White.adopt(WAVE + noise.Exponential(2, 8))):
        np.testing.assert_allclose(covariance(part), expected, atol=1e-9)
    for parts in (lambda x: {"noise": x}, lambda x: {"nuisance": sd.nuisance.GaussianProcess(x)}):
        models = (sd.null_model(data, **parts(kernel)) for kernel in (WAVE, ours))
        first, second = (sd.detect(data, m, periodogram="gls").statistic for m in models)
        assert first == pytest.approx(second, rel=1e-6)
    with pytest.raises(ValueError, match="overlap"):
        sd.null_model(data, noise=terms.TermConvolution(WAVE, 5.0))
