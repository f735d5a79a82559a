"""The null given a system is more columns of a model that is read once, in every mode."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.optimize import curve_fit

import threesd_bayes as sd
from tests.orbits import keplerian
from tests.studies.search.test_procedure import GRID, NOISE, TIME, orbit, wave
from threesd_bayes.compat import groups_of
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.null import editing
from threesd_bayes.model.null.null import Null
from threesd_bayes.planets import model as models
from threesd_bayes.planets.null import WithPlanets
from threesd_bayes.statistics.detection import observe
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

pytestmark = pytest.mark.filterwarnings("ignore:.*(in doubt|max_signals|outliers):UserWarning")
QUICK = {"frequency": GRID, "threshold": 0.2, "draws": 10, "replicates": 2, "max_signals": 2}
QUICK |= {"random_seed": 1, "progressbar": False}
PAIR = orbit(12, 23.0, 0.4) + wave(4, 5.3) + NOISE
WILD = sd.RVData(TIME, PAIR + 60 * (np.arange(50) == 20), 1.0)


def assert_the_pair(table):
    assert table["accepted"].tolist() == [True, True]
    for name, truth in {"period": [23, 5.3], "amplitude": [12, 4]}.items():
        error = table[f"{name}_error"].fillna(1e-12)  # of a period that is fixed
        assert (np.abs(table[name] - truth) < 4 * error).all()


def test_more_columns_fit_and_test_as_a_model_with_those_terms_does(rng):
    data, options = sd.RVData(TIME, PAIR, 1.0), DetectorOptions(test="bayes-factor", frequency=GRID)
    alone = Detector(data, sd.null_model(data, sd.nuisance.Polynomial(1)), options)
    orbits = observe(alone, Seeds(0)).peak.linearized()
    columns = Detector(data, WithPlanets(alone.parameterization, orbits), options)
    model = Detector(data, models.with_linear_orbits(data, alone.null.model, orbits), options)
    assert len(orbits.columns) == 5

    batch = Replicates(orbits.signal + 1.5 * rng.normal(size=(5, 50)))
    np.testing.assert_allclose(columns(batch).statistic, model(batch).statistic, atol=0.05)
    ours, theirs = (x.fitted.by_name(x.parameterization) for x in (columns, model))
    for name in ("offset", "trend_1"):  # each value, and its error with the orbit free
        assert [x[name] for x in ours] == pytest.approx([x[name] for x in theirs], rel=0.01)


def test_the_model_is_read_once_and_never_copied(monkeypatch):
    model, calls, read = sd.null_model(WILD), [], Null.__init__
    monkeypatch.setattr(Null, "__init__", lambda *args: calls.append(1) or read(*args))
    monkeypatch.setattr(editing, "cloudpickle", None)
    found = sd.search(WILD, model, **QUICK)
    assert_the_pair(found.signals)
    assert len(calls) == 1
    # The second step's replicates hold the first planet.
    replicates = groups_of(found.steps[1])["empirical_prior_predictive"]["rv"].values[0]
    assert (replicates.mean(axis=0) - orbit(12, 23.0, 0.4)).std() < 2


class Pickling(ThreadPoolExecutor):
    def submit(self, function, /, *args):
        return super().submit(*pickle.loads(pickle.dumps((function, *args))))


def test_workers_get_the_planets_and_the_mended_data():
    with Pickling(1) as executor:
        there = sd.search(WILD, sd.null_model(WILD), executor=executor, **QUICK)
    here = sd.search(WILD, sd.null_model(WILD), **QUICK)
    for group in ("prior_predictive", "empirical_prior_predictive"):
        sent, kept = (groups_of(found.steps[1])[group]["statistic"] for found in (there, here))
        np.testing.assert_allclose(sent, kept, atol=1e-6)


def test_posterior_mode_samples_the_noise_that_the_planets_leave():
    data = sd.RVData(TIME, PAIR, 0.1)
    found = sd.search(data, sd.null_model(data), modes="posterior", **QUICK)
    assert_the_pair(found.signals)
    jitter = groups_of(found.steps[1])["posterior"]["jitter"]
    assert abs(jitter.mean() - (PAIR - orbit(12, 23.0, 0.4)).std()) < 2 * jitter.std()


def test_a_censored_likelihood_is_searched_and_its_limit_stays_put():
    limit = np.quantile(PAIR, 0.95)
    data = sd.RVData(TIME, PAIR.clip(max=limit), 1.0)
    with pm.Model() as model:
        normal = pm.Normal.dist(pm.Normal("offset", 0, 10), pm.HalfNormal("sigma", 5), shape=50)
        pm.Censored("rv", normal, lower=None, upper=limit, observed=data.rv)
    found = sd.search(data, model, modes="empirical", **QUICK)
    assert found.signals["period"].tolist() == pytest.approx([23, 5.3], rel=0.01)
    assert groups_of(found.steps[1])["empirical_prior_predictive"]["rv"].max() == limit


@pytest.mark.parametrize("test", ["bayes-factor", "likelihood-ratio", "max"])
def test_a_nuisance_that_is_not_linear_is_fitted_beside_the_planet(test):
    """The planet shifts the mean of these few points, so the null's own offset is wrong."""
    time = np.sort(np.random.default_rng(0).uniform(0, 100, 30))
    data = sd.RVData(time, 9 * np.sin(time) + NOISE[:30], 1.0)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 50)
        pm.Normal("rv", x + 1e-4 * x**3, 1, observed=data.rv)
    test = sd.BayesFactor(eccentricity=0) if test == "bayes-factor" else test
    found = sd.detect(data, model, test=test)

    def curve(t, period, size, phase, offset):
        return size * np.sin(2 * np.pi * t / period + phase) + offset

    best, covariance = curve_fit(curve, time, data.rv, [6.28, 9, 0, 0], absolute_sigma=True)
    assert found.period_error == pytest.approx(covariance[0, 0] ** 0.5, rel=0.01)
    assert found.period == pytest.approx(best[0], abs=0.05 * found.period_error)


def test_the_errors_cover_orbits_near_the_span_that_a_trend_takes_up():
    rng, misses = np.random.default_rng(5), []
    time = np.sort(rng.uniform(0, 600, 60))
    first = sd.RVData(time, rng.normal(0, 1.5, 60), 1.5)
    model = sd.null_model(first, sd.nuisance.Polynomial(2), sd.noise.White(0))
    grid = np.arange(1, 60) / 3000
    detector = Detector(first, model, DetectorOptions(test="bayes-factor", frequency=grid))
    for period in rng.uniform(450, 750, 20):
        rv = keplerian(time, period, 15, 0.1, *rng.uniform(0, [6.28, period]))
        star = detector.observing(Replicates(rv + rng.normal(0, 1.5, (1, 60))))
        (row,) = observe(star.with_options(star.options), Seeds(0)).peak.elements
        truth = {"period": period, "amplitude": 15}
        misses += [abs(row[name] - x) / row[f"{name}_error"] for name, x in truth.items()]
    assert max(misses) < 4  # which 40 honest errors pass in 99.7% of runs


def test_the_keplerians_of_a_model_are_its_known_planets(tmp_path):
    data, orbit_of = sd.RVData(TIME, PAIR, 1.0), sd.nuisance.Keplerian
    outer = orbit_of(pm.Normal.dist(23, 0.1), name="c")
    model = sd.null_model(data, outer + orbit_of(5.3, 0, transit_time=2.65, name="b"))
    text = model.str_repr()
    found = sd.search(data, model, **QUICK | {"threshold": 0.1, "replicates": 3})
    assert_the_pair(found.signals.loc[:2])
    assert found.signals["name"].tolist()[:3] == ["c", "b", "signal1"]
    assert model.str_repr() == text
    sd.save(found, path := tmp_path / "found.nc")
    for each in (found, sd.load(path)):
        assert [variable.name for variable in each.null.free_RVs] == ["offset", "jitter"]
        assert [name for name in each.model.named_vars if name.endswith("_K")][:2] == ["c_K", "b_K"]


def test_an_orbit_that_no_planet_can_state_stays_in_the_null_and_is_named():
    data = sd.RVData(TIME, PAIR, 1.0)
    model = sd.null_model(data, sd.nuisance.Keplerian(23.0, 0.4, phase=0, epoch=0, name="c"))
    with pytest.warns(UserWarning, match="'c' stays part of the null"):
        found = sd.search(data, model, **QUICK | {"max_signals": 1})
    assert found.signals["period"].tolist() == pytest.approx([5.3], rel=0.01)
    # Priors that a search took from the data do not make a planet known.
    assert list(models.written_orbits(found.model)) == ["c"]


def test_each_known_planet_is_tested_given_all_others_and_stays_if_it_fails(tmp_path):
    """The unknown planet at 23 d would drown the one at 5.3 d. There is none at 9.1 d."""
    data = sd.RVData(TIME, orbit(30, 23.0, 0.4) + wave(2, 5.3) + NOISE, 1.0)
    b = sd.Planet(pm.Normal.dist(5.3, 1e-4), pm.Normal.dist(2.65, 0.01), 0)
    planets = {"b": b, "none such": sd.Planet(9.1, 1.0, 0)}
    modes = "prior", "empirical", "shuffle"
    options = QUICK | {"modes": modes, "max_signals": 1, "threshold": 0.05, "replicates": 8}
    found = sd.search(data, sd.null_model(data), planets=planets, **options)
    table = found.signals
    assert table["name"].tolist() == ["b", "none such", "signal1"]
    assert table["known"].tolist() == [True, True, False]
    assert table["accepted"].tolist() == [True, False, True]
    assert table[[f"p_{mode}" for mode in modes]].notna().all(axis=None)
    assert (np.abs(table["amplitude"] - [2, 0, 30]) < 4 * table["amplitude_error"]).all()
    assert {"b_K", "none_such_K", "signal1_K"} <= set(found.model.named_vars)
    sd.save(found, path := tmp_path / "found.nc")
    pd.testing.assert_frame_equal(sd.load(path).resume().signals, table)
    with pytest.raises(ValueError, match="Row 1 is a known planet"):
        found.resume(alias={1: 7.0})


def test_planets_are_fitted_under_the_noise_of_training_series(rng):
    # The mean of only a few periodograms dips enough to lift a side lobe above the planet.
    data, training = sd.RVData(TIME, PAIR, 1.0), rng.normal(size=(40, 50))
    options = QUICK | {"keplerian": True, "max_signals": 1, "modes": "empirical"}
    planets = {"c": sd.Planet(period=pm.Uniform.dist(20, 26))}
    found = sd.search(data, sd.null_model(data), planets=planets, training=training, **options)
    assert_the_pair(found.signals)


def test_a_later_step_of_the_max_test_takes_importance_sampling():
    data = sd.RVData(TIME, wave(8, 23.0) + wave(3, 5.3) + NOISE, 1.0)
    model = sd.null_model(data, noise=sd.noise.White(0))
    found = sd.search(data, model, tail="importance", modes="empirical", **QUICK)
    step = sd.summary(found.steps[1]).iloc[0]
    # Each of F frequencies passes z with a chance of exp(-z), and neighbours are alike.
    assert 1 < step["p_value"] / np.exp(-step["statistic"]) <= len(GRID)
