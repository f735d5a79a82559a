import numpy as np
import pytest
from scipy.optimize import minimize

from tests.core import problems
from tests.core.problems import COLUMNS, SIZE, WIDTH, dense_loss, problem, simulate, sinusoid
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.derivatives import PriorSlopes
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.fit.newton import MultiStart
from threesd_bayes.core.fit.optimizer import Optimizer
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram.power import Whitened, periodogram
from threesd_bayes.core.tails.importance import ImportanceSampler

KINDS = ["diagonal", "semiseparable", "dense", "stationary"]
SHORTFALL = 0.05  # of the log probability: a third of a standard error from the optimum


def assert_optimal(optimum, series, free, *arguments, extra=None):
    for r, (point, loss) in enumerate(zip(optimum.points, optimum.loss, strict=True)):

        def dense(step, r=r, point=point):
            moved = point.copy()
            moved[free] += step * WIDTH[free]
            more = () if extra is None else (extra[r],)
            return dense_loss(moved, series[r, 0], *arguments, *more)

        assert loss == pytest.approx(dense(0), abs=1e-4)
        best = minimize(dense, np.zeros(len(free)), options={"eps": 1e-4, "gtol": 1e-2}).fun
        assert loss < best + SHORTFALL


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
def test_fit_reaches_the_optimum_of_the_dense_likelihood(kind, restricted, periodic):
    null, series = problem(kind, restricted, periodic), simulate(5, kind, periodic)
    optimum = Optimizer(null)(series)
    assert optimum.converged.all()
    free = np.union1d(null.noise_index, null.mean_index)
    assert_optimal(optimum, series, free, kind, restricted, periodic)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("periodic", [False, True])
def test_refit_profiles_the_extra_columns(kind, periodic):
    null, extra = problem(kind, True, periodic), sinusoid([2.3, 3.1, 4.7, 9.0, 25.0])
    series, optimizer = simulate(5, kind, periodic) + 3 * extra[:, :1], Optimizer(null)
    without = optimizer(series)
    optimum = optimizer.refit(series, without.points, extra)
    assert (optimum.loss < without.loss).all()
    free = np.union1d(null.noise_index, null.mean_index)
    assert_optimal(optimum, series, free, kind, True, periodic, extra=extra)


@pytest.mark.parametrize("kind", KINDS)
def test_fit_does_not_depend_on_the_rest_of_the_batch(kind):
    optimizer, series = Optimizer(problem(kind, periodic=True)), simulate(11, kind, True)
    together = optimizer(series)
    for r in (0, 6, 10):
        np.testing.assert_allclose(
            optimizer(series[r : r + 1]).points[0], together.points[r], 0, 1e-5
        )


@pytest.mark.parametrize("restricted", [False, True])
def test_closed_form_scale_and_its_sphere(restricted):
    shape = Diagonal(problems.ERRORS[None] ** 2)
    changes = {"noise_index": np.arange(0), "scale_range": (0, np.inf)}
    null = problem("diagonal", restricted, covariance=lambda points: shape, **changes)
    series = shape.color(np.random.default_rng(3).standard_normal((20_000, 1, SIZE))) + 3
    fit, freedom = Optimizer(null)(series).fit, SIZE - len(COLUMNS)
    expected = 1 if restricted else freedom / SIZE
    assert fit.scale.mean() == pytest.approx(expected, abs=4 * np.sqrt(2 / freedom / len(fit)))

    waves, solver = (
        TrigTable(problems.TIME, np.array([0.2])),
        LeastSquares(shape, COLUMNS[None], restricted),
    )
    union = ImportanceSampler(Whitened(), solver, waves, np.ones(1, bool), True, True)
    chance = np.exp(union.log_probabilities(2.0)[0])
    share = (periodogram(Whitened(), fit, waves, None, True)[0] > 2).mean()
    assert share == pytest.approx(chance, abs=4 * np.sqrt(chance / len(fit)))


def test_a_period_shared_with_the_noise_starts_from_its_scan():
    draws = problem().draws.copy()
    draws[:, 4] = np.log(6) + 0.1 * (draws[:, 4] - np.log(6)) / WIDTH[4]
    wide = {
        "draws": draws,
        "log_prior": lambda points: problems.log_prior(
            points * [1, 1, 1, 1, 0] + [0, 0, 0, 0, np.log(6)]
        ),
    }
    shared = problem(periodic=True, noise_index=np.arange(5), **wide)
    periods = np.linspace(5.2, 7, 8)
    found = Optimizer(shared)(simulate(8) + 30 * sinusoid(periods)[:, :1]).points[:, 4]
    np.testing.assert_allclose(np.exp(found), periods, rtol=0.005)


@pytest.mark.parametrize("kind", KINDS)
def test_a_race_is_won_by_the_refit_that_would_end_lowest(kind):
    periods, optimizer = np.array([2.3, 3.1, 4.7, 9.0, 11.2, 25.0]), Optimizer(problem(kind))
    series = simulate(12, kind) + 2 * sinusoid(np.tile(periods, 2))[:, :1]
    group, extra = np.arange(12).repeat(6), sinusoid(np.tile(periods, 12))
    arguments, handicap = (
        (series[group], optimizer(series).points[group], extra),
        np.tile(periods, 12) / 9,
    )
    everyone = (optimizer.refit(*arguments).loss + handicap).reshape(12, 6)
    kept, winners = optimizer.best_refit(*arguments, MultiStart(group, handicap))
    np.testing.assert_allclose(winners.loss + handicap[kept], everyone.min(axis=1), atol=SHORTFALL)


@pytest.mark.parametrize("coupling", [0.0, 0.4])
def test_the_slopes_of_a_prior_are_its_own_whether_or_not_it_separates(coupling):
    def log_prior(points):
        x = (points - problems.CENTRE) / WIDTH
        return (x - np.exp(x)).sum(axis=1) + coupling * x[:, 0] * x[:, 1]

    x = np.random.default_rng(0).normal(0, 1.5, (50, 5))
    x[0, 2] = -15  # beyond any table
    points = problems.CENTRE + WIDTH * x
    value, slope, bend = PriorSlopes(problem(log_prior=log_prior), np.array([0, 2]))(points)
    np.testing.assert_allclose(value, log_prior(points), atol=1e-4)
    expected = 1 - np.exp(x[:, [0, 2]]) + coupling * x[:, [1]] * [1, 0]
    np.testing.assert_allclose(slope * WIDTH[[0, 2]], expected, 1e-4, 1e-4)
    np.testing.assert_allclose(bend * WIDTH[[0, 2]] ** 2, -np.exp(x[:, [0, 2]]), 1e-3, 1e-3)
