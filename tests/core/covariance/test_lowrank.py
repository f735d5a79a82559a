"""A covariance plus columns, against the same matrix factorized whole."""

import numpy as np
import pytest

from threesd_bayes.core.covariance.base import Dense, Diagonal, Semiseparable
from threesd_bayes.core.covariance.lowrank import LowRank, plus_columns
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.kernels.trig import Tile

TIME = np.sort(np.random.default_rng(0).uniform(0, 50, 30))


def base(kind, batch, rng):
    white = rng.uniform(0.5, 2, (batch, 30))
    if kind == "white":
        return Diagonal(white)
    return Semiseparable.of(TIME, white, np.array([[[2.0, 0.3, 0.2, 0.5]]]))


@pytest.mark.parametrize("kind", ["white", "celerite"])
@pytest.mark.parametrize(("bases", "loadings"), [(1, 1), (1, 3), (3, 1), (3, 3)])
def test_it_is_the_cholesky_factor_of_the_sum(kind, bases, loadings, rng):
    first, columns = base(kind, bases, rng), rng.normal(0, 3, (loadings, 5, 30))
    ours = LowRank.of(first, columns)
    dense = Dense.of(first.matrix() + columns.swapaxes(1, 2) @ columns)
    series, tile = rng.standard_normal((3, 2, 30)), Tile(TIME, np.linspace(0.01, 0.5, 9))
    close = {"rtol": 1e-9, "atol": 1e-11}
    np.testing.assert_allclose(ours.variance, dense.variance, **close)
    for flag in (False, True):
        np.testing.assert_allclose(ours.whiten(series, flag), dense.whiten(series, flag), **close)
        np.testing.assert_allclose(ours.color(series, flag), dense.color(series, flag), **close)
        np.testing.assert_allclose(ours.gram(tile, flag), dense.gram(tile, flag), **close)
    last = slice(len(ours) - 1, None)
    np.testing.assert_allclose(ours.take(last).matrix(), dense.take(last).matrix(), **close)


def test_huge_columns_come_to_a_projection(rng):
    columns, series = rng.standard_normal((4, 30)), rng.standard_normal(30)
    covariance = LowRank.of(Diagonal(np.ones((1, 30))), 1e7 * columns[None])
    chi_square = (covariance.whiten(series[None, None]) ** 2).sum()
    assert chi_square == pytest.approx(np.linalg.lstsq(columns.T, series)[1][0], rel=1e-7)


def test_many_columns_make_a_full_matrix(rng):
    columns = rng.standard_normal((1, 40, 30))
    covariance = plus_columns(Diagonal(np.ones((1, 30))), columns)
    assert isinstance(covariance, Dense)
    np.testing.assert_allclose(covariance.matrix()[0], np.eye(30) + columns[0].T @ columns[0])


@pytest.mark.parametrize("batch", [1, 2])
def test_a_stationary_matrix_takes_in_the_columns_that_its_members_share(batch, rng):
    time, columns = np.arange(9.0), rng.standard_normal((batch, 2, 9))
    base = Stationary(time, rng.uniform(1, 2, (2, 9)), np.array([[[2, 0, 0, 0, 0.1, 0, 0, 0.0]]]))
    covariance, expected = plus_columns(base, columns), base.matrix() + columns.mT @ columns
    assert isinstance(covariance, Stationary) == (batch == 1)
    np.testing.assert_allclose(covariance.scaled(3).matrix(), 3 * expected, atol=1e-12)
