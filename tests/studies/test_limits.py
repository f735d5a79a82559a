"""Detection limits against closed forms."""

import json
from concurrent.futures import Executor, Future
from pickle import dumps, loads

import numpy as np
import pymc as pm
import pytest
from astropy import units as u
from scipy import optimize, stats

import threesd_bayes as sd
from threesd_bayes.compat import groups_of
from threesd_bayes.core.pvalue import counted
from threesd_bayes.studies.limits_curve import critical_values, minimum_mass

COUNT, SIGMA, THRESHOLD = 40, 2.0, 0.05
TIME = np.arange(float(COUNT))
FOURIER = np.arange(1, 20) / COUNT
DATA = sd.RVData(TIME, np.random.default_rng(0).normal(0, SIGMA, COUNT))
AMPLITUDES = np.linspace(0.4, 3.2, 8)
QUIET = {"threshold": THRESHOLD, "random_seed": 1, "progressbar": False}


def known_noise(data=DATA):
    with pm.Model() as model:
        pm.Normal("v", pm.Normal("offset", 0, 10), SIGMA, observed=data.rv)
    return model


def exact_probability(amplitude):
    """Twice the power is non-central chi-square, and must beat the level and 18 central ones."""
    level = stats.chi2.isf(1 - (1 - THRESHOLD) ** (1 / 19), 2)
    signal = stats.ncx2(2, COUNT * amplitude**2 / (2 * SIGMA**2))
    return signal.expect(lambda x: (1 - np.exp(-x / 2)) ** 18, lb=level, ub=300)


@pytest.fixture(scope="module")
def result():
    options = {"periods": [4, 8] * u.day, "amplitudes": AMPLITUDES, "injections": 1000}
    options |= {"frequency": FOURIER, "test": "max", "replicates": 200, "stellar_mass": 0.8}
    return sd.detection_limits(DATA, known_noise(), **options, **QUIET)


def test_known_white_noise_gives_the_non_central_chi_square(result):
    limits = groups_of(result)["detection_limits"]
    exact = np.array([exact_probability(amplitude) for amplitude in AMPLITUDES])
    assert (np.abs(limits["probability"] - exact) < 4 * limits["mcse"]).all()
    assert limits["mcse"].max() < 0.02
    limit = optimize.brentq(lambda amplitude: exact_probability(amplitude) - 0.9, 1, 4, xtol=1e-3)
    slope = (exact_probability(limit + 0.01) - 0.9) / 0.01
    np.testing.assert_allclose(limits["amplitude_limit"], limit, atol=4 * 0.01 / slope)


def test_a_significant_peak_at_another_period_is_no_recovery():
    # On these times 0.75 per day is an exact copy of 0.25, so two injections cannot both win.
    options = {"frequency": [0.25, 0.75], "periods": [4, 4 / 3], "amplitudes": 20.0}
    result = sd.detection_limits(DATA, known_noise(), injections=400, **options, **QUIET)
    total = float(groups_of(result)["detection_limits"]["probability"].sum())
    assert abs(total - 1) < 4 * np.sqrt(2 * 0.25 / 400)


def test_the_critical_value_is_where_the_counted_p_value_passes():
    null = np.random.default_rng(0).exponential(size=(7, 57))
    level = critical_values(null, THRESHOLD)[0]
    assert counted(null > level, 7).passes(THRESHOLD)
    assert not counted(null >= level, 7).passes(THRESHOLD)


def test_minimum_masses_of_jupiter_the_earth_and_a_twin():
    assert minimum_mass(np.array(4332.6), np.array(12.47), 1.0) == pytest.approx(317.8, rel=2e-3)
    assert minimum_mass(np.array(365.256), np.array(0.0895), 1.0) == pytest.approx(1, rel=2e-3)
    speed = 29_785 * 2 ** (1 / 3) / 2  # each of two suns, with a period of one year
    assert minimum_mass(np.array(365.256), np.array(speed), 1.0) == pytest.approx(332_946, rel=1e-3)


def test_the_result_survives_netcdf(result, tmp_path):
    result.to_netcdf(tmp_path / "limits.nc")
    loaded = sd.load(tmp_path / "limits.nc")
    before, after = (groups_of(x)["detection_limits"] for x in (result, loaded))
    assert after.identical(before)
    assert (loaded.attrs["kind"], loaded.attrs["stellar_mass"]) == ("detection_limits", 0.8)
    expected = minimum_mass(after["period"].values, after["amplitude_limit"].values, 0.8)
    np.testing.assert_allclose(after["mass_limit"], expected)


class Pickling(Executor):
    def submit(self, *call):
        function, *arguments = loads(dumps(call))
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_the_defaults_bracket_the_limit_and_an_executor_changes_nothing():
    model, options = sd.null_model(DATA), QUIET | {"injections": 10}
    here, there = (
        groups_of(sd.detection_limits(DATA, model, executor=executor, **options))
        for executor in (None, Pickling())
    )
    assert here["detection_limits"].equals(there["detection_limits"])
    # At the Nyquist frequency, the first, some phases leave no signal at all.
    assert here["detection_limits"]["amplitude_limit"][1:].notnull().all()


def test_by_default_each_replicate_has_a_draw_of_its_own():
    grid = {"periods": 4.0, "amplitudes": 2.0, "frequency": FOURIER, "test": "max"}
    result = sd.detection_limits(DATA, sd.null_model(DATA), modes="prior", **grid, **QUIET)
    settings = json.loads(result.attrs["settings"])
    assert (settings["draws"], settings["replicates"]) == (20 / THRESHOLD, 1)


def test_a_planet_left_in_the_data_is_pointed_out():
    data = sd.RVData(TIME, DATA.rv + 6 * np.sin(TIME))
    with pytest.warns(UserWarning, match="significant peak of their own"):
        sd.detection_limits(data, known_noise(data), periods=4.0, **QUIET)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"periods": [0.3]}, "not searched"),
        ({"amplitudes": [-1]}, "positive"),
        ({"stellar_mass": 2e30}, "solar masses"),
        ({"injections": 5}, "cannot measure"),
        ({"refit_noise": False}, "refit_noise=True"),
        ({"modes": "shuffle"}, "simulated noise"),
        ({"draws": 5, "replicates": 5}, "cannot count"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        sd.detection_limits(DATA, known_noise(), **options)
