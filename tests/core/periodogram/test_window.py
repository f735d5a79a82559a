import numpy as np
import pytest

from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram import grid as window


def test_the_window_of_a_regular_grid_is_dirichlets_kernel():
    time, frequency = 2.5 * np.arange(40), np.linspace(0.001, 0.39, 50)
    kernel = np.sin(40 * np.pi * 2.5 * frequency) / (40 * np.sin(np.pi * 2.5 * frequency))
    np.testing.assert_allclose(window.window(time + 2.45e6, frequency), abs(kernel), atol=1e-9)
    peaks, heights = window.window_peaks(time, 1.0)
    np.testing.assert_allclose(np.sort(peaks), [0.4, 0.8], atol=1e-5)
    np.testing.assert_allclose(heights, 1, atol=1e-5)


def test_random_times_have_no_strong_window_peak():
    time = np.sort(np.random.default_rng(0).uniform(0, 300, 150))
    assert not len(window.window_peaks(time, 2.0)[0])


def test_likeness_on_a_grid_equals_the_direct_sums():
    time, grid = np.sort(np.random.default_rng(0).uniform(0, 30, 25)), np.linspace(0.1, 3, 200)
    on_grid = window.likeness_on_grid(TrigTable(time, grid), 0.37)
    assert on_grid == pytest.approx(window.likeness(time, grid, 0.37))
