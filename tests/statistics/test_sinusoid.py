"""The period between the nodes of the grid, against least squares and repeated simulation."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import threesd_bayes as sd
from tests.scenarios import GRID, epochs, exponential, gaussian, sinusoid
from tests.shared_files import shared_file
from threesd_bayes import noise
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions
from threesd_bayes.statistics.sinusoid import sinusoid_at

TIME = epochs(np.random.default_rng(0))


def test_the_period_and_its_error_are_those_of_least_squares():
    data = sd.RVData(TIME, sinusoid(TIME, 9) + np.random.default_rng(1).normal(4, 2, 60))

    def orbit(time, period, a, b, offset):
        return (
            a * np.cos(2 * np.pi * time / period) + b * np.sin(2 * np.pi * time / period) + offset
        )

    best, covariance = curve_fit(orbit, TIME - TIME.mean(), data.rv, [5.3, 1, 1, 0])
    found = sd.detect(data, sd.null_model(data), frequency=GRID)
    assert found.period_error == pytest.approx(np.sqrt(covariance[0, 0]), rel=1e-3)
    assert found.period == pytest.approx(best[0], abs=0.01 * found.period_error)
    assert abs(1 / found.peak_frequency - best[0]) > found.period_error


def test_the_error_is_the_scatter_under_coloured_noise():
    count = 100
    series = gaussian(np.random.default_rng(2), exponential(TIME) + np.eye(60), count)
    series += sinusoid(TIME, 5)
    data = sd.RVData(TIME, series[0], 0.7)
    detector = Detector(
        data, sd.null_model(data, noise=noise.Exponential()), DetectorOptions(frequency=GRID)
    )
    peaks, each = (
        detector(Replicates(series)),
        GeneratingModel(detector).observing_each(Replicates(series)),
    )
    found = [sinusoid_at(x.detector, f).elements[0] for x, f in zip(each, peaks[1], strict=True)]
    period, error = np.array([[row["period"], row["period_error"]] for row in found]).T
    assert np.sqrt(np.mean(((period - 5.3) / error) ** 2)) == pytest.approx(
        1, abs=4 / np.sqrt(2 * count)
    )


def test_the_period_stays_where_it_was_searched():
    data = sd.RVData(TIME, sinusoid(TIME, 9) + np.random.default_rng(1).normal(0, 1, 60))
    model = sd.null_model(data)
    known = sd.detect(data, model, period=5.31)
    assert known.period == pytest.approx(5.31, rel=1e-12)
    assert np.isnan(known.period_error)
    assert 1 / sd.detect(data, model, exclude=[(0, 0.1895)]).period >= 0.1895


def test_51_peg():
    data = sd.read_rv(shared_file("51 Peg_ELODIE.rdb"))
    found = sd.detect(data, sd.null_model(data))
    assert found.period == pytest.approx(4.23077, abs=1e-4)
    assert found.period_error < 1e-4
