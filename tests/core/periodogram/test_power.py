import numpy as np
import pytest
from astropy.timeseries import LombScargle as Astropy
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenarios import epochs, exponential, gaussian
from threesd_bayes.core.covariance.base import Dense, Diagonal, Semiseparable
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram import reference
from threesd_bayes.core.periodogram.power import (
    Classical,
    Custom,
    LombScargle,
    Whitened,
    periodogram,
)

RNG = np.random.default_rng(0)
TIME = epochs(RNG, 40, 100)
ERRORS = RNG.uniform(0.5, 2, 40)
RV = RNG.normal(5, ERRORS)
FREQUENCY = np.linspace(0.01, 1.7, 120)
ONES = np.ones((40, 1))
COLUMNS = np.column_stack([ONES, TIME - TIME[0], RNG.standard_normal(40)])
MATRIX = exponential(TIME) + np.diag(ERRORS**2)
CELERITE = Semiseparable.of(TIME, ERRORS[None] ** 2, np.array([[[4, 0, 1 / 8, 0.0]]]))
WEIGHT = ERRORS**-2 / np.mean(ERRORS**-2)


def engine(kind, covariance, columns, rv=RV, time=TIME, frequency=FREQUENCY, training=None):
    fit = LeastSquares(covariance, columns.T[None].copy())(np.reshape(rv, (-1, 1, len(time))))
    return np.squeeze(periodogram(kind, fit, TrigTable(time, frequency), training, True))


def astropy(rv, errors=None, **options):
    return Astropy(TIME - TIME[0], rv, errors, normalization="psd", **options).power(
        FREQUENCY, method="slow"
    )


def test_whitened_is_astropy_weighted_periodogram():
    expected = astropy(RV, ERRORS)
    slow = reference.whitened(TIME, RV, np.diag(ERRORS**2), ONES, FREQUENCY)
    np.testing.assert_allclose(slow, expected, rtol=1e-7)
    fast = engine(Whitened(), Diagonal(ERRORS[None] ** 2), ONES)[0]
    np.testing.assert_allclose(fast, expected, rtol=1e-7)


def test_lomb_scargle_is_astropy_without_a_floating_mean():
    expected = astropy(RV, fit_mean=False)
    slow = reference.lomb_scargle(TIME, RV, np.eye(40), ONES, FREQUENCY)[0]
    np.testing.assert_allclose(slow, expected, rtol=1e-7)
    np.testing.assert_allclose(
        engine(LombScargle(), Diagonal(ONES.T), ONES)[0], expected, rtol=1e-7
    )


def test_gls_is_astropy_with_a_floating_mean():
    power = engine(LombScargle(WEIGHT), Diagonal(ONES.T), ONES)[0]
    np.testing.assert_allclose(power, astropy(RV, WEIGHT**-0.5), rtol=1e-7)


def test_classical_is_the_fft():
    time, frequency = np.arange(40.0), np.arange(1, 20) / 40
    power, expected = engine(Classical(), Diagonal(4 * ONES.T), ONES, RV, time, frequency)
    np.testing.assert_allclose(power, np.abs(np.fft.rfft(RV)[1:20]) ** 2 / 40, rtol=1e-9)
    np.testing.assert_allclose(expected, 4)


@pytest.mark.parametrize("covariance", [CELERITE, Dense.of(MATRIX[None])])
def test_coloured_noise_matches_the_reference(covariance):
    slow = reference.whitened(TIME, RV, MATRIX, COLUMNS, FREQUENCY)
    np.testing.assert_allclose(engine(Whitened(), covariance, COLUMNS)[0], slow, rtol=1e-6)
    slow = reference.lomb_scargle(TIME, RV, MATRIX, COLUMNS, FREQUENCY)
    np.testing.assert_allclose(engine(LombScargle(), covariance, COLUMNS), slow, rtol=1e-7)


@pytest.mark.parametrize("kind", [Whitened(), LombScargle(), LombScargle(WEIGHT)])
def test_noise_alone_has_a_mean_standardized_power_of_one(kind):
    series = gaussian(np.random.default_rng(1), MATRIX, 4000)
    power, expected = engine(kind, CELERITE, COLUMNS[:, :0], series)
    # An ordinate's standard deviation is at most sqrt(2) times its mean.
    assert np.abs((power / expected).mean(axis=0) - 1).max() < 4.5 * np.sqrt(2 / 4000)


def test_training_series_give_the_divisor():
    training = gaussian(np.random.default_rng(1), MATRIX, 3)
    expected = engine(LombScargle(), CELERITE, ONES, training=training[None])[1]
    each = [astropy(series, fit_mean=False, center_data=False) for series in training]
    np.testing.assert_allclose(expected, np.mean(each, axis=0), rtol=1e-7)


def test_own_periodogram_gets_its_exact_mean():
    def schuster(time, series, frequency):
        return np.abs(series @ np.exp(2j * np.pi * np.outer(time - time[0], frequency))) ** 2

    expected = engine(Custom(schuster, TIME), CELERITE, ONES)[1]
    lag = (TIME[:, None] - TIME)[..., None]
    formula = (MATRIX[..., None] * np.cos(2 * np.pi * lag * FREQUENCY)).sum(axis=(0, 1))
    np.testing.assert_allclose(expected, formula, rtol=1e-7)


def test_lost_rank_gives_no_false_peak():
    time = np.arange(40.0)
    absorbed = np.column_stack([ONES, np.cos(0.4 * np.pi * time), np.sin(0.4 * np.pi * time)])
    frequency = np.array([1e-9, 0.2, 1.0, 0.5])
    power = engine(Whitened(), Diagonal(ONES.T), absorbed, RV, time, frequency)[0]
    np.testing.assert_allclose(power[1:], [0, 0, (RV @ (-1) ** time) ** 2 / 80], atol=1e-9)
    assert power[0] <= RV.var() * 20


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.floats(-3e4, 3e4), st.floats(-1e6, 1e6), st.floats(0.01, 100))
def test_power_ignores_the_nuisance_the_epoch_and_the_unit(seed, offset, shift, unit):
    rv = np.random.default_rng(seed).standard_normal(40)
    plain = engine(Whitened(), Dense.of(MATRIX[None]), COLUMNS, rv)[0]
    moved = unit * (rv + offset + 0.01 * offset * COLUMNS[:, 1])
    other = engine(Whitened(), Dense.of(unit**2 * MATRIX[None]), COLUMNS, moved, TIME + shift)[0]
    np.testing.assert_allclose(other, plain, rtol=1e-5, atol=1e-6)
