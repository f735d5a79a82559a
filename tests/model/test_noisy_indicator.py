"""The two steps of models/activity_noisy_indicator.py. Its false alarms are a benchmark."""

import numpy as np
import pytest

from benchmarks.paper.common import model_file
from tests.scenarios import gaussian

FILE = model_file("activity_noisy_indicator")
TIME = np.sort(np.random.default_rng(0).uniform(0, 60, 300))
LAG = np.abs(TIME[:, None] - TIME)


def test_the_activity_given_the_indicator_is_near_the_closed_form_at_the_true_kernel(rng):
    kernel = (1 + np.sqrt(3) * LAG / 3) * np.exp(-np.sqrt(3) * LAG / 3)
    total = kernel + 0.25 * np.eye(len(TIME))
    indicator = gaussian(rng, total)
    gain = kernel @ np.linalg.inv(total)
    left = np.mean((kernel - gain @ kernel).diagonal())
    mean, covariance = FILE["given_indicator"](TIME, indicator)
    # The kernel is estimated from 20 of its timescales, so its variances are good to about 20%.
    assert covariance.diagonal().mean() * indicator.var() == pytest.approx(left, rel=0.6)
    assert np.var(mean * indicator.std() - gain @ indicator) < left / 2


def test_the_stand_in_for_an_oscillator_is_that_oscillator():
    x = 2 * np.pi * LAG / 4 / np.sqrt(2)
    found = FILE["stand_in"](TIME, 0.09 * np.exp(-x) * (np.cos(x) + np.sin(x)), 0.5)
    assert (found.sigma, found.period) == pytest.approx((0.3, 4), rel=1e-2)
