"""Failed exposures are found, and the points of an orbit or a drift are not taken for them."""

import numpy as np
import pytest

import threesd_bayes as sd
from threesd_bayes.planets import kepler


def nights(count: int, rng: np.random.Generator, span: int = 1500) -> np.ndarray:
    return 2455000 + np.sort(rng.choice(span, count, replace=False) + rng.normal(0.6, 0.05, count))


@pytest.mark.parametrize(
    "wild",
    [
        {},
        {40: 4.1e7},
        {3: -9.99e30, 22: 1e8, 46: 2.7e7, 85: 5e7},
        dict.fromkeys(range(30, 52), -530.0),
        {10: 150.0, 20: 1e3, 30: 8e3, 40: 6e4},
    ],
    ids=["none", "one", "of any size", "a run", "a ladder"],
)
def test_they_are_found(wild):
    rng = np.random.default_rng(0)
    time, rv = nights(90, rng), rng.normal(0, 3, 90)
    rv[list(wild)] = list(wild.values())
    second = np.arange(90) >= 82
    data = sd.RVData(time, rv + 3e4 * second, 1.0, np.where(second, "new", "old"))
    assert np.flatnonzero(data.failed).tolist() == list(wild)


def test_a_giant_keeps_its_periastron():
    rng, lost = np.random.default_rng(1), []
    for _ in range(300):
        time, omega = nights(40, rng), rng.uniform(0, 2 * np.pi)
        orbit = np.array([1 / 111.4, rng.random(), 0.95 * np.cos(omega), 0.95 * np.sin(omega), 1])
        rv = 470 * kepler.unit_velocities(time - time[0], orbit) + rng.normal(0, 1, 40)
        lost.append(sd.RVData(time, rv, 1.0).failed.sum())
    assert np.mean(np.array(lost) > 0) < 0.03
    assert np.mean(np.array(lost) > 1) < 0.01


def test_archival_points_on_a_drift_are_sound():
    rng = np.random.default_rng(2)
    time = np.append(nights(4, rng, 50) - 4000, nights(60, rng, 100))
    assert not sd.RVData(time, 0.5 * (time - time[0]) + rng.normal(0, 2, 64), 1.0).failed.any()


def test_a_coarse_instrument_is_sound():
    rng = np.random.default_rng(3)
    errors = np.where(np.arange(70) % 10 == 5, 300.0, 1.0)
    data = sd.RVData(nights(70, rng), rng.normal(0, errors), errors, errors.astype(str))
    assert not data.failed.any()


def test_two_dense_nights_at_one_phase_do_not_outvote_the_others():
    rng = np.random.default_rng(4)
    time = np.concatenate([np.linspace(0, 0.1, 50), [5, 9, 22], 40 + np.linspace(0, 0.1, 50)])
    rv = np.where(np.isin(time, [5, 9, 22]), 900, 0) + rng.normal(0, 3, len(time))
    assert not sd.RVData(time, rv, 3.0).failed.any()


def test_a_nightly_mean_leaves_them_out_unless_its_whole_night_failed():
    rng = np.random.default_rng(5)
    time = (nights(30, rng)[:, None] + [0, 0.01, 0.02]).ravel()
    rv, width = rng.normal(0, 2, (2, 90))
    rv[[4, 30, 31, 32]] = width[4] = 1e6
    with pytest.warns(UserWarning, match=r"Left out of the nightly means.*: point 4 \(time"):
        binned = sd.RVData(time, rv, 1.0, indicators={"fwhm": width}).bin_nightly()
    assert binned.rv[1] == pytest.approx(rv[[3, 5]].mean())
    assert binned.indicators["fwhm"][1] == pytest.approx(width[[3, 5]].mean())
    assert binned.rv_err[1] == pytest.approx(0.5**0.5)
    assert np.flatnonzero(binned.failed).tolist() == [10]
