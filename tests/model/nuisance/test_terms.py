import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.model.noise.helpers import LAG, TIME, fit, mean, white_data
from threesd_bayes import noise
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.null.simulator import Simulator
from threesd_bayes.nuisance import GaussianProcess, Harmonics, Indicator, Offset, Polynomial

INDEX = 5 + np.sin(TIME / 7)


def test_offsets_are_the_means_of_the_instruments():
    first = np.arange(len(TIME)) % 3 == 0
    data = white_data(instrument=np.where(first, "a", "b"))
    _, values = fit(data, sd.null_model(data, Offset({"b": 2.0}), noise.White(0)))
    assert set(values) == {"offset_a"}
    assert values["offset_a"] == pytest.approx(data.rv[first].mean())


def test_polynomial_leaves_what_polyfit_leaves():
    data, days = white_data(), TIME - TIME[0]
    optimum, _ = fit(data, sd.null_model(data, Polynomial(3), noise.White(0)))
    expected = data.rv - np.polyval(np.polyfit(days, data.rv, 3), days)
    np.testing.assert_allclose(optimum.fit.residuals[0, 0], expected, atol=1e-9)


def test_indicator_slope_is_that_of_a_regression():
    data = white_data(indicators={"S index": INDEX})
    _, values = fit(data, sd.null_model(data, Indicator("S index"), noise.White(0)))
    assert values["slope_S_index"] == pytest.approx(np.polyfit(INDEX, data.rv, 1)[0])


@pytest.mark.parametrize("stated", [True, False])
def test_each_replicate_has_its_own_synthetic_indicator(stated):
    errors = np.linspace(0.1, 0.5, len(TIME))
    data = white_data(indicators={"s": INDEX}, indicator_errors={"s": errors} if stated else None)
    model = sd.null_model(data, Offset(0) + Indicator("s", 1000, synthetic=True), noise.White(0))
    replicates = Simulator(Null(data, model))({}, 2000, np.random.default_rng(0))

    own = replicates.ancillary_series["centred_s"]
    expected = errors if stated else np.diff(INDEX).std() / np.sqrt(2)
    added, left = (own - (INDEX - INDEX.mean())) / expected, replicates.series - 1000 * own
    for unit in (added, left):
        np.testing.assert_allclose((unit**2).mean(axis=0), 1, atol=4.5 * np.sqrt(2 / 2000))


def test_harmonics_act_within_their_window():
    part = Harmonics(9, (1, 3), (TIME[5], TIME[20]), amplitude=(1, 2, 3, 4))
    x = 2 * np.pi * (TIME - (TIME[5] + TIME[20]) / 2) / 9
    expected = np.cos(x) + 2 * np.cos(3 * x) + 3 * np.sin(x) + 4 * np.sin(3 * x)
    expected[:5] = expected[21:] = 0
    np.testing.assert_allclose(mean(part, white_data()), expected, atol=1e-9)


def test_a_free_period_is_found_far_from_the_centre_of_its_prior():
    x = 2 * np.pi * TIME / 7.3
    data = sd.RVData(TIME, white_data().rv + 30 * np.sin(x) + 10 * np.cos(2 * x), 1.0)
    _, values = fit(data, sd.null_model(data, Harmonics(pm.Uniform.dist(6, 13))))
    # The standard error of a period, from the first harmonic alone.
    error = 7.3**2 / (2 * np.pi) * np.sqrt(2 / len(TIME)) / 30 / TIME.std()
    assert values["harmonics_period"] == pytest.approx(7.3, abs=4 * error)


def test_a_gaussian_process_is_simulated_but_is_not_noise():
    data = white_data()
    null = Null(data, sd.null_model(data, GaussianProcess(noise.Exponential(2, 8)), noise.White(0)))
    white = np.eye(len(TIME))
    np.testing.assert_allclose(null.covariance({}).matrix()[0], 4 * np.exp(-LAG / 8) + white)
    np.testing.assert_allclose(null.noise_alone({}).matrix()[0], white)


def test_a_gaussian_process_is_subtracted_by_its_conditional_mean():
    data, kernel = white_data(), 4 * np.exp(-LAG / 8)
    process = Offset(0) + GaussianProcess(noise.Exponential(2, 8))
    optimum, _ = fit(data, sd.null_model(data, process, noise.White(0)))
    expected = data.rv - kernel @ np.linalg.solve(kernel + np.eye(len(TIME)), data.rv)
    np.testing.assert_allclose(optimum.fit.residuals[0, 0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("part", "error", "message"),
    [
        (lambda: Polynomial(1.5), ValueError, "whole number"),
        (lambda: Polynomial(28), ValueError, "Too few points"),
        (lambda: Offset({"HARPS": 0}), ValueError, "unknown instruments"),
        (lambda: Indicator("rhk"), ValueError, "rhk"),
        (lambda: Indicator("flat"), ValueError, "constant"),
        (lambda: Indicator("copy"), ValueError, "fit the velocities exactly"),
        (lambda: Harmonics(9, (1, 1)), ValueError, "distinct positive"),
        (lambda: Harmonics(9, window=5), ValueError, r"\(start, end\)"),
        (lambda: Harmonics(9, window=(0, 60)), ValueError, "holds 0 points"),
        (lambda: GaussianProcess(noise.White()), TypeError, "coloured process"),
    ],
)
def test_bad_input_is_explained(part, error, message):
    data = white_data(indicators={"flat": np.ones(len(TIME)), "copy": white_data().rv})
    with pytest.raises(error, match=message):
        sd.null_model(data, part())
