"""The lines of interacting planets, against an integration of the three bodies."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import threesd_bayes as sd
from tests.orbits import nights
from threesd_bayes.planets.resonance import forced_lines

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def resonant_giants(time):
    """The velocities in m/s of a red dwarf with giants at 30 and 61 d, like those of GJ 876."""
    gm, masses = 2.959122e-4 * 0.334, np.array([0.00204, 0.0065])  # au and days; over the star's
    e, motion = np.array([0.256, 0.032]), 2 * np.pi / np.array([30.088, 61.117])
    anomaly, turn = np.radians([280.1, 324.6]), np.exp(1j * np.radians([48.8, 50.3]))
    axis = turn * np.cbrt(gm * (1 + np.cumsum(masses)) / motion**2)
    cos, sin, root = np.cos(anomaly), np.sin(anomaly), np.sqrt(1 - e**2)
    state = axis * [cos - e + 1j * root * sin, motion * (1j * root * cos - sin) / (1 - e * cos)]
    state[:, 1] += masses[0] * state[:, 0]  # from Jacobi's coordinates to the star's

    def slopes(_, y):
        inner, outer, between = (x / abs(x) ** 3 for x in (y[0], y[1], y[1] - y[0]))
        star = masses[0] * inner + masses[1] * outer
        pulls = masses[1] * between - inner - star, -masses[0] * between - outer - star
        return y[2], y[3], gm * pulls[0], gm * pulls[1]

    found = solve_ivp(slopes, (-1, time[-1]), state.ravel(), "DOP853", time, rtol=1e-7, atol=1e-10)
    return 1.7315e6 * (masses @ found.y[2:]).imag


def test_the_harmonics_of_resonant_giants_are_no_planets_and_hide_none(rng):
    """Beside two fixed orbits, lines of 20 and 6 m/s are left at 15.0 and 10.0 days."""
    time = nights(rng, 100, 2500)
    rv = resonant_giants(time) + 5 * np.sin(2 * np.pi * time / 4.1) + rng.normal(0, 2.5, 100)
    data, options = sd.RVData(time, rv, 1.5), {"modes": "empirical", "progressbar": False}
    options |= {"frequency": np.arange(1, 2500) / 7500, "threshold": 0.05, "random_seed": 1}
    table = sd.search(data, sd.star_model(data), max_signals=4, **options).signals
    assert sorted(table["period"][:3]) == pytest.approx([4.1, 30.2, 61.0], rel=0.01)
    assert table["accepted"].iloc[:3].all() and table["log_bayes_factor"].iloc[3] < 3


def test_only_giants_near_a_resonance_force_lines_that_could_be_seen():
    def largest(ratio, amplitude):
        orbits = np.array([[1 / 30, 0, 0, 0, amplitude], [1 / 30 / ratio, 0, 0, 0, amplitude]])
        return np.abs(forced_lines(np.arange(100.0), orbits)).max(initial=0)

    assert largest(2.02, 100) > 10
    assert largest(2.02, 3) < 0.02
    assert largest(2.7, 100) == 0
