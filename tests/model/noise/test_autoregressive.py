import numpy as np
import pymc as pm
import pytest
from astropy import units as u
from pytensor.graph.traversal import toposort
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter

import threesd_bayes as sd
from tests.model.noise.helpers import TIME, covariance, fit, white_data
from threesd_bayes import noise
from threesd_bayes.model.graph.batched import evaluate
from threesd_bayes.model.noise.autoregressive import yule_walker
from threesd_bayes.model.null.null import Null

STEP = 1 / 1440
POINTS = np.array([0, 1, 2, 3, 5, 6, 10, 11, 25, 26, 90, 400, 401, 403])
FILTER = [1, -0.9, 0.5]  # x[n] = 0.9 x[n - 1] - 0.5 x[n - 2] + w[n]
PARTIAL = [0.9 / 1.5, -0.5]


def simulate(count, size, seed=0):
    white = np.random.default_rng(seed).normal(size=(count, size + 200))
    return lfilter([1], FILTER, white)[:, 200:]


def impulse_correlation(partial, lags):
    """From the filter's response to an impulse."""
    weights = np.empty(0)
    for value in partial:
        weights = np.append(weights - value * weights[::-1], value)
    response = lfilter([1], np.append(1, -weights), np.eye(1, 2**18)[0])
    products = np.fft.irfft(np.abs(np.fft.rfft(response, 2**19)) ** 2)
    return products[lags] / products[0]


def prior_of(model, name):
    """The location and the scale."""
    node = model[name].owner
    return [float(evaluate(x)) for x in node.op.dist_params(node)[:2]]


@pytest.mark.parametrize(
    "partial", [[0.7], [-0.99], PARTIAL, [0.0, 0.0, 0.9], [0.9, -0.8, 0.7, 0.3, -0.5, 0.2, 0.6]]
)
@pytest.mark.parametrize("points", [POINTS, np.append(POINTS, 50_000)], ids=["near", "far"])
def test_covariance_with_gaps_is_that_of_the_recursion(partial, points):
    expected = 4 * impulse_correlation(partial, np.abs(points[:, None] - points))
    found = covariance(noise.AR(sigma=2, partial=partial), 100 + points * STEP)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("order", [1, 10])
def test_every_prior_draw_is_stationary(order):
    data = white_data(POINTS * STEP)
    model = sd.null_model(data, noise=noise.AR(order) + noise.White(0, error_bars=False))
    null = Null(data, model)
    matrices = null.covariance(null.sample).matrix()
    assert np.linalg.eigvalsh(matrices).min() > 0
    variances = np.einsum("rnn->nr", matrices)
    np.testing.assert_allclose(variances / null.sample["ar_sigma"] ** 2, 1)


def test_epochs_near_a_lattice_take_the_given_step():
    time = POINTS + np.random.default_rng(0).uniform(-0.1, 0.1, len(POINTS))
    found = covariance(noise.AR(1, 1, [0.8], step=24 * u.hour), time)
    np.testing.assert_allclose(found, 0.8 ** np.abs(POINTS[:, None] - POINTS), atol=1e-9)


def test_estimates_solve_the_yule_walker_equations():
    (series,) = simulate(1, 500)
    centred = series - series.mean()
    products = np.correlate(centred, centred, "full")[499:] / 500
    expected = [solve_toeplitz(products[:p], products[1 : p + 1])[-1] for p in range(1, 7)]
    found = yule_walker(np.arange(500), series[None], 6)
    np.testing.assert_allclose(found.partial, expected, atol=1e-12)
    assert found.sigma == pytest.approx(np.sqrt(products[0]))


def test_order_has_the_least_final_prediction_error():
    size, orders = 200, np.arange(1, 21)
    chosen = []
    for series in simulate(30, size):
        centred = series - series.mean()
        c = np.correlate(centred, centred, "full")[size - 1 :] / size
        left = [
            c[0] - c[1 : p + 1] @ np.linalg.solve(toeplitz(c[:p]), c[1 : p + 1]) for p in orders
        ]
        chosen.append(len(yule_walker(np.arange(size), series[None], None).partial))
        assert chosen[-1] == orders[np.argmin(left * (size + orders) / (size - orders))]
    assert np.median(chosen) == 2


def test_estimates_are_unbiased_by_gaps():
    points = np.flatnonzero(np.random.default_rng(1).random(4000) < 0.4)
    fits = np.array([yule_walker(points, x[None, points], 2).partial for x in simulate(50, 4000)])
    assert (np.abs(fits.mean(axis=0) - PARTIAL) < 4 * fits.std(axis=0) / np.sqrt(50)).all()


@pytest.mark.parametrize("timed", [True, False])
def test_training_centres_the_priors(timed):
    series, time = simulate(5, 2000), np.arange(2000) * STEP
    data = white_data(POINTS * STEP if timed else time[:400])
    training = (time, series) if timed else series.reshape(-1, 400)
    model = sd.null_model(data, noise=noise.AR(2, training=training))
    variance = 1 / np.prod(1 - np.square(PARTIAL))
    names = ("ar_partial_1", "ar_partial_2", "ar_sigma")
    for name, truth in zip(names, (*PARTIAL, np.log(variance) / 2), strict=True):
        centre, width = prior_of(model, name)
        assert abs(centre - truth) < width < 0.04  # three standard errors


def test_a_longer_step_uses_the_correlation_at_that_step():
    part = noise.AR(1, step=3 * STEP, training=(np.arange(4000) * STEP, simulate(5, 4000)))
    model = sd.null_model(white_data(3 * POINTS * STEP), noise=part)
    centre, width = prior_of(model, "ar_partial_1")
    assert abs(centre - impulse_correlation(PARTIAL, 3)) < width


def test_the_fit_recovers_the_process_from_gapped_data():
    points = np.flatnonzero(np.random.default_rng(1).random(200) < 0.7)
    series = simulate(21, 200)[:, points]
    data = sd.RVData(points * 1.0, series[0])
    _, values = fit(data, sd.null_model(data, noise=noise.AR(2) + noise.White(0)), series[1:])
    for name, truth in zip(("ar_partial_1", "ar_partial_2"), PARTIAL, strict=True):
        assert abs(values[name].mean() - truth) < 4 * values[name].std() / np.sqrt(20) < 0.1


def test_first_order_over_long_lags_has_a_small_graph():
    model = sd.null_model(white_data(POINTS * STEP), noise=noise.AR(1))
    assert max(len(node.inputs) for node in toposort([model.logp()])) < 20


FINE = (np.arange(100) * STEP, simulate(2, 100))


@pytest.mark.parametrize(
    ("time", "arguments", "message"),
    [
        (TIME, {}, "regular lattice.*step="),
        (TIME, {"step": 1}, "whole number of steps apart"),
        (POINTS, {"step": -1}, "positive number of days"),
        (POINTS, {"order": 0}, "1 or more"),
        (POINTS, {"partial": 0.5}, "must list"),
        (POINTS, {"order": 3, "partial": [0.5]}, "must list"),
        (POINTS, {"partial": [1.0]}, "between -1 and 1"),
        (POINTS, {"partial": [pm.Normal.dist()]}, "Bound the prior"),
        (POINTS, {"training": np.ones((len(POINTS), 2))}, r"shape \(L, 14\)"),
        (POINTS, {"training": np.ones((2, len(POINTS)))}, "constant"),
        (POINTS, {"training": (TIME, simulate(2, len(TIME)))}, "equal steps"),
        (POINTS * 1.5 * STEP, {"training": FINE, "step": 1.5 * STEP}, "multiple"),
        (POINTS, {"training": FINE, "sigma": 1, "partial": [0.5]}, "Leave it out"),
    ],
)
def test_bad_input_is_explained(time, arguments, message):
    with pytest.raises(ValueError, match=message):
        sd.null_model(white_data(time), noise=noise.AR(**arguments))
