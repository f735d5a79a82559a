"""A drift, a jump and a long orbit compete on their evidence."""

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from threesd_bayes.model.star_drift import Drift
from threesd_bayes.planets.jumps import probable_jump
from threesd_bayes.planets.system import System
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIME = 2450500 + np.sort(np.random.default_rng(0).uniform(0, 6000, 70))
DAYS = TIME - TIME[[0, -1]].mean()
GRID = np.arange(1, 1500) / 30000
QUICK = {"threshold": 0.05, "modes": "empirical", "frequency": GRID, "random_seed": 1}
QUICK |= {"progressbar": False}


def star(signal: np.ndarray | float, instrument: np.ndarray | None = None) -> sd.RVData:
    return sd.RVData(TIME, signal + np.random.default_rng(1).normal(0, 2, 70), 1.5, instrument)


def search(data: sd.RVData):
    return sd.search(data, sd.star_model(data, False), **QUICK)


def test_a_giant_whose_orbit_just_fits_is_a_planet_and_no_drift():
    found = search(star(20 * np.cos(2 * np.pi * DAYS / 5500)))
    assert found.signals["accepted"].tolist() == [True, False]
    planet = found.signals.loc[1]
    assert planet["period"] == pytest.approx(5500, abs=4 * planet["period_error"])
    assert not found.drift["significant"]
    assert found.jumps.empty


@pytest.mark.parametrize(("slope", "curvature"), [(0.3, 0), (0.01, -7e-6)])
def test_a_companion_beyond_the_data_is_a_drift_and_no_planet(slope, curvature, tmp_path):
    found = search(star(slope * DAYS + curvature * DAYS**2))
    assert not found.signals["accepted"].any()
    drift = found.drift
    assert drift["significant"]
    assert drift["slope"] == pytest.approx(slope, abs=4 * drift["slope_error"])
    assert drift["curvature"] == pytest.approx(curvature, abs=4 * drift["curvature_error"])
    assert drift["slope_error"] < 1e-3  # white noise alone would give 1.4e-4
    assert "drift" in sd.explain(found)
    sd.save(found, tmp_path / "star.nc")
    assert sd.load(tmp_path / "star.nc").drift.equals(drift)


@pytest.mark.parametrize("degree", [0, 2])
def test_the_drift_is_that_of_least_squares_whatever_trend_the_model_has(degree):
    data = star(0.0)
    model = sd.null_model(data, sd.nuisance.Polynomial(degree), sd.noise.White(0))
    drift = sd.search(data, model, test="max", **QUICK | {"threshold": 0.001}).drift
    (curvature, slope, _), covariance = np.polyfit(DAYS, data.rv, 2, cov=True)
    assert drift[["curvature", "slope"]].tolist() == pytest.approx([curvature, slope])
    errors = drift[["curvature_error", "slope_error"]].tolist()
    assert errors == pytest.approx(np.sqrt(np.diag(covariance))[:2])


def test_the_likelihood_of_a_drift_is_that_of_its_two_terms():
    data = star(0.1 * DAYS)
    model = sd.null_model(data, sd.nuisance.Offset(0), sd.noise.White(0) + Drift())
    null = Detector(data, model).null
    normals = null.covariance({"drift_log10": np.array([2.0])}).color(np.eye(70)[None])[0]
    half = np.ptp(TIME) / 2
    lag = (TIME[:, None] - TIME) / half
    # To second order in the lag; the next term is (pi lag / 20)^2 / 12 of it, under 1%.
    expected = 100**2 * lag**2 + 2 * 1.5**2 * (lag != 0)
    covariance = normals.T @ normals
    variance = np.diag(covariance)
    assert variance[:, None] + variance - 2 * covariance == pytest.approx(expected, 0.01, 1e-6)


def test_an_unlabelled_jump_is_dated_and_the_planet_beside_it_is_found(tmp_path):
    labels = np.where(np.arange(70) % 4, "main", "other")
    jump = 14 * (labels == "main") * (TIME > 2453000)
    found = search(star(jump + 25 * np.sin(2 * np.pi * TIME / 61), labels))
    assert found.signals["period"][found.signals["accepted"]].round().tolist() == [61]
    (row,) = found.jumps.itertuples()
    assert row.instrument == "main"
    assert row.earliest < 2453000 < row.latest < row.earliest + 500
    assert row.size == pytest.approx(14, abs=4 * row.size_error)
    assert f"{row.latest:.0f}" in sd.explain(found)

    sd.save(found, tmp_path / "star.nc")
    loaded = sd.load(tmp_path / "star.nc")
    assert loaded.jumps.equals(found.jumps)
    assert "jump" in loaded.model.named_vars
    resumed = loaded.resume(threshold=0.04)
    assert resumed.jumps["time"].tolist() == [row.time]
    assert "jump2" not in resumed.model.named_vars


def test_a_run_of_bad_nights_is_no_eccentric_planet():
    rng = np.random.default_rng(2)
    time = np.sort(np.append(TIME[::2], 2453500 + np.add.outer([0, 3], 0.01 * np.arange(4))))
    bad = np.abs(time - 2453501) < 3
    data = sd.RVData(time, 25 * bad + rng.normal(0, 2, len(time)), 1.5)
    found = search(data)
    assert not found.signals["accepted"].any()
    (row,) = found.jumps.itertuples()
    assert not row.lasting
    assert ((row.time < time) & (time <= row.until)).tolist() == bad.tolist()


def test_the_odds_of_a_jump_are_those_of_a_sum_over_its_date_and_size():
    data = star(3.2 * (TIME > 2453500))
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("offset", 0, 1000), 2, observed=data.rv)
    detector = Detector(data, model, DetectorOptions(test="bayes-factor", frequency=GRID))
    jump = probable_jump(data, detector.system_fit(System()), [])

    sizes, odds = np.geomspace(0.02, 20, 2000), 0.0  # from the same density, 1 / (2 size log 1000)
    for first in range(2, 69):  # no run of bad nights comes near these
        column = np.arange(70) >= first
        column = column - column.mean()
        gains = [x * (column @ data.rv) / 4 - x**2 * (column @ column) / 8 for x in (sizes, -sizes)]
        odds += 0.02 * (TIME[first] - TIME[first - 1]) / np.ptp(TIME) * np.exp(gains).mean()
    # Laplace's method errs by about 1 / z^2.
    assert jump.probability / (1 - jump.probability) == pytest.approx(odds, rel=0.1)
