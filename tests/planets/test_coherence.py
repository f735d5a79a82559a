import numpy as np
import pytest
from scipy import stats

from threesd_bayes.core.covariance.base import Dense
from threesd_bayes.core.periodogram.peaks import sinusoids
from threesd_bayes.planets import coherence

TIME = np.sort(np.repeat([0, 365, 730], 25) + np.random.default_rng(0).uniform(0, 120, 75))
MATRIX = np.eye(75) + np.exp(-np.abs(TIME[:, None] - TIME) / 5)
NOISE, ONES = Dense.of(MATRIX[None]), np.ones((1, 75))
WAVE = sinusoids(TIME, np.array([1 / 7.3]))[0]


def series(signal, rng):
    return signal + rng.multivariate_normal(np.zeros(75), MATRIX)


def test_seasons_are_cut_at_the_gaps_and_hold_most_of_a_cycle():
    assert {25, 50} <= set(coherence.season_edges(TIME, 7.3))
    assert coherence.season_edges(TIME, 1000.0) == [0, 75]


def test_a_steady_sinusoid_gives_uniform_p_values_and_honest_errors(rng):
    found = [
        coherence.seasons(TIME, series(6 * WAVE[0], rng), ONES, NOISE, WAVE, 7.3)
        for _ in range(200)
    ]
    assert stats.kstest([each.p_value for each in found], "uniform").pvalue > 1e-3
    pulls = [(each.amplitude[0] - 6) / each.amplitude_error[0] for each in found]
    assert np.std(pulls) == pytest.approx(1, abs=4 / np.sqrt(2 * 200))


def test_a_change_of_phase_is_seen(rng):
    found = coherence.seasons(
        TIME, series(4 * np.where(TIME < 600, *WAVE), rng), ONES, NOISE, WAVE, 7.3
    )
    assert found.p_value < 1e-6


LABELS = np.array(["A", "B", "C"])[np.r_[np.arange(72) % 2, 2, 2, 2]]


def by_instrument(signal, rng, labels=LABELS):
    return coherence.instruments(TIME, series(signal, rng), ONES, NOISE, WAVE, 7.3, labels)


def test_instruments_that_agree_give_uniform_p_values_whatever_a_short_one_sees(rng):
    found = [by_instrument(np.where(LABELS == "C", -30, 6) * WAVE[0], rng) for _ in range(200)]
    assert found[0].names == ("A", "B")
    assert stats.kstest([each.p_value for each in found], "uniform").pvalue > 1e-3
    assert by_instrument(WAVE[0], rng, np.where(LABELS == "C", "C", "A")) is None


def test_growth_is_the_drop_in_chi_square_of_the_first_points_alone(rng):
    values = series(2 * WAVE[0], rng)

    def chi_square(columns, n):
        root = np.linalg.cholesky(MATRIX[:n, :n])
        whitened = np.linalg.solve(root, columns.T[:n]), np.linalg.solve(root, values[:n])
        return np.linalg.lstsq(*whitened)[1][0]

    counts, gains = coherence.growth(values, ONES, NOISE, WAVE)
    drops = [chi_square(ONES, n) - chi_square(np.vstack([ONES, WAVE]), n) for n in counts]
    np.testing.assert_allclose(2 * gains, drops, rtol=1e-8)
