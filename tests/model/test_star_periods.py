"""The periods that `star_model` takes from the indicators, and the planets that these leave."""

import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from benchmarks.active_stars import epochs, quasi_periodic, spot_signals
from tests.shared_files import shared_file
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model import star_rotation
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.star_rotation import nightly_series, rotation_in
from threesd_bayes.model.star_steady import steady_periods_in
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

pytestmark = pytest.mark.filterwarnings("ignore:The (model has slopes|rotation period)|Indicator")

RNG = np.random.default_rng(0)
TIME = epochs(100, 3, 200, RNG)
NOISE, OTHER = RNG.normal(size=(2, len(TIME)))
GRID = np.arange(1, 3200) / 4000


def star(signal, indicator):
    return sd.RVData(TIME, signal + NOISE, 1.0, indicators={"fwhm": indicator})


def series(indicator):
    return nightly_series(star(0, indicator), ["fwhm"])


def peak(data, rotation_period=None, frequency=GRID):
    model = sd.star_model(data, rotation_period)
    return sd.detect(data, model, test="bayes-factor", frequency=frequency)


def test_an_indicator_that_shows_nothing_does_not_rule_spots_out(rng):
    spotted = [quasi_periodic(TIME, period, rng) for period in np.geomspace(8, 40, 40)]
    batch = Replicates(np.array([4 * x / x.std() + rng.normal(size=len(TIME)) for x in spotted]))
    data, options = star(0, OTHER), DetectorOptions(test="bayes-factor", frequency=GRID[:1000])
    default, without = (
        np.sum(Detector(data, sd.star_model(data, period), options)(batch).statistic > 0)
        for period in (None, False)
    )
    # About one such star in 20 passes ln B = 0, and one in four if the null has no spots.
    assert default <= stats.binom.isf(0.005, len(spotted), 0.05) < without


@pytest.mark.parametrize(("period", "strength"), [(1.6, 1.5), (25, 1.5), (25, 5), (230, 1.5)])
def test_a_steady_period_of_an_indicator_is_no_planet(period, strength):
    """The velocities are a quarter of a turn behind, where a slope takes nothing of them."""
    phase = 2 * np.pi * TIME / period
    assert peak(star(4 * np.sin(phase), strength * np.cos(phase) + OTHER)).log_bayes_factor < 0


def test_a_planet_beside_a_steady_period_of_an_indicator_is_found():
    data = star(4 * np.sin(2 * np.pi * TIME / 26.3), 1.5 * np.cos(2 * np.pi * TIME / 25) + OTHER)
    found = peak(data)
    assert found.period == pytest.approx(26.3, rel=0.005) and found.log_bayes_factor > 0


def test_a_steady_period_is_said_and_is_not_declared_as_the_rotation():
    data = star(0, 1.5 * np.cos(2 * np.pi * TIME / 230) + OTHER)
    with pytest.warns(UserWarning, match=r"'fwhm' has a steady period of 2[23]\d"):
        null = Null(data, sd.star_model(data))
    assert null.rotation_periods(null.sample).size == 0
    assert "steady_period" not in sd.star_model(data, False).named_vars


def test_two_steady_periods_are_found_and_a_cycle_is_left_out():
    waves = np.cos(2 * np.pi * TIME / np.array([[1.6], [71.0]]))
    found = steady_periods_in(series([2.5, 2] @ waves + OTHER), None)
    frequency = sorted(1 / each.period for each in found)
    assert frequency == pytest.approx([1 / 71, 1 / 1.6], abs=0.25 / np.ptp(TIME))
    slow = sd.RVData(6 * TIME, NOISE, 1.0, None, {"fwhm": 3 * np.cos(TIME / 40) + OTHER})
    assert not steady_periods_in(nightly_series(slow, ["fwhm"]), None)


def test_red_noise_seldom_shows_a_steady_period(rng):
    root = np.linalg.cholesky(np.exp(-np.abs(TIME[:, None] - TIME) / 15) + np.eye(len(TIME)))
    walks = rng.normal(size=(60, len(TIME))) @ root.T
    count = sum(bool(steady_periods_in(series(x), None)) for x in walks)
    assert count <= stats.binom.isf(1e-3, len(walks), 0.05)


def test_trying_some_periods_first_finds_what_trying_all_does(rng, monkeypatch):
    areas = [spot_signals(TIME, period, rng)[1] for period in np.geomspace(4, 50, 10)]
    each = [series(x / x.std() + 0.3 * rng.normal(size=len(TIME))) for x in areas]
    quick = [rotation_in(x, None, None) for x in each]
    monkeypatch.setattr(star_rotation, "binary_dilation", lambda x, iterations: np.ones_like(x))
    assert any(quick) and quick == [rotation_in(x, None, None) for x in each]


@pytest.mark.parametrize("name", ["hd41248.rdb", "stars/hd41248_terra.dat"])
def test_the_rotation_of_hd_41248_is_no_planet_and_a_strong_one_near_it_is(name):
    data = sd.read_rv(shared_file(name), rv_unit="km/s" if name.endswith("rdb") else "m/s")
    data, grid = data.bin_nightly(), np.arange(1, 2000) / 20000
    assert peak(data, frequency=grid).log_bayes_factor < -1
    rv = data.rv + 8 * np.sin(2 * np.pi * data.time / 24)
    found = peak(sd.RVData(data.time, rv, data.rv_err, None, data.indicators), frequency=grid)
    assert found.period == pytest.approx(24, rel=0.005) and found.log_bayes_factor > 0
