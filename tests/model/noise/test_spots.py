import numpy as np
import pytest

from tests.model.noise.helpers import LAG, covariance
from threesd_bayes import noise


def test_the_kernel_is_a_decaying_sum_of_cosines():
    sigma = np.array([2.0, 1.0, 0.5, 1.5])
    waves = sum(s**2 * np.cos(2 * np.pi * k * LAG / 11) for k, s in enumerate(sigma, 1))
    expected = np.exp(-LAG / 33) * waves
    np.testing.assert_allclose(covariance(noise.Spots(11, sigma, 3, 4)), expected, atol=1e-9)
    free = {"rotation_period": 11, "rotation_sigma": sigma, "rotation_lifetime": 3}
    np.testing.assert_allclose(covariance(noise.Spots(harmonics=4), **free), expected, atol=1e-9)


def test_bad_harmonics_are_refused():
    with pytest.raises(ValueError, match="whole number"):
        noise.Spots(harmonics=(1, 2))
    with pytest.raises(TypeError, match=r"shape \(6,\)"):
        covariance(noise.Spots(11, [1.0, 2.0], 3))
