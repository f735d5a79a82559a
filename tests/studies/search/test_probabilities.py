"""The default search of whole systems, and its probabilities."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from astropy import units as u

import threesd_bayes as sd

PERIODS = np.array([3.7, 8.3, 19.1, 47.0])
QUICK = {"threshold": 0.05, "modes": "empirical", "random_seed": 1, "progressbar": False}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def star(time, periods, amplitude, rng):
    phases = 2 * np.pi * (time[:, None] / periods + rng.random(len(periods)))
    rv = amplitude * np.sin(phases).sum(axis=1) + rng.normal(size=len(time))
    data = sd.RVData(time, rv, np.full(len(time), 0.8))
    return data, sd.null_model(data)


@pytest.fixture(scope="module")
def system():
    rng = np.random.default_rng(1)
    return star(np.sort(rng.uniform(0, 1500, 50)), PERIODS, 4.0, rng)


@pytest.fixture(scope="module")
def found(system):
    return sd.search(*system, **QUICK)


def accepted(found):
    """The first four. Like any step of noise alone, the fifth passes one time in twenty."""
    return found.signals.query("accepted")["period"].head(4).sort_values().to_numpy()


def test_planets_that_hide_each_other_are_all_found(found):
    np.testing.assert_allclose(accepted(found), PERIODS, rtol=0.005)
    assert found.signals["log_bayes_factor"].iloc[0] < 2  # of the first alone


def test_the_probabilities_agree_with_the_truth_and_with_each_other(found):
    count, span = found.planet_count, np.ptp(found.data.time)
    assert count.index[0] == 0 and count.sum() == pytest.approx(1) and count[:4].sum() < 0.01
    assert found.probability(0, np.inf) == pytest.approx(1 - count[0])
    assert found.probability(10, 15) < 0.1 < 0.9 < found.probability(0.01 * u.yr, 0.011 * u.yr)
    for row in found.signals.itertuples():
        ends = 1 / (1 / row.period + np.array([0.7, -0.7]) / span)
        assert row.inclusion_probability == pytest.approx(found.probability(*ends))
        assert row.accepted == (row.inclusion_probability > 0.5 and row.p_value <= 0.05)


@pytest.mark.parametrize("ends", [(5, 2), (-1, 2), (np.nan, 2), ("1", 2), ([1, 2], 3)])
def test_a_range_that_is_none_is_refused(found, ends):
    with pytest.raises(ValueError, match="shortest"):
        found.probability(*ends)


def test_a_file_keeps_them_and_a_resumed_search_arrives_at_them(system, found, tmp_path):
    sd.save(early := sd.search(*system, max_signals=1, **QUICK), tmp_path / "star.nc")
    loaded = sd.load(tmp_path / "star.nc")
    pd.testing.assert_series_equal(loaded.planet_count, early.planet_count)
    assert loaded.planet_count[:4].sum() < 0.01
    resumed = loaded.resume(max_signals=8)
    pd.testing.assert_series_equal(resumed.planet_count, found.planet_count, atol=1e-6)


def test_a_known_planet_counts_as_certain(system):
    found = sd.search(*system, planets={"b": sd.Planet(period=3.7)}, **QUICK)
    np.testing.assert_allclose(accepted(found), PERIODS, rtol=0.005)
    assert found.signals["inclusion_probability"].iloc[0] == pytest.approx(1)
    assert found.planet_count[0] == 0 and found.planet_count[:4].sum() < 0.01


def test_a_planet_that_is_given_later_is_certain_and_counts_once(system):
    early = sd.search(*system, max_signals=1, **QUICK)
    period = PERIODS[np.abs(PERIODS - accepted(early)).argmax()]
    later = early.resume(known=period)
    assert later.signals["inclusion_probability"].iloc[1] == pytest.approx(1)
    assert later.planet_count[4] == pytest.approx(early.planet_count[4], abs=0.01)


def test_a_sure_signal_with_no_probable_period_is_not_accepted(rng):
    """On whole days, 1 / 2.2 per day has exact copies at 1 / 1.83, 1 / 0.69 and 1 / 0.65."""
    time = np.sort(rng.choice(300, 50, replace=False)).astype(float)
    data, model = star(time, np.array([2.2]), 4.0, rng)
    with pytest.warns(UserWarning, match="no period is more probably there than not"):
        found = sd.search(data, model, frequency=np.arange(750, 4500) / 1500, **QUICK)
    (row,) = found.signals.itertuples()
    assert row.p_value <= 0.05 and not row.accepted and 0.1 < row.inclusion_probability <= 0.5
    assert found.planet_count[1] > 0.7
    assert found.resume(alias={1: row.period}).signals["accepted"].tolist() == [True, False]


def test_another_test_has_no_probabilities_and_says_so(system):
    found = sd.search(*system, test="max", **QUICK)
    assert found.signals["inclusion_probability"].isna().all()
    with pytest.raises(ValueError, match="any-planets"):
        found.probability(1, 10)


def test_the_plot_shows_the_table(found):
    lines = {line.get_gid(): line for line in sd.plot_inclusion(found).lines}
    rows = found.signals.query("accepted")[["period", "inclusion_probability"]]
    np.testing.assert_allclose(lines["planets"].get_xydata(), rows)
    assert 0 < lines["candidates"].get_ydata().max() < 0.9
    plt.close("all")
