"""The float32 passes must never change the maximum that float64 finds."""

from dataclasses import replace

import numpy as np
import pytest

from threesd_bayes.core.covariance.base import Dense, Diagonal, Semiseparable
from threesd_bayes.core.fit.least_squares import LeastSquares
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.periodogram import fast_sums
from threesd_bayes.core.periodogram.power import (
    Classical,
    LombScargle,
    Whitened,
    all_series,
    periodogram,
)
from threesd_bayes.core.screening import MaximumFinder
from threesd_bayes.core.screening.rough import RoughScreen, exact_maximum


def clustered(count, rng):
    """Full Julian dates, in a few bursts of nights with several exposures each."""
    nights = np.concatenate([start + rng.choice(25, 6) for start in (0, 360, 730, 1500)])
    return np.sort(2_455_000.6 + rng.choice(nights, count) + rng.uniform(0, 0.02, count))


@pytest.mark.parametrize("method", [fast_sums.MatrixSums, fast_sums.FourierSums])
@pytest.mark.parametrize("count", [1, 50, 6553, 40_001])
def test_fast_sums_keep_their_tolerance(method, count):
    rng = np.random.default_rng(count)
    waves = TrigTable(clustered(150, rng), 0.001 + 2e-4 * np.arange(max(count, 2)))
    series = np.vstack([rng.standard_normal(150), np.ones(150), np.eye(150)[:17]])
    series /= np.linalg.norm(series, axis=1, keepdims=True)
    sums = method(waves)
    form = (np.array([[1.0], [0], [1]]) * sums.gain).astype(np.float32)
    whole = series @ np.exp(2j * np.pi * np.outer(waves.time, waves.frequency))
    exact = np.maximum.reduceat(np.abs(whole), np.arange(0, whole.shape[1], sums.cell), axis=1)
    error = np.abs(np.sqrt(sums.power(form, series, sums.cell)) - exact).max(axis=1)
    allowed = sums.tolerance * np.abs(series).sum(axis=1) / np.sqrt(150)
    assert (error < allowed).all()
    assert (np.abs([1, 1j] @ sums.sums(series) - whole).max(axis=1) < allowed).all()


def noise_of(name, time, rng, batch):
    white = rng.uniform(0.5, 2, len(time)) + rng.lognormal(0, 1, (batch, 1))
    if name.endswith("white"):
        return Diagonal(white[:1] if name == "one white" else white)
    terms = rng.lognormal(0, 0.3, (batch, 1, 1)) * np.array([[4, 0, 0.1, 0.0]])
    terms[:, :, 2] = rng.lognormal(-2, 0.3, (batch, 1))
    if name.endswith("dense"):  # a smooth noise, hundreds of times the white one
        smooth = 200 * np.exp(-((np.subtract.outer(time, time) * terms[:, :, 2:3]) ** 2))
        return Dense.of(smooth + white[:, None] * np.eye(len(time)))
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
    + [(kind, "each dense", False, 60) for kind in (Whitened(), LombScargle())]
    + [(Whitened(), "one white", True, 220), (LombScargle(), "each white", True, 220)],
)
def test_screened_maximum_is_the_full_one(kind, noise, varies, size):
    rng, batch = np.random.default_rng(size), 24
    time = clustered(size, rng)
    waves = TrigTable(time, 1e-5 + 1.3e-4 * np.arange(10_000))
    searched = np.abs(waves.frequency - 0.7) > 0.05
    columns = np.array([[np.ones(size), waves.time]])
    if varies:
        phase = waves.time * rng.normal(0.3, 0.01, (batch, 1, 1))
        columns = np.hstack([np.repeat(columns, batch, axis=0), np.cos(phase), np.sin(phase)])
    covariance = noise_of(noise, time, rng, batch)
    series = covariance.color(rng.standard_normal((batch, 1, size)))
    series[0] += 30 * np.sin(2 * np.pi * 0.7 * waves.time)  # a strong peak that is excluded
    fit = LeastSquares(covariance, columns)(series, (0, np.inf))

    value, index = MaximumFinder(kind, waves, searched, True, varies)(fit)
    full = np.where(searched, np.divide(*periodogram(kind, fit, waves, None, True)), 0)
    np.testing.assert_allclose(value, full.max(axis=1), rtol=1e-7)
    np.testing.assert_array_equal(index, full.argmax(axis=1))


WEIGHT = np.random.default_rng(0).uniform(0.2, 1, 60)
KINDS = {
    "whitened": Whitened(),
    "lomb-scargle": LombScargle(),
    "gls": LombScargle(WEIGHT / WEIGHT.mean()),
    "classical": Classical(),
}
# From barely coloured to a million times the white variance, in two units of velocity.
SPECTRA = {
    "walk": (1.0, [[4, 0, 0.1, 0]]),
    "steep walk": (1.0, [[1e6, 0, 1e-4, 0]]),
    "rotation, in km/s": (1e-6, [[9, 0, 0.01, 0.06], [300, 30, 0.1, 0]]),
}


def fitted(spectrum, regular, rng, batch=9):
    time = np.arange(60.0) if regular else clustered(60, rng)
    waves = TrigTable(time, np.arange(1, 1300) / 1200)  # with the frequencies that lose a sine
    unit, terms = SPECTRA[spectrum]
    terms = np.array(terms) * [unit, unit, 1, 1] * rng.lognormal(0, 0.3, (batch, 1, 1))
    covariance = Semiseparable.of(time, unit * rng.uniform(0.5, 2, (batch, 60)), terms)
    series = covariance.color(rng.standard_normal((batch, 4, 60)))
    fit = LeastSquares(covariance, np.vander(waves.time, 3).T[None])(series[:, :1])
    return waves, fit, series[:, 1:]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("regular", [False, True])
@pytest.mark.parametrize("divisor", ["mean", "training", None])
def test_float32_bounds_hold_at_every_frequency(kind, spectrum, regular, divisor):
    waves, fit, training = fitted(spectrum, regular, np.random.default_rng(5))
    kind, training = KINDS[kind], training if divisor == "training" else None
    searched = np.abs(waves.frequency - 0.7) > 0.05
    screen = RoughScreen(kind, waves, fast_sums.fast_sums(waves), searched, divisor is not None)
    full = np.divide(*periodogram(kind, fit, waves, training, divisor is not None))
    bounds = np.empty(full.shape, np.float32)
    screen.bound(fit, all_series(kind, fit, training), bounds)
    assert not (bounds < full).any()
    if spectrum == "walk":
        assert np.median(bounds[full > 0] / full[full > 0]) < 1.2

    value, index = screen(fit, training)
    np.testing.assert_allclose(value, full[:, searched].max(axis=1), rtol=1e-7)
    np.testing.assert_allclose(value, full[np.arange(len(fit)), index], rtol=1e-7)


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("regular", [False, True])
def test_float32_bounds_hold_under_full_matrices(spectrum, regular):
    waves, fit, _ = fitted(spectrum, regular, np.random.default_rng(5))
    kind, searched = Whitened(), np.ones(len(waves.frequency), bool)
    dense = replace(fit, covariance=Dense.of(fit.covariance.matrix()))
    full = periodogram(kind, fit, waves, None, True)[0]
    screen = RoughScreen(kind, waves, fast_sums.fast_sums(waves), searched, True)
    bounds = np.empty(full.shape, np.float32)
    screen.bound(dense, kind.series(dense), bounds)
    assert not (bounds < full).any()
    if spectrum == "walk":  # under a far steeper noise, the whole periodogram takes over
        assert np.median(bounds[full > 0] / full[full > 0]) < 1.2
    np.testing.assert_allclose(screen(dense, None)[0], full.max(axis=1), rtol=1e-7)


@pytest.mark.parametrize("bound", [np.inf, np.nan, 1e-6])
def test_useless_or_false_bounds_give_way_to_the_whole_periodogram(bound):
    waves, fit, _ = fitted("walk", False, np.random.default_rng(6))
    kind, searched = Whitened(), np.ones(len(waves.frequency), bool)
    screen = RoughScreen(kind, waves, fast_sums.fast_sums(waves), searched, True)
    bounds = np.full((len(fit), len(searched)), bound, np.float32)
    bounds[:, 400] *= 2
    value, _ = exact_maximum(screen, fit, kind.series(fit), bounds)
    np.testing.assert_allclose(value, periodogram(kind, fit, waves, None, True)[0].max(axis=1))
