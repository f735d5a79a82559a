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
from threesd_bayes.studies.limits import bisected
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


@pytest.mark.filterwarnings("ignore:A significant peak")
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


def test_a_planet_of_the_data_is_taken_out_once_and_named(tmp_path):
    rng = np.random.default_rng(0)
    time, noise = np.sort(rng.uniform(0, 100, 60)), rng.normal(0, 1.3, 60)
    quiet, host = (sd.RVData(time, noise + x * np.sin(time / 1.8), 1.0) for x in (0, 20))
    # The planet, at 11.3 d, is off this grid, and adds to the scatter all the same.
    options = QUIET | {"periods": 4.0, "frequency": np.linspace(0.2, 0.3, 50), "test": "max"}
    options |= {"amplitudes": np.geomspace(0.4, 3, 9), "injections": 400}
    searched = sd.search(host, sd.null_model(host), random_seed=1, progressbar=False).model
    runs = (quiet, sd.null_model(quiet)), (host, sd.null_model(host)), (host, searched)
    results = [sd.detection_limits(data, model, **options) for data, model in runs]
    limits = [groups_of(x)["detection_limits"]["amplitude_limit"].item() for x in results]
    # The orbit takes 5 of 59 degrees of freedom (4%), and each limit has an error of 4%.
    assert limits[1:] == pytest.approx([limits[0]] * 2, rel=0.04 + 3 * np.sqrt(2) * 0.04)
    assert ["removed_planets" in groups_of(x) for x in results] == [False, True, True]
    for result in results[1:]:
        (star,) = (x for x in sd.plot_detection_limits(result).lines if x.get_gid() == "planets")
        assert star.get_xydata().tolist() == [pytest.approx([3.6 * np.pi, 20], rel=0.05)]
    sd.save(results[1], tmp_path / "limits.nc")
    planet = groups_of(sd.load(tmp_path / "limits.nc"))["removed_planets"].squeeze()
    assert abs(planet["period"] - 3.6 * np.pi) < 4 * planet["period_error"]
    assert abs(planet["amplitude"] - 20) < 4 * planet["amplitude_error"]


@pytest.mark.parametrize("old", [[0, 31.3, 410.7, 1105.2], np.arange(0, 12, 0.3)])
def test_points_beyond_a_long_gap_do_not_raise_the_limits(old):
    rng = np.random.default_rng(0)
    time = np.append(old, 3000 + np.sort(rng.uniform(0, 60, 40)))
    errors = np.where(time < 3000, 3.0 if len(old) < 10 else 30.0, 3.0)
    whole = sd.RVData(time, rng.normal(0, errors), errors)
    options = QUIET | {"periods": 7.0, "test": "max", "injections": 200}
    options |= {"amplitudes": np.geomspace(1, 8, 10), "frequency": np.arange(0.1, 0.2, 6e-5)}
    season, both = (
        groups_of(sd.detection_limits(x, sd.null_model(x), **options))["detection_limits"]
        for x in (whole[whole.time >= 3000], whole)
    )
    # Each limit has an error of 5%. The fringes are more trials, which may cost as much again.
    assert both["amplitude_limit"] < (1.05 + 3 * np.sqrt(2) * 0.05) * season["amplitude_limit"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"periods": [0.3]}, "not searched"),
        ({"amplitudes": [-1]}, "positive"),
        ({"stellar_mass": 2e30}, "solar masses"),
        ({"injections": 5}, "cannot measure"),
        ({"injections": 10**8}, "past the limit"),
        ({"peak": 4.0}, "sets no limit"),
        ({"refit_noise": False}, "refit_noise=True"),
        ({"modes": "shuffle"}, "simulated noise"),
        ({"draws": 5, "replicates": 5}, "cannot count"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        sd.detection_limits(DATA, known_noise(), **options)


def test_bisection_gives_the_recoveries_of_the_whole_grid_even_where_large_planets_are_lost():
    rng, periods, calls = np.random.default_rng(0), np.repeat([3.0, 30.0], 50), []
    whole = np.arange(12.0)[:, None] - rng.normal(5, 1, 100)
    whole[9:, periods == 30] = -np.inf

    def tested(steps, members):
        calls.extend(members)
        return whole[steps, members]

    found = bisected(tested, 12, periods, 0.0)
    np.testing.assert_array_equal(found > 0, whole > 0)
    assert (periods[calls] == 3).sum() < 3.5 * 50
