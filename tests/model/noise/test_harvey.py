import numpy as np
import pymc as pm
import pytest
from scipy.integrate import quad

import threesd_bayes as sd
from tests.model.noise.helpers import LAG, covariance, white_data
from threesd_bayes import noise
from threesd_bayes.model.graph.batched import Batched


def harvey(x, slope):
    """The spectrum over positive x, normalized by numerical integration."""
    return 1 / (1 + x**slope) / quad(lambda y: 1 / (1 + y**slope), 0, np.inf)[0]


def spectra(slopes, x):
    """The cosine transforms (R, K) of the model's terms, at unit variance and timescale."""
    model = sd.null_model(white_data(), noise=noise.Harvey(1, 1))
    node = model["rv"].owner
    graph = Batched([node.op.dist_params(node)[-1]], {"slope": model["harvey_slope"]})
    a, b, c, d2 = graph({"slope": slopes})[0].transpose(2, 0, 1)[..., None]
    s = c + 1j * x
    return 2 / np.pi * ((a * s + b) / (s**2 + d2)).real.sum(axis=1)


def test_spectrum_is_within_three_percent_at_every_slope():
    slopes, x = np.linspace(1.5, 6, 91), np.append(0, np.geomspace(1e-3, 100, 400))
    expected = [harvey(x, slope) + 1e-4 * harvey(x, 2) for slope in slopes]
    np.testing.assert_allclose(spectra(slopes, x), expected, rtol=0.03)


def test_spectrum_is_positive_at_every_frequency():
    assert (spectra(np.linspace(1.5, 6, 451), np.geomspace(1e-4, 1e6, 500)) > 0).all()


@pytest.mark.parametrize(
    ("slope", "tolerance"),
    # An approximate spectrum within 3% gives a covariance within 3% of the variance.
    [(2, 1e-7), (4, 1e-7), (1.5, 0.03), (3.1, 0.03), (6, 0.03)],
)
def test_covariance_on_irregular_times_is_the_transform_of_the_formula(slope, tolerance):
    def transform(lag):
        return quad(lambda x: 1 / (1 + x**slope), 0, np.inf, weight="cos", wvar=lag / 5)[0]

    expected = [1, *(harvey(0, slope) * transform(lag) for lag in LAG[0, 1:])]
    found = covariance(noise.Harvey(2, 5, slope))[0] / 2**2
    np.testing.assert_allclose(found, expected, atol=tolerance)


def test_components_add():
    x = LAG / 9 / np.sqrt(2)
    expected = np.exp(-LAG / 0.5) + 4 * np.exp(-x) * (np.cos(x) + np.sin(x))
    found = covariance(noise.Harvey(1, 0.5, 2) + noise.Harvey(2, 9, 4))
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("slope", [1.0, 7, pm.Uniform.dist(1, 4), pm.Normal.dist(4, 2)], ids=str)
def test_slope_outside_the_range_is_refused(slope):
    with pytest.raises(ValueError, match=r"between 1\.5 and 6"):
        sd.null_model(white_data(), noise=noise.Harvey(slope=slope))
