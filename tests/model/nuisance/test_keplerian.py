import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy.optimize import brentq

import threesd_bayes as sd
from tests.model.noise.helpers import TIME, batch, fit, mean, white_data
from threesd_bayes.model.graph.batched import Batched, evaluate
from threesd_bayes.model.nuisance.keplerian import eccentric_anomaly
from threesd_bayes.model.null.null import Null
from threesd_bayes.nuisance import Keplerian


@np.vectorize
def bracketed(m, e):
    return brentq(lambda x: x - e * np.sin(x) - m, m - 1, m + 1, xtol=1e-14)


def velocity(time, period, e, periastron, amplitude, omega):
    half = bracketed(2 * np.pi * (time - periastron) / period, e) / 2
    true = 2 * np.arctan2(np.sqrt(1 + e) * np.sin(half), np.sqrt(1 - e) * np.cos(half))
    return amplitude * (np.cos(true + omega) + e * np.cos(omega))


ANOMALIES = np.concatenate([np.linspace(-20, 20, 401), np.geomspace(1e-9, 1, 50), [np.pi, -np.pi]])


@pytest.mark.parametrize("e", [0.0, 0.1, 0.5, 0.8, 0.95, 0.99])
def test_keplers_equation_and_its_derivatives(e):
    m, eccentricity = pt.dvector(), pt.dvector()
    solution = eccentric_anomaly(m, eccentricity)
    graph = Batched(
        [solution, *pt.grad(solution.sum(), [m, eccentricity])], {"m": m, "e": eccentricity}
    )
    found, by_m, by_e = graph({"m": ANOMALIES[None], "e": np.full((1, len(ANOMALIES)), e)})
    expected = bracketed(ANOMALIES, e)
    assert np.abs(np.exp(1j * found[0]) - np.exp(1j * expected)).max() < 1e-10
    slope = 1 - e * np.cos(expected)
    np.testing.assert_allclose(by_m[0], 1 / slope, rtol=1e-7)
    np.testing.assert_allclose(by_e[0], np.sin(expected) / slope, atol=1e-7)


@pytest.mark.parametrize("e", [0.01, 0.4, 0.95])
def test_a_published_orbit_gives_the_textbook_curve(e):
    periastron, amplitude = 2_454_321.5, 7 * np.array([np.cos(2), np.sin(2)])
    part = Keplerian(13.7, e, 0, epoch=periastron, amplitude=amplitude)
    expected = velocity(TIME, 13.7, e, periastron, 7, 2)
    np.testing.assert_allclose(mean(part, white_data()), expected, atol=1e-7)


def test_a_circular_orbit_is_the_limit_of_round_ones():
    circular = mean(Keplerian(13.7, 0, amplitude=(3, 4)), white_data())
    nearly = mean(Keplerian(13.7, 1e-9, 2.0, amplitude=(3, 4)), white_data())
    np.testing.assert_allclose(circular, nearly, atol=1e-7)


def test_recorded_elements_describe_the_curve():
    data, part = white_data(), Keplerian(13.7, 0.5, 2.5, name="b")
    model = sd.null_model(data, part)
    elements = Batched([model["b_K"], model["b_omega"]], {"x": model["b_amplitudes"]})
    (amplitude,), (omega,) = elements(batch({"x": [3, -4]}))
    periastron = (TIME[0] + TIME[-1]) / 2 - 13.7 * 2.5 / (2 * np.pi)
    expected = velocity(TIME, 13.7, 0.5, periastron, amplitude, omega)
    np.testing.assert_allclose(mean(part, data, b_amplitudes=[3, -4]), expected, atol=1e-7)


def test_the_amplitudes_are_linear_parameters():
    data = white_data()
    null = Null(data, sd.null_model(data, Keplerian(pm.Normal.dist(13.7, 0.1), name="b")))
    assert {v.name for v in null.linear} == {"offset", "b_amplitudes"}
    assert {v.name for v in null.nonlinear} == {"b_period", "b_eccentricity", "b_phase"}


def test_the_fit_finds_orbits_of_any_shape_from_the_priors():
    rng = np.random.default_rng(0)
    time, errors = np.sort(rng.uniform(0, 600, 100)), rng.normal(size=(60, 100))
    orbits = zip(
        np.linspace(0, 0.7, 60), rng.uniform(0, 23.4, 60), rng.uniform(0, 7, 60), strict=True
    )
    series = [velocity(time, 23.4, e, when, 20, omega) for e, when, omega in orbits] + errors
    data = sd.RVData(time, series[0], 1.0)
    optimum, _ = fit(data, sd.null_model(data, Keplerian(pm.Normal.dist(23.5, 0.2))), series)
    assert optimum.converged.all()
    # The true orbit is a candidate, so the best fit does as well, but for the priors' small pull.
    assert ((optimum.fit.residuals[:, 0] ** 2).sum(axis=1) < (errors**2).sum(axis=1) + 2).all()


def test_the_default_phase_is_uniform():
    phase = sd.null_model(white_data(), Keplerian(13.7))["keplerian_phase"]
    density = np.exp(evaluate(pm.logp(phase, np.linspace(-3.14, 3.14, 9))))
    np.testing.assert_allclose(density, 1 / (2 * np.pi), rtol=0.002)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"eccentricity": 1}, "between 0 and 1"),
        ({"eccentricity": pm.Normal.dist(0.05, 0.05)}, "Bound the prior"),
        ({"eccentricity": 0, "phase": 1}, "circular orbit"),
        ({"epoch": np.nan}, "finite"),
    ],
)
def test_bad_input_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        sd.null_model(white_data(), Keplerian(13.7, **arguments))
