import numpy as np
import pytest
from scipy.signal import find_peaks

from tests.core.problems import COLUMNS, ERRORS, TIME, problem, simulate
from threesd_bayes.core.fit.optimizer import Optimizer
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram import reference
from threesd_bayes.core.periodogram.fast_sums import FourierSums, MatrixSums
from threesd_bayes.core.periodogram.peaks import PeakFinder, _highest_maxima
from threesd_bayes.core.periodogram.power import Whitened, periodogram

GRID = np.arange(5, 1200) / 600


@pytest.mark.parametrize("kind", ["diagonal", "semiseparable", "dense"])
@pytest.mark.parametrize("frequency", [GRID, np.geomspace(0.2, 1.2, 1500)], ids=["even", "uneven"])
def test_candidates_are_nearly_always_the_highest_peaks(kind, frequency):
    waves, series = TrigTable(TIME, frequency), simulate(40, kind)
    searched, bias = np.abs(frequency - 0.5) > 0.1, -np.log(frequency)
    fit = Optimizer(problem(kind))(series).fit
    candidates = PeakFinder(waves, searched, ERRORS**2, COLUMNS, bias)
    index, power = candidates(fit, 3)

    matrix = fit.covariance.matrix()[0]
    dense = reference.whitened(TIME, series[0, 0] - 3, matrix, COLUMNS.T, frequency[index[0]])
    np.testing.assert_allclose(power[0], dense, rtol=1e-8)
    assert searched[index].all()
    full = np.where(searched, periodogram(Whitened(), fit, waves, None, False)[0] + bias, -9)
    full = np.pad(full, [(0, 0), (1, 1)], constant_values=-9)
    best = np.array([np.sort(row[find_peaks(row)[0]])[:-4:-1] for row in full])
    # One node off its summit, a peak loses about a tenth of its height.
    assert np.mean(np.abs((power + bias[index]) / best - 1) < 0.1) > 0.95
    np.testing.assert_array_equal(candidates(fit.take(slice(7, 8)), 3)[0][0], index[7])


def test_listed_periods_are_each_a_peak_and_the_highest_fills_the_rest():
    waves, fit = TrigTable(TIME, np.array([0.1, 0.2, 0.3])), Optimizer(problem())(simulate(4)).fit
    index, _ = PeakFinder(waves, np.array([True, False, True]), ERRORS**2, COLUMNS)(fit, 3)
    power = periodogram(Whitened(), fit, waves, None, False)[0]
    first = np.where(power[:, 0] > power[:, 2], 0, 2)
    np.testing.assert_array_equal(index.T, [first, 2 - first, first])


@pytest.mark.parametrize("members", [1, 11])
def test_the_scaled_power_of_the_transform_is_that_of_the_table(members, rng):
    waves, series = TrigTable(TIME, GRID), rng.standard_normal((11, len(TIME)))
    form = rng.uniform(0.5, 1, (3, len(GRID))) * [[1], [0.2], [1]] / len(TIME)
    below, share = np.divmod(np.linspace(0, 8.99, len(GRID)), 1)
    scale = np.float32(rng.uniform(1, 3, (members, 10))), np.uint32(below), np.float32(share)
    fast, slow = (
        sums.scaled_power(np.float32(form * sums.gain), series, *scale)
        for sums in (FourierSums(waves), MatrixSums(waves))
    )
    np.testing.assert_allclose(np.sqrt(fast), np.sqrt(slow), atol=3 * FourierSums(waves).tolerance)


def test_the_highest_maxima_are_scipys(rng):
    power, bias = np.float32(rng.exponential(size=(5, 1000))), np.float32(rng.normal(size=1000))
    bias[300:500], found = -np.inf, np.empty((5, 12), np.intp)
    _highest_maxima(power, bias, np.pad(np.ones(999, bool), 1), found)
    for curve, own in zip(power + bias, found, strict=True):
        tops = find_peaks(np.pad(curve, 1, constant_values=-np.inf))[0] - 1
        np.testing.assert_array_equal(own, tops[np.argsort(-curve[tops])[:12]])
