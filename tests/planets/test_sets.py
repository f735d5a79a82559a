"""The evidence of sets of planets against dense sums, and the probabilities that follow."""

from itertools import combinations, product

import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp

import threesd_bayes as sd
from threesd_bayes.core.periodogram.peaks import PeakFinder
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets import outliers, sets, sets_kernels
from threesd_bayes.planets.sets_kernels import ALIKE, NEAREST, NONE
from threesd_bayes.planets.sets_posterior import SetProbabilities, on_its_peak
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

NAN = np.nan


def waves(time, frequency):
    """(..., 2, N)"""
    phase = 2 * np.pi * np.asarray(frequency)[..., None] * time
    return np.stack([np.cos(phase), np.sin(phase)], axis=-2)


def test_a_beam_that_is_wide_enough_lists_every_set_in_order(rng):
    time, frequency = rng.uniform(0, 100, 40), np.array([0.05, 0.11, 0.12, 0.2, 0.31, 0.45])
    table, series, prior = waves(time, frequency) / 4, rng.normal(size=40), -rng.random(6)
    found, scores = np.full((1, 3, 20, 3), NONE), np.full((1, 3, 20), -np.inf)
    single = [
        np.ascontiguousarray(x[None], "f4") for x in (np.vstack(table.swapaxes(0, 1)), series)
    ]
    sets_kernels.beam(*single, frequency[None], prior[None], np.array([40.0]), 0.1, found, scores)

    def score(own):
        columns = np.vstack(table[list(own)])
        covariance = np.eye(40) + columns.T @ columns / 0.1
        left = series @ np.linalg.solve(covariance, series) / (series @ series)
        volumes = [np.linalg.slogdet(np.eye(2) + x @ x.T / 0.1)[1] for x in table[list(own)]]
        return prior[list(own)].sum() - sum(volumes) / 2 - 20 * np.log(left)

    for size in (1, 2, 3):
        allowed = [x for x in combinations(range(6), size) if not {1, 2} <= set(x)]
        allowed.sort(key=score, reverse=True)
        count = len(allowed)
        assert [tuple(sorted(x)) for x in found[0, size - 1, :count, :size]] == allowed
        np.testing.assert_allclose(scores[0, size - 1, :count], [*map(score, allowed)], atol=1e-3)
        assert (scores[0, size - 1, count:] == -np.inf).all()


def dense_log_odds(time, series, frequency, density, deviations):
    """Of one planet and of two, summed over a grid of frequencies, over every pair of amplitudes'
    priors, and over white noises with some deviations. The offset has a flat prior.
    """
    size, count = len(time), len(sets._POWERS)
    table = waves(time, frequency)
    table, series = table - table.mean(axis=-1, keepdims=True), series - series.mean()
    variances, mass = sets._POWERS * 2 / size, density * (frequency[1] - frequency[0])

    def over_the_noise(chi2):
        terms = -chi2[..., None] / deviations**2 / 2 - (size - 1) * np.log(deviations)
        return logsumexp(terms, axis=-1)

    def evidence(columns, prior):
        matrix, along = columns @ columns.swapaxes(1, 2) + np.diag(1 / prior), columns @ series
        drop = np.vecdot(along, np.linalg.solve(matrix, along[..., None])[..., 0])
        volume = np.linalg.slogdet(matrix * prior)[1] / 2
        return over_the_noise(series @ series - drop) - volume - over_the_noise(series @ series)

    one = [evidence(table, np.repeat(x, 2)) for x in variances]
    low, high = np.nonzero(frequency > NEAREST * frequency[:, None])
    pairs, two = np.hstack([table[low], table[high]]), []
    for i, j in product(range(count), repeat=2):
        share = ALIKE**2 * (i == j) / count + (1 - ALIKE**2) / count**2
        two.append(logsumexp(evidence(pairs, variances[[i, i, j, j]]), b=share))
    first, second = sets.FIRST_ODDS * mass, 2 * sets.FURTHER_ODDS * mass
    return np.array([logsumexp(one, b=first / count), logsumexp(two, b=first * second)])


@pytest.mark.parametrize("noise", ["known", "of unknown size"])
def test_the_odds_of_one_planet_and_of_two_are_those_of_a_dense_sum(noise, rng):
    time = np.sort(rng.uniform(0, 30, 60))
    rv = rng.normal(size=60) + 1.3 * np.sin(time * 0.7 + 1) + 1.1 * np.sin(time * 1.9)
    with pm.Model() as model:
        sigma = 1.0 if noise == "known" else pm.LogNormal("sigma", 0, 2)
        pm.Normal("rv", pm.Normal("offset", 0, 1e4), sigma, observed=rv)
    options = DetectorOptions(test="bayes-factor", frequency=np.linspace(0.05, 0.4, 54))
    detector = Detector(sd.RVData(time, rv), model, options)
    noises, grid, optimum = detector.statistic.noises, detector.periodogram.waves, detector.optimum
    finder = PeakFinder(grid, np.ones(54, bool), noises.white, detector.problem.columns)
    mass = np.full(54, 1 / 0.35 / np.ptp(time))
    evidence = sets.SetEvidence(noises, finder, grid, mass, np.empty((0, 2)))
    found = evidence(rv[None], outliers.plain(optimum), optimum.fit, sets.THOROUGH)
    sizes = np.isfinite(found.frequency[0]).sum(axis=1)
    ours = [logsumexp(found.log_odds[0, sizes == size]) for size in (1, 2)]

    deviations = np.ones(1) if noise == "known" else np.geomspace(0.5, 2.5, 25)
    dense = dense_log_odds(time, rv, np.linspace(0.05, 0.4, 130), 1 / 0.35, deviations)
    assert dense[1] > dense[0] + 3
    # A frequency is integrated to first order in its waves, about a peak that the other moves.
    np.testing.assert_allclose(ours, dense, atol=0.5)


def test_a_series_has_one_statistic_in_any_batch_and_at_any_level(rng):
    time = np.sort(rng.uniform(0, 200, 50))
    data = sd.RVData(time, rng.normal(size=50), np.full(50, 0.7))
    detector = Detector(data, sd.star_model(data, False), DetectorOptions(test="any-planets"))
    planets = np.sin(time * 0.9) + np.sin(time * 2.3 + 1) + np.sin(time * 0.37 + 2)
    series = np.vstack([data.rv, rng.normal(size=(7, 50)) + np.c_[np.linspace(0, 3, 7)] * planets])
    whole = detector(Replicates(series, {})).statistic
    assert sd.detect(data, detector.null.model, test="any-planets").statistic == pytest.approx(
        whole[0]
    )
    alone = [detector(Replicates(x[None], {})).statistic[0] for x in series]
    np.testing.assert_allclose(alone, whole, atol=1e-3)
    for level in (-1.0, 3.0, 14.0, 16.0):
        rough = detector(Replicates(series, {}), level=level).statistic
        np.testing.assert_array_equal(rough >= level, whole >= level)
    single = detector.with_options(DetectorOptions(test="bayes-factor"))(Replicates(series, {}))
    assert (whole >= single.statistic).all() and (whole - single.statistic).max() > 5


def test_a_later_step_divides_only_the_sets_that_hold_the_accepted_planet():
    frequency = np.array([[NAN, NAN], [0.1, NAN], [0.1, 0.3], [0.9, 0.3]])
    first = SetProbabilities(frequency, np.array([0.1, 0.3, 0.4, 0.2]), np.array([0.09, 0.11]))
    second = SetProbabilities.of(np.array([[0.3]]), np.log([9.0]))
    both = first.followed_by(0.101, second)
    np.testing.assert_allclose(both.counts(), [0.1, 0.07, 0.83])
    assert both.within(0.09, 0.11) == pytest.approx(0.7)
    assert both.within(0.2, 0.4) == pytest.approx(0.2 + 0.7 * 0.9)
    assert both.within(0, np.inf) == pytest.approx(0.9)


def test_the_fringes_of_two_campaigns_are_one_planet_but_aliases_of_long_seasons_are_not(rng):
    campaigns = np.sort(rng.uniform(0, 60, 80) + 1000 * (np.arange(80) % 2))
    assert np.ptp(on_its_peak(0.3, campaigns)) > 2 * 3 / 1000
    seasons = np.sort(rng.uniform(0, 250, 200) + 365.25 * (np.arange(200) % 5))
    assert on_its_peak(0.3, seasons) == on_its_peak(0.3, seasons, with_fringes=False)
