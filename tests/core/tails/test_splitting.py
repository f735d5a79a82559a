"""Multilevel splitting of cheap statistics, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from threesd_bayes.core.tails.chains import NormalBlock, Pool, trace
from threesd_bayes.core.tails.splitting import Plan, Z, estimate_tail, run_levels

FLOOR = np.log(1e-30)


def split(score, blocks, target, budget, seed=0, floor=FLOOR, error=0.25):
    def one_run(number, plan):
        def run(level, walks):
            return [trace(walks, score)]

        return run_levels(run, blocks, target, plan, np.random.default_rng([seed, number]))

    return estimate_tail(one_run, budget, floor, error)


def powers(normals):
    return normals[:, ::2] ** 2 + normals[:, 1::2] ** 2


def fisher(normals):
    return powers(normals).max(axis=1) / powers(normals).sum(axis=1)


def log_fisher(g, count):
    """Exact for g above 1/2."""
    return np.log(count) + (count - 1) * np.log1p(-g)


def assert_agrees(found, truth):
    assert found.ending == "reached"
    assert found.error < abs(truth) / 30  # so that agreement means something
    assert abs(found.log_p - truth) < 4 * found.error


def test_fisher_s_test_at_1e_minus_20():
    found = split(fisher, (NormalBlock(48),), 0.885, 60_000)
    assert_agrees(found, log_fisher(0.885, 24))
    assert found.evaluations <= 60_000
    assert (fisher(found.survivors.states) >= 0.885).all()
    levels, logs = found.ladder[found.ladder[:, 0] > 0.5].T
    np.testing.assert_allclose(logs, log_fisher(levels, 24), atol=5 * found.error)


def test_the_training_sample_formula_at_1e_minus_20():
    def standardized(normals):
        power = powers(normals).reshape(len(normals), 6, 4)
        return (power[:, 0] / power[:, 1:].mean(axis=1)).max(axis=1)

    found = split(standardized, (NormalBlock(8), NormalBlock(40)), 7e4, 150_000)
    assert_agrees(found, np.log(4) + 5 * np.log(5 / (5 + 7e4)))


def test_a_parameter_moves_into_its_own_tail():
    def scaled(normals):
        return np.exp(normals[:, 0] / 4) * powers(normals[:, 1:]).max(axis=1) / 2

    z = np.linspace(-10, 12, 2000)
    truth = np.log(8 * np.trapezoid(stats.norm.pdf(z) * np.exp(-60 * np.exp(-z / 4)), z))
    found = split(scaled, (NormalBlock(1), NormalBlock(16)), 60, 40_000)
    assert_agrees(found, truth)
    assert found.survivors.states[:, 0].mean() > 3


def test_redrawing_some_points_serves_where_no_small_move_exists():
    found = split(lambda normals: normals.sum(axis=1), (NormalBlock(36, smooth=False),), 30, 20_000)
    assert_agrees(found, stats.norm.logsf(5))


def test_the_stated_interval_covers_the_truth():
    runs = [split(fisher, (NormalBlock(32),), 0.65, 6000, seed) for seed in range(100)]
    scores = np.array([(run.log_p - log_fisher(0.65, 16)) / run.error for run in runs])
    low, high = stats.binom.interval(0.999, len(runs), 0.9)
    assert low <= (np.abs(scores) < Z).sum() <= high
    assert abs(scores.mean()) < 4 / np.sqrt(len(runs))
    assert 0.7 < scores.std() < 1.3  # four standard errors


@pytest.mark.parametrize(
    ("budget", "floor", "ending"), [(3000, FLOOR, "budget"), (10**5, -12, "floor")]
)
def test_a_run_that_stops_early_gives_a_bound(budget, floor, ending):
    found = split(fisher, (NormalBlock(48),), 0.99, budget, floor=floor)
    assert found.ending == ending
    assert found.evaluations <= min(budget, 15_000)
    assert log_fisher(0.99, 24) < found.log_p < max(floor, -8)


def test_ties_do_not_bias_the_estimate():
    found = split(lambda normals: np.floor(2 * normals[:, 0]), (NormalBlock(2),), 10, 30_000)
    assert_agrees(found, stats.norm.logsf(5))


def test_a_statistic_at_its_ceiling_is_a_tie():
    found = split(lambda normals: np.minimum(normals[:, 0], 4), (NormalBlock(2),), 4, 30_000)
    assert_agrees(found, stats.norm.logsf(4))


def lesser_summit(normals):
    """No path leads from the summit at (3, 0) to the far region that reaches 1."""
    summit = -np.hypot(normals[:, 0] - 3, normals[:, 1])
    return np.where(normals[:, 0] < -5.5, 1, summit)


@pytest.mark.parametrize(
    ("score", "block", "target", "truth"),
    [
        (lambda u: np.where(u[:, 0] < -6, 9, np.minimum(u[:, 0], 3)), NormalBlock(2), 9, 6),
        (lesser_summit, NormalBlock(2), 1, 5.5),
        (lambda u: u[:, 0], NormalBlock(1, smooth=False), 6, 6),
        (lambda u: np.where(np.abs(u[:, 0] - 4.5) < 1, np.nan, u[:, 0]), NormalBlock(2), 6, 6),
    ],
    ids=["plateau", "summit", "no move", "no statistic"],
)
def test_chains_that_cannot_reach_the_target_give_a_true_bound(score, block, target, truth):
    found = split(score, (block,), target, 60_000)
    assert found.ending in ("stuck", "ceiling", "failed")
    assert stats.norm.logsf(truth) < found.log_p < np.log(0.1)


def test_the_result_does_not_depend_on_the_order_of_the_work_nor_on_how_it_is_shared():
    def found(order):
        def run(level, walks):
            return [trace([walk], fisher) for walk in walks[::order]][::order]

        return run_levels(
            run, (NormalBlock(16),), 0.9, Plan(32, 10**4, FLOOR), np.random.default_rng(0)
        )

    def together(level, walks):
        return [trace(walks, fisher)]

    whole = run_levels(
        together, (NormalBlock(16),), 0.9, Plan(32, 10**4, FLOOR), np.random.default_rng(0)
    )
    assert found(1).log_p == found(-1).log_p == whole.log_p


@pytest.mark.parametrize(("count", "width"), [(1, 2), (37, 0), (37, 1), (100, 3), (5, 9)])
def test_a_pool_gives_every_point_the_same_chance(count, width):
    rng = np.random.default_rng(0)
    pool = Pool(rng.normal(size=(count, width)))
    chosen = np.bincount(pool(rng.standard_normal((200 * count, pool.size))), minlength=count)
    assert len(chosen) == count
    assert count == 1 or stats.chisquare(chosen).pvalue > 1e-4


def test_a_pool_gives_nearby_normals_nearby_points():
    rng = np.random.default_rng(0)
    points, normals = rng.normal(size=(1000, 2)), rng.normal(size=(500, 2))
    assert np.median(np.abs(points[Pool(points)(normals)] - normals)) < 0.15
