"""Searches of data as archives hold them: with failed exposures, or with one dense night."""

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUICK = {"threshold": 0.05, "modes": "empirical", "random_seed": 1, "progressbar": False}
WILD = {3: -9.99e30, 22: 1e8, 46: 2.7e7, 57: 5e7} | dict.fromkeys(range(30, 40), -900.0)


@pytest.fixture(scope="module")
def archive():
    rng = np.random.default_rng(0)
    time = 2455000 + np.sort(rng.choice(300, 60, replace=False) + rng.normal(0.6, 0.05, 60))
    rv, width = 8 * np.sin(2 * np.pi * time / 9.6) + rng.normal(0, 1.5, 60), rng.normal(size=60)
    rv[list(WILD)], width[[8, 22]] = list(WILD.values()), -9999999
    return sd.RVData(time, rv, 0.5, np.where(np.arange(60) < 54, "old", "new"), {"fwhm": width})


@pytest.mark.parametrize("build", [sd.star_model, sd.null_model])
def test_failed_exposures_are_named_and_have_no_say(archive, build, tmp_path):
    with pytest.warns(UserWarning, match=r"failed exposures, counting from 0: points 3, 22"):
        model = build(archive)
    found = sd.search(archive, model, **QUICK)
    assert found.signals["accepted"].tolist() == [True, False]
    assert not found.partial
    planet = found.signals.loc[1]
    assert planet["period"] == pytest.approx(9.6, abs=4 * planet["period_error"])
    assert planet["amplitude"] == pytest.approx(8, abs=4 * 1.5 * (2 / 46) ** 0.5)
    top, _ = sd.plot_data(found)
    (crossed,) = (line for line in top.lines if line.get_gid() == "outliers")
    assert len(crossed.get_xdata()) == len(WILD)
    assert np.ptp(top.get_ylim()) < 100
    sd.save(found, tmp_path / "star.nc")
    assert "failed_exposures" in sd.load(tmp_path / "star.nc").model.named_vars


def test_the_statistic_is_that_of_the_other_points(archive):
    parts = {"noise": sd.noise.White(pm.LogNormal.dist(0, 1))}
    whole, sound = (
        sd.detect(data, sd.null_model(data, **parts), period=9.6).statistic
        for data in (archive, archive[~archive.failed])
    )
    assert whole == pytest.approx(sound, rel=0.02)  # the tolerance of the jitter's fit


def test_one_dense_night_casts_no_doubt():
    rng = np.random.default_rng(0)
    time = 2459000 + np.append(rng.uniform(0, 200, 30), 68 + np.linspace(-0.1, 0.1, 40))
    data = sd.RVData(time, -50 * np.sin(2 * np.pi * time / 3.4) + rng.normal(0, 3, 70), 3.0)
    planet = sd.search(data, sd.null_model(data), max_signals=1, **QUICK).signals.loc[1]
    assert planet["period"] == pytest.approx(3.4, rel=1e-3)
    assert not planet["alias"]
