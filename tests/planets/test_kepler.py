import numpy as np
import pytest
from scipy import integrate, stats

from tests.orbits import keplerian, periastron_before
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.priors import OrbitPrior

TIME = np.linspace(-40, 55, 2001)


def elements(period, amplitude, e, omega, periastron):
    phase = omega / (2 * np.pi) - periastron / period
    return np.array([1 / period, phase, e * np.cos(omega), e * np.sin(omega), amplitude])


@pytest.mark.parametrize("e", [1e-5, 0.1, 0.299, 0.5, 0.749, 0.9, 0.959, 0.99])
def test_velocities_are_those_of_a_bisection(e):
    found = kepler.unit_velocities(TIME, elements(17.3, 1, e, 2.2, 4.0))
    np.testing.assert_allclose(found, keplerian(TIME, 17.3, 1, e, 2.2, 4.0), atol=1e-7)


@pytest.mark.parametrize("transit", [None, Tabulated.at(0)])
@pytest.mark.parametrize("e", [0.01, 0.4, 0.85])
def test_derivatives_are_finite_differences(e, transit):
    prior, orbit = OrbitPrior(None, *[Tabulated.at(1)] * 2, transit), elements(17.3, 3, e, 4.0, 1.0)
    shifted = orbit + 1e-7 * np.array([np.eye(5), -np.eye(5)])
    up, down = shifted[..., 4:] * kepler.unit_velocities(TIME, prior.elements(shifted))
    for found, expected in zip(prior.derivatives(TIME, orbit), (up - down) / 2e-7, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("omega", [0.0, 1.0, 2.5, 4.0, 5.5])
def test_the_phase_of_a_transit(omega):
    prior = OrbitPrior(None, Tabulated.at(1), Tabulated.at(0.6), Tabulated.at(3.0))
    orbit = np.array([1 / 9, 3.0, 0.6 * np.cos(omega), 0.6 * np.sin(omega), 1])
    expected = keplerian(TIME, 9, 1, 0.6, omega, periastron_before(3.0, 9, 0.6, omega))
    found = kepler.unit_velocities(TIME, prior.elements(orbit))
    np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    "prior", [stats.loguniform(0.1, 1e3), stats.halfnorm(0, 10), stats.norm(5, 0.05)]
)
@pytest.mark.parametrize(
    ("best", "error"), [(5, 0.01), (5, 1), (0.3, 1), (-4, 1), (30, 2), (1, 300)]
)
def test_the_amplitude_is_integrated_whether_the_prior_or_the_data_are_sharper(prior, best, error):
    edges = np.geomspace(prior.ppf(1e-7), prior.isf(1e-12), 3000)
    table = Tabulated.of(edges, -np.diff(prior.sf(edges)))
    logs = (
        prior.logpdf(fine := np.geomspace(edges[0], edges[-1], 400_000))
        + (best - fine / 2) * fine / error**2
    )
    expected = logs.max() + np.log(integrate.trapezoid(np.exp(logs - logs.max()), fine))
    found = table.log_integral(np.array([best / error**2]), np.array([error**-2.0]))
    assert found == pytest.approx(expected, abs=0.1)  # a thirtieth of a decade in the Bayes factor
