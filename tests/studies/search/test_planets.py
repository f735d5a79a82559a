"""`search` and the studies beside it, with the Bayes factor."""

import numpy as np
import pymc as pm
import pytest
from scipy.optimize import curve_fit

import threesd_bayes as sd
from tests.orbits import keplerian, nights
from threesd_bayes import noise

QUICK = {"modes": "empirical", "draws": 25, "replicates": 4, "random_seed": 1, "progressbar": False}
GRID = {"frequency": np.arange(1, 700) / 1500}
PAIR = np.array([[23.0, 20, 0.6, 1.0, 3.0], [11.6, 6, 0.2, 4.0, 2.0]])  # nearly 2:1
ELEMENTS = ["period", "amplitude", "eccentricity"]


def known_noise(data):
    return sd.null_model(data, noise=noise.White(0))


@pytest.fixture(scope="module")
def pair():
    rng = np.random.default_rng(0)
    time = nights(rng, 70)
    rv = sum(keplerian(time, *orbit) for orbit in PAIR) + rng.normal(size=70)
    data = sd.RVData(time, rv + 30 * (np.arange(70) == 9), 1.0)
    with pytest.warns(UserWarning, match="outliers|in doubt"):
        return data, sd.search(data, sd.null_model(data), **QUICK | GRID)


def test_two_eccentric_orbits_are_those_of_least_squares_without_the_outlier(pair):
    data, found = pair
    assert found.signals["accepted"].tolist() == [True, True, False]

    def curve(time, offset, *orbits):
        return offset + keplerian(time, *orbits[:5]) + keplerian(time, *orbits[5:])

    kept = np.arange(70) != 9
    best, covariance = curve_fit(curve, data.time[kept], data.rv[kept], [0, *PAIR.ravel()])
    best, errors = (x[1:].reshape(2, 5)[:, :3] for x in (best, np.sqrt(np.diag(covariance))))
    table = found.signals.loc[[1, 2]]
    assert (np.abs(table[ELEMENTS].to_numpy() - best) < 0.5 * errors).all()
    # Each estimates the noise in its own way, to 1 / sqrt(2 N) or 9%.
    np.testing.assert_allclose(table[[f"{name}_error" for name in ELEMENTS]], errors, rtol=0.25)


def test_the_final_model_holds_the_orbits_under_their_released_names(pair):
    data, found = pair
    for suffix in ("period", "amplitudes", "K", "eccentricity", "phase", "omega"):
        assert {f"signal1_{suffix}", f"signal2_{suffix}"} <= set(found.model.named_vars)
    again = sd.detect(data, found.model, test="bayes-factor", **GRID)
    assert again.log_bayes_factor == pytest.approx(found.signals.loc[3, "log_bayes_factor"], abs=1)
    assert np.delete(again.residuals, 9).std() < 1.2


def test_the_columns_do_not_depend_on_what_is_found(pair, rng):
    data = sd.RVData(pair[0].time, rng.normal(0, 0.3, 70), 1.0)  # too quiet for any peak
    nothing = sd.search(data, known_noise(data), threshold=0.05, **QUICK | GRID).signals
    assert nothing["accepted"].tolist() == [False]
    assert nothing.columns.tolist() == pair[1].signals.columns.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"period": 5.3},
        {"period": 5.3, "keplerian": False},
        {"test": sd.BayesFactor(period=5.3, transit_time=2.65, eccentricity=0)},
    ],
)
def test_a_known_period_stays_known(rng, options):
    time = nights(rng)
    data = sd.RVData(time, 2 * np.sin(2 * np.pi * time / 5.3) + rng.normal(size=60), 1.0)
    found = sd.search(data, known_noise(data), **QUICK | options)
    (row,) = found.signals.itertuples()
    assert (
        row.accepted and row.period == pytest.approx(5.3, rel=1e-12) and np.isnan(row.period_error)
    )
    assert abs(row.amplitude - 2) < 4 * row.amplitude_error < 1
    assert "signal1_period" not in [variable.name for variable in found.model.free_RVs]


def test_limits_use_the_test_of_a_search_and_inject_eccentric_orbits(rng):
    data = sd.RVData(nights(rng), rng.normal(size=60), 1.0)
    options = QUICK | GRID | {"periods": [41.0], "amplitudes": [0.1, 3.5], "injections": 60}
    options |= {"eccentricity": pm.Uniform.dist(0.7, 0.8), "threshold": 0.05}
    orbit, sinusoid = (
        sd.detection_limits(data, known_noise(data), **options | test)["detection_limits"]
        for test in ({}, {"test": "max"})
    )
    assert '"test": "any-planets"' in orbit.attrs["settings"]
    assert (
        orbit["probability"][0, 0] < 0.1
        and orbit["probability"][0, 1] > sinusoid["probability"][0, 1]
    )


@pytest.mark.parametrize("test", ["bayes-factor", "likelihood-ratio"])
def test_compare_takes_the_tests_that_refit_the_noise(rng, test):
    data = sd.RVData(nights(rng), rng.normal(0, 1.3, 60), 1.0)
    models = {"known": sd.null_model(data, noise=noise.White(0.8)), "free": sd.null_model(data)}
    options = QUICK | {"test": test, "period": 5.3, "tail": "count", "replicates": 1}
    statistics = sd.compare(data, models, **options).details["statistic"]
    expected = sd.detect(data, models["free"], test=test, period=5.3).statistic
    assert statistics.xs("free", level="detector").tolist() == pytest.approx([expected] * 2)
