import numpy as np
import pytest

from threesd_bayes.core.covariance.base import Dense, Diagonal, Semiseparable
from threesd_bayes.core.covariance.stationary import Stationary
from threesd_bayes.core.kernels.trig import FourierTile, Tile

RNG = np.random.default_rng(0)
TIME = np.sort(np.append(RNG.uniform(0, 50, 38), [7.0, 7.0]))
LAG = np.abs(TIME[:, None] - TIME)
WHITE = RNG.uniform(0.5, 2, (2, 40))
# An exponential, an underdamped oscillator, a Matern-3/2 and an overdamped oscillator.
TERMS = np.array([[2, 0, 0.3, 0], [1.5, 0.15, 0.1, 0.64], [1, 0.4, 0.4, 0], [1, 0.5, 0.5, -0.09]])
KERNEL = (
    2 * np.exp(-0.3 * LAG)
    + np.exp(-0.1 * LAG) * (1.5 * np.cos(0.8 * LAG) + 0.15 / 0.8 * np.sin(0.8 * LAG))
    + np.exp(-0.4 * LAG) * (1 + 0.4 * LAG)
    + np.exp(-0.5 * LAG) * (np.cosh(0.3 * LAG) + 0.5 / 0.3 * np.sinh(0.3 * LAG))
)
DIAGONALS = WHITE[:, None] * np.eye(40)


@pytest.fixture(params=["diagonal", "semiseparable", "dense", "stationary"])
def pair(request):
    if request.param == "diagonal":
        return Diagonal(WHITE), DIAGONALS
    matrices = DIAGONALS + KERNEL
    if request.param == "dense":
        return Dense.of(matrices), matrices
    if request.param == "stationary":
        terms = [*np.pad(TERMS, ((0, 0), (0, 4))), [0.7, 0, 0, 0, 0.02, 3, 1 / 9, 0]]
        terms += [[0.6, 0.3, 0.5, 0, 0, 0, 0, 0], [0.05, 0, 0.5, 0, 0, 0, 0, 2]]
        quasiperiodic = 0.7 * np.exp(-0.02 * LAG**2 - 3 * np.sin(np.pi * LAG / 9) ** 2)
        matern = 0.6 * (1 + LAG / 2 + LAG**2 / 12) * np.exp(-LAG / 2)
        return Stationary(TIME, WHITE, np.array([terms])), matrices + quasiperiodic + matern
    return Semiseparable.of(TIME, WHITE, TERMS[None]), matrices


def test_matrix_and_its_multiple(pair):
    np.testing.assert_allclose(pair[0].matrix(), pair[1], atol=1e-12)
    np.testing.assert_allclose(pair[0].scaled(3).matrix(), 3 * pair[1], atol=1e-11)


@pytest.mark.parametrize("members", [slice(0, 1), slice(0, 2)])
@pytest.mark.parametrize("transpose", [False, True])
def test_factor_matches_cholesky(pair, members, transpose):
    covariance, root = pair[0].take(members), np.linalg.cholesky(pair[1][members])
    root = root if transpose else root.transpose(0, 2, 1)
    series = np.random.default_rng(1).standard_normal((2, 3, 40))
    np.testing.assert_allclose(covariance.color(series, transpose), series @ root, atol=1e-11)
    expected = series @ np.linalg.inv(root)
    np.testing.assert_allclose(covariance.whiten(series, transpose), expected, atol=1e-11)


@pytest.mark.parametrize("inverse", [False, True])
def test_gram_of_waves(pair, inverse):
    frequency = np.linspace(0.01, 3, 150)
    phase = 2 * np.pi * TIME[:, None] * frequency
    cos, sin = np.cos(phase), np.sin(phase)
    matrices = np.linalg.inv(pair[1]) if inverse else pair[1]
    products = [(a * (matrices @ b)).sum(axis=1) for a, b in ((cos, cos), (cos, sin), (sin, sin))]
    gram = pair[0].gram(Tile(TIME, frequency), inverse)
    np.testing.assert_allclose(gram, np.stack(products, axis=1), atol=1e-9)


@pytest.mark.parametrize("inverse", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_gram_from_pairs_of_epochs_matches_the_table(inverse, weighted):
    covariance, (frequency, step) = (
        Dense.of(DIAGONALS + KERNEL),
        np.linspace(0.01, 3, 151, retstep=True),
    )
    tiles = Tile(TIME, frequency), FourierTile(TIME, frequency, step)
    if weighted:
        tiles = [tile.weighted(WHITE[0] / WHITE[0].mean()) for tile in tiles]
    slow, fast = (covariance.gram(tile, inverse) for tile in tiles)
    np.testing.assert_allclose(fast, slow, atol=1e-10 * slow.max())


def test_white_part_leaves_a_covariance(pair):
    white = pair[0].white_variance()
    assert np.linalg.eigvalsh(pair[1] - white[:, None] * np.eye(40)).min() > -1e-9
    assert (white > 0.2 * WHITE).all()


def test_a_matrix_that_is_not_positive_gives_nan():
    assert np.isnan(Dense.of(-DIAGONALS).variance).all()
    for term in ([-9, 0, 1, 0, 0, 0, 0, 0], [1, 0, 0, 0, np.nan, 0, 0, 0]):
        assert np.isnan(Stationary(TIME, WHITE, np.array([[term]])).variance).all()
    assert np.isnan(Semiseparable.of(TIME, WHITE - 9, TERMS[None]).variance).any()


@pytest.mark.parametrize("count", [1, 4, 19])
def test_chi_squares_of_each_series_under_each_member(pair, count, rng):
    series = rng.standard_normal((count, 40))
    expected = np.einsum("sn,rnm,sm->rs", series, np.linalg.inv(pair[1]), series)
    np.testing.assert_allclose(pair[0].chi_squares(series), expected, rtol=1e-10)
