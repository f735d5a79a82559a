from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks.shared_reference import between, matrix, with_spleaf
from threesd_bayes.core.covariance.shared import SharedProcess
from threesd_bayes.core.fit.shared import Indicators, SharedFit

MEMBERS = 11  # more than the lanes, and no multiple of them


def process(rng):
    """Three series with gaps, which share some epochs and have others to themselves."""
    epochs = np.sort(rng.uniform(0, 90, 40))
    point, series = np.nonzero(rng.random((40, 3)) < 0.7)
    decay = rng.uniform(0.02, 0.2, (MEMBERS, 3))
    frequency = rng.uniform(0.3, 0.9, (MEMBERS, 1)) * np.arange(3)
    return SharedProcess(
        2_458_000 + epochs[point],
        series,
        rng.uniform(0.01, 0.3, (MEMBERS, len(point))),
        np.stack([rng.uniform(0.1, 2, decay.shape), decay, frequency], axis=2),
        rng.normal(size=(MEMBERS, 3, 2)),
        rng.uniform(0.02, 0.5, (MEMBERS, 3, 2)),
    )


def test_the_likelihood_and_the_factor_are_those_of_the_full_matrix():
    shared = process(rng := np.random.default_rng(0))
    values = rng.normal(size=len(shared.time))
    ours, whitened = shared.log_likelihood(values), shared.whiten(values[None])[0][:, 0]
    for r in range(MEMBERS):
        full = matrix(shared, r)
        assert ours[r] == pytest.approx(multivariate_normal.logpdf(values, cov=full), rel=1e-10)
        np.testing.assert_allclose(np.linalg.cholesky(full) @ whitened[r], values, atol=1e-9)


def test_the_likelihood_is_that_of_spleaf():
    pytest.importorskip("spleaf", reason="spleaf is in the benchmarks extra: it has no wheels")
    shared = process(rng := np.random.default_rng(1))
    values = rng.normal(size=len(shared.time))
    theirs = with_spleaf(shared)
    expected = [theirs(r, values) for r in range(MEMBERS)]
    np.testing.assert_allclose(shared.log_likelihood(values), expected, rtol=1e-7)


def test_the_process_between_the_points_is_the_conditional_one():
    shared = process(rng := np.random.default_rng(2))
    values = rng.normal(size=len(shared.time))
    at = np.concatenate([shared.time[::9], 2_458_000 + rng.uniform(-20, 110, 15)])
    means, shares = shared.predict(values, at), shared.unexplained(at)
    for r in (0, MEMBERS - 1):
        probes = np.tile(at, 2), np.eye(2).repeat(len(at), axis=0)
        cross = between(shared, r, *probes, shared.time, shared.loadings[r, shared.series])
        weights = np.linalg.solve(matrix(shared, r), cross.T).T
        np.testing.assert_allclose(means[r].ravel(), weights @ values, atol=1e-5)
        np.testing.assert_allclose(shares[r].ravel(), 1 - np.vecdot(weights, cross), atol=1e-5)


def test_the_rate_is_the_derivative_of_the_process():
    shared = process(rng := np.random.default_rng(3))
    at, step = 2_458_000 + rng.uniform(0, 90, 10), 2.0**-8
    values = rng.normal(size=len(shared.time))
    before, here, after = (
        shared.predict(values, at + x) * shared.deviations[..., None] for x in (-step, 0, step)
    )
    np.testing.assert_allclose((after - before)[:, 0] / (2 * step), here[:, 1], atol=5e-3)


def test_the_fit_is_at_least_as_probable_as_the_truth_and_recovers_the_process():
    rng = np.random.default_rng(4)
    epochs = np.sort(np.r_[rng.uniform(0, 80, 50), rng.uniform(365, 445, 50)])
    point, series = np.nonzero(rng.random((100, 2)) < 0.9)
    blank = np.zeros(len(point))
    sampled = Indicators(point, epochs[point], series, series, blank, blank)
    # The period and the lifetime, four sizes, each a and b, each walk, and two jitters.
    truth = np.array([[1, 0.5, 0, 0, 0, 0, 0.9, 0, 0.1, -0.8, -1, 0, -1, 0, -0.7, -0.7]])
    true = SharedFit(sampled, (12, 0.1), (3, 0.7), 3).process_at(truth)
    values = np.linalg.cholesky(matrix(true, 0)) @ rng.normal(size=len(point))

    fit = SharedFit(replace(sampled, values=values + 5 * series), (12, 0.1), (3, 0.7), 3)
    ours = fit.process.log_likelihood(fit.residuals) - (fit.point**2).sum() / 2
    assert ours > true.log_likelihood(values) - (truth**2).sum() / 2
    # With its own parameters it must come nearer to the ideal mean than that is to the process.
    gaps = (fit.predict(epochs) - true.predict(values, epochs)[0]).var(axis=1)
    assert (gaps < true.unexplained(epochs)[0].mean(axis=1)).all()
