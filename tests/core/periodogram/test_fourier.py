"""Periodograms by the non-uniform FFT, against the same by direct sums."""

import numpy as np
import pytest

from threesd_bayes.core.covariance.base import Diagonal, Semiseparable
from threesd_bayes.core.covariance.lowrank import LowRank
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.kernels.trig import FourierTile, TrigTable
from threesd_bayes.core.periodogram import grid
from threesd_bayes.core.periodogram.power import (
    Classical,
    LombScargle,
    Whitened,
    fastest_tiles,
    periodogram,
)

SIZE = 150
WHITE = np.random.default_rng(0).uniform(0.5, 2, (2, SIZE))
KINDS = {
    "whitened": Whitened(),
    "lomb-scargle": LombScargle(),
    "gls": LombScargle(1 / WHITE[0] / np.mean(1 / WHITE[0])),
    "classical": Classical(),
}


def both_ways(kind, fit, waves, training):
    assert isinstance(next(fastest_tiles(fit, waves, 8))[1], FourierTile)
    fast = periodogram(kind, fit, waves, training, True)
    waves.step = None  # as if the grid were uneven
    return fast, periodogram(kind, fit, waves, training, True)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("trained", [False, True])
def test_transform_equals_direct_sums_even_where_a_sinusoid_is_absorbed(
    kind, regular, trained, rng
):
    """A quintic absorbs the lowest frequencies, and regular times lose a sine at each half."""
    time = 2_455_000 + (np.arange(SIZE) if regular else np.sort(rng.uniform(0, SIZE, SIZE)))
    waves = TrigTable(time, np.arange(1, 3001) / 2000)
    columns = np.vander(waves.time / SIZE, 6).T[None]
    fit = LeastSquares(Diagonal(WHITE), columns)(rng.standard_normal((2, 1, SIZE)))
    training = rng.standard_normal((2, 3, SIZE)) if trained else None
    fast, slow = both_ways(KINDS[kind], fit, waves, training)
    # Just above `LOST`, the direct sums themselves keep only this many digits.
    np.testing.assert_allclose(fast, slow, rtol=1e-5, atol=1e-9)
    assert np.median(np.abs(fast[0] - slow[0])) < 1e-10


@pytest.mark.parametrize("kind", ["whitened", "gls"])
def test_several_transforms_under_a_low_rank_covariance(kind, rng):
    waves = TrigTable(np.sort(rng.uniform(0, 900, SIZE)), np.arange(5, 20_000) / 4500)
    covariance = LowRank.of(Diagonal(WHITE[:1]), rng.standard_normal((1, 2, SIZE)))
    fit = LeastSquares(covariance, np.empty((1, 0, SIZE)))(rng.standard_normal((1, 1, SIZE)))
    np.testing.assert_allclose(*both_ways(KINDS[kind], fit, waves, None), rtol=1e-8, atol=1e-9)


def test_a_coloured_noise_never_gets_a_tile_too_wide_for_its_table(rng):
    waves = TrigTable(np.arange(float(SIZE)), np.arange(1, 20_000) / 40_000)
    covariance = Semiseparable.of(waves.time, WHITE[:1], np.array([[[1.0, 0, 0.1, 0]]]))
    fit = LeastSquares(covariance, np.ones((1, 1, SIZE)))(rng.standard_normal((1, 1, SIZE)))
    assert all(len(tile.frequency) <= waves.width for _, tile in fastest_tiles(fit, waves, 1))


def test_the_window_by_the_transform_equals_its_direct_sums(rng):
    waves = TrigTable(np.sort(rng.uniform(0, 900, SIZE)), np.arange(20_001) / 9000)
    assert isinstance(next(waves.summing_tiles(2))[1], FourierTile)
    direct = grid.likeness(waves.time, waves.frequency[::37], 0.37)
    np.testing.assert_allclose(grid.likeness_on_grid(waves, 0.37)[::37], direct, atol=1e-10)
