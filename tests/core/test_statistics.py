import numpy as np
import pytest
from scipy import stats

from threesd_bayes.core import pvalue
from threesd_bayes.core.periodogram.grid import default_frequency
from threesd_bayes.core.tails import gev
from threesd_bayes.statistics.of_power import berk_jones, higher_criticism, largest, row_by_row
from threesd_bayes.words import pvalues as words

POWER = np.random.default_rng(0).exponential(size=(3, 200)) * [[1], [1.3], [2]]


def test_largest_values():
    np.testing.assert_array_equal(largest(POWER), POWER.max(axis=1))
    np.testing.assert_array_equal(largest(POWER, 10), np.sort(POWER)[:, -10])
    np.testing.assert_array_equal(row_by_row(np.median, POWER), np.median(POWER, axis=1))


@pytest.mark.parametrize(("training", "law"), [(None, stats.expon), (5, stats.f(2, 10))])
def test_higher_criticism_and_berk_jones_follow_their_definitions(training, law):
    tails, share = np.sort(law.sf(POWER))[:, :100], np.arange(1, 101) / 200
    criticism = np.sqrt(200) * (share - tails) / np.sqrt(tails * (1 - tails))
    found = higher_criticism(POWER, training)
    np.testing.assert_allclose(found, criticism.max(axis=1))
    ratio = stats.binom.logpmf(np.arange(1, 101), 200, share)
    ratio = (ratio - stats.binom.logpmf(np.arange(1, 101), 200, tails)) * (tails < share)
    np.testing.assert_allclose(berk_jones(POWER, training), ratio.max(axis=1))


def test_default_grid():
    irregular = np.sort(np.random.default_rng(0).uniform(0, 100, 40))
    assert default_frequency(irregular)[[0, -1]] == pytest.approx([1 / np.ptp(irregular), 2], 1e-3)
    assert default_frequency(np.arange(50) * 0.1)[-1] == pytest.approx(5, rel=0.01)


def test_no_exceedance_is_an_upper_bound():
    p = pvalue.counted(np.zeros((10, 100), dtype=bool), 10, alike=True)
    assert p.is_bound and p.value == p.upper
    assert p.passes(1 / 1001) and not p.passes(1 / 1002)
    assert (1 - p.upper) ** 1000 == pytest.approx(0.05)


def test_mcse_is_the_scatter_of_repeated_runs():
    rng = np.random.default_rng(0)
    runs = [
        pvalue.counted(rng.normal(rng.normal(0, 1, (50, 1)), 1, (50, 80)) >= 1.5, 50)
        for _ in range(400)
    ]
    ratio = np.std([p.value for p in runs]) / np.sqrt(np.mean([p.mcse**2 for p in runs]))
    assert abs(ratio - 1) < 4 / np.sqrt(2 * 400)


def test_underflow_keeps_its_logarithm():
    p = pvalue.from_logarithms(np.full(4, -2000.0), 0.01, "x", 4)
    assert p.value > 0
    assert p.log10 == pytest.approx(-2000 / np.log(10))
    assert "underflows" in words.method(p)
    assert words.figure(p) == "p = 2.6e-869 (log10 p = -868.59 +- 0.01)"


@pytest.mark.parametrize("shape", [-0.15, 0.0, 0.2])
def test_gev_fit_recovers_scipy_parameters(shape):
    law = stats.genextreme(-shape, 7, 1.2)
    fitted = gev.GEV.fit(law.rvs((100, 1000), random_state=0))
    for found, true in ((fitted.location, 7), (fitted.scale, 1.2), (fitted.shape, shape)):
        assert abs(found.mean() - true) < 4 * found.std() / np.sqrt(100)
    exact = gev.GEV(np.array([7.0]), np.array([1.2]), np.array([shape or 1e-7]))
    assert exact.log_tail(13)[0] == pytest.approx(law.logsf(13), rel=1e-5)


def test_gev_check_tells_a_wrong_tail():
    rng = np.random.default_rng(0)
    right = rng.gumbel(7, 1, (20, 1000))
    wrong = np.minimum(right, 10) + 0.01 * rng.random(right.shape)
    assert abs(gev.tail_check(gev.GEV.fit(right), right)[1]) < 3
    assert abs(gev.tail_check(gev.GEV.fit(wrong), wrong)[1]) > 3
