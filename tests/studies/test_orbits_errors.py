"""The check of an error bar at empty periods, against dense algebra and simulated stars."""

import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.compat import groups_of
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.orbits.empty_periods import at_empty_periods
from threesd_bayes.studies.orbits.posterior import less

pytestmark = pytest.mark.filterwarnings(
    "ignore:Stopped at", "ignore:.*(doubt|cannot reproduce|off the others|Set aside)"
)

SMALL = {"modes": "empirical", "draws": 10, "replicates": 4, "threshold": 0.05, "max_signals": 1}
QUIET = {"random_seed": 1, "progressbar": False}
TIME = np.sort(np.random.default_rng(0).uniform(0, 600, 200))
PERIOD, RED, TIMESCALE = 31.0, 3.0, 8.0
COVARIANCE = np.eye(len(TIME)) + RED**2 * np.exp(-np.abs(TIME[:, None] - TIME) / TIMESCALE)
PLANET = -np.sin(2 * np.pi * TIME / PERIOD)


def star(seed=1):
    scatter = np.linalg.cholesky(COVARIANCE) @ np.random.default_rng(seed).normal(size=len(TIME))
    return sd.RVData(TIME, 12 * PLANET + scatter, np.ones(len(TIME)))


def right_null(data):
    return sd.null_model(data, noise=noise.White(0) + noise.Exponential(RED, TIMESCALE))


def sampled(data, model):
    test = sd.BayesFactor(period=PERIOD, transit_time=0.0, eccentricity=0)
    return sd.orbits(sd.search(data, model, test=test, **SMALL, **QUIET), **QUIET)


def orbit_draws(covariance):
    error = (PLANET @ np.linalg.solve(covariance, PLANET)) ** -0.5
    return (12 + error * np.random.default_rng(3).normal(size=(8, 1))) * PLANET


def dense(data, covariance):
    """The rms of amplitude over error, and of the amplitude, by one full fit for each wave."""
    rng, inverse, fits = np.random.default_rng(2), np.linalg.inv(covariance), []
    for period in np.geomspace(PERIOD / 2, 2 * PERIOD, 4000):
        wave = np.cos(2 * np.pi * (TIME / period + rng.random()))
        design = np.array([wave, PLANET, np.ones(len(TIME))])
        errors = np.linalg.inv(design @ inverse @ design.T)
        if errors[0, 0] < 2 / (wave @ inverse @ wave):
            fits.append([(errors @ design @ inverse @ data.rv)[0], np.sqrt(errors[0, 0])])
    amplitude, error = np.array(fits).T
    return np.sqrt(np.mean((amplitude / error) ** 2)), np.sqrt(np.mean(amplitude**2))


DENSE = 4 * np.sqrt(0.5 / 4000)
"""Four errors of the reference's rms, from its random phases."""


def test_a_right_null_has_a_ratio_near_one():
    data = star()
    result = sampled(data, right_null(data))
    own = groups_of(result)["planets"].sel(planet=1)
    found = float(own["error_ratio"]), float(own["empty_amplitude"])
    assert found == pytest.approx(dense(data, COVARIANCE), rel=DENSE)
    assert found[0] == pytest.approx(1, abs=3 / np.sqrt(2 * float(own["independent_periods"])))
    assert "too small" not in sd.explain(result)


def test_a_null_with_half_of_the_noise_is_caught(tmp_path):
    data = star()
    data = sd.RVData(TIME, data.rv, data.rv_err / 2)
    halved = noise.White(0) + noise.Exponential(RED / 2, TIMESCALE)
    model = sd.null_model(data, noise=halved)
    found = at_empty_periods(Detector(data, model), orbit_draws(COVARIANCE / 4), np.array([PERIOD]))
    assert np.ravel(found[:2]) == pytest.approx(dense(data, COVARIANCE / 4), rel=DENSE)

    sd.save(result := sampled(data, model), tmp_path / "orbits.nc")
    loaded = sd.load(tmp_path / "orbits.nc")
    assert (
        sd.summary(loaded).loc[1, "error_ratio"] == sd.summary(result).loc[1, "error_ratio"] > 1.5
    )
    assert "times too small" in sd.explain(loaded)


def test_the_ratio_scatters_as_its_count_of_independent_periods_says():
    data, stars = star(), 60
    detector = Detector(data, right_null(data))
    signals = orbit_draws(COVARIANCE)
    chances = []
    for seed in range(stars):
        other = less(detector, data.rv - star(seed).rv)
        ratio, _, count = at_empty_periods(other, signals, np.array([PERIOD]))
        chances.append(stats.chi2.cdf(count[0] * ratio[0] ** 2, count[0]))
    assert stats.kstest(chances, "uniform").pvalue > 0.001
