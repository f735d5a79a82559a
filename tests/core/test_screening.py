"""The float32 passes must never change the maximum that float64 finds."""

import numpy as np
import pytest

from threesd_bayes.core import gridding
from threesd_bayes.core.covariance import Diagonal, Semiseparable
from threesd_bayes.core.linear import LeastSquares
from threesd_bayes.core.periodograms import LombScargle, Whitened, periodogram
from threesd_bayes.core.screening import Peaks
from threesd_bayes.core.waves import Waves


def clustered(count, rng):
    """Full Julian dates, in a few bursts of nights with several exposures each."""
    nights = np.concatenate([start + rng.choice(25, 6) for start in (0, 360, 730, 1500)])
    return np.sort(2_455_000.6 + rng.choice(nights, count) + rng.uniform(0, 0.02, count))


@pytest.mark.parametrize("method", [gridding.MatrixSums, gridding.FourierSums])
@pytest.mark.parametrize("count", [1, 50, 6553, 40_001])
def test_fast_sums_keep_their_tolerance(method, count):
    rng = np.random.default_rng(count)
    waves = Waves(clustered(150, rng), 0.001 + 2e-4 * np.arange(max(count, 2)))
    series = np.vstack([rng.standard_normal(150), np.ones(150), np.eye(150)[:17]])
    series /= np.linalg.norm(series, axis=1, keepdims=True)
    sums = method(waves)
    form = (np.array([[1.0], [0], [1]]) * sums.gain).astype(np.float32)
    exact = np.abs(series @ np.exp(2j * np.pi * np.outer(waves.time, waves.frequency)))
    exact = np.maximum.reduceat(exact, np.arange(0, exact.shape[1], sums.cell), axis=1)
    error = np.abs(np.sqrt(sums.power(form, series, sums.cell)) - exact).max(axis=1)
    assert (error < sums.tolerance * np.abs(series).sum(axis=1) / np.sqrt(150)).all()


def noise_of(name, time, rng, batch):
    white = rng.uniform(0.5, 2, len(time)) + rng.lognormal(0, 1, (batch, 1))
    if name.endswith("white"):
        return Diagonal(white[:1] if name == "one white" else white)
    terms = rng.lognormal(0, 0.3, (batch, 1, 1)) * np.array([[4, 0, 0.1, 0.0]])
    terms[:, :, 2] = rng.lognormal(-2, 0.3, (batch, 1))
    return Semiseparable.of(time, white, terms).take(slice(0, 1 if "one" in name else None))


@pytest.mark.parametrize(
    ("kind", "noise", "varies", "size"),
    [
        (kind, noise, False, size)
        for kind in (Whitened(), LombScargle())
        for noise in ("one white", "each white", "one coloured")
        for size in (60, 220)
    ]
    + [(Whitened(), "each coloured", varies, 220) for varies in (False, True)]
    + [(Whitened(), "one white", True, 220), (LombScargle(), "each white", True, 220)],
)
def test_screened_maximum_is_the_full_one(kind, noise, varies, size):
    rng, batch = np.random.default_rng(size), 24
    time = clustered(size, rng)
    waves = Waves(time, 1e-5 + 1.3e-4 * np.arange(10_000))
    searched = np.abs(waves.frequency - 0.7) > 0.05
    columns = np.array([[np.ones(size), waves.time]])
    if varies:
        phase = waves.time * rng.normal(0.3, 0.01, (batch, 1, 1))
        columns = np.hstack([np.repeat(columns, batch, axis=0), np.cos(phase), np.sin(phase)])
    covariance = noise_of(noise, time, rng, batch)
    series = covariance.color(rng.standard_normal((batch, 1, size)))
    series[0] += 30 * np.sin(2 * np.pi * 0.7 * waves.time)  # a strong peak that is excluded
    fit = LeastSquares(covariance, columns)(series, (0, np.inf))

    value, index = Peaks(kind, waves, searched, True, 2, varies)(fit)
    full = np.where(searched, np.divide(*periodogram(kind, fit, waves, None, True)), 0)
    np.testing.assert_allclose(value, full.max(axis=1), rtol=1e-7)
    np.testing.assert_array_equal(index, full.argmax(axis=1))
