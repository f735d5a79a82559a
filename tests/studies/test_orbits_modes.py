"""The weights that `orbits` gives to modes and aliases, against sums over a grid."""

import json

import numpy as np
import pymc as pm
import pytest
from scipy.special import log_ndtr, softmax

import threesd_bayes as sd
from tests.orbits import keplerian
from threesd_bayes.results.orbits import aliases_in

pytestmark = pytest.mark.filterwarnings(
    "error:The chains have not mixed",
    "error:The data do not confine",
    "ignore:Stopped at",
    "ignore:The signal at",
    "ignore:The period of planet",
    "ignore:.*cannot reproduce the scatter",
)

SMALL = {"modes": "empirical", "draws": 10, "replicates": 2, "threshold": 0.1}
QUIET = {"random_seed": 1, "progressbar": False}
SIGMA = 1.5
FARTHEST = 1.95 / np.sqrt(500)
"""Kolmogorov's distance that 500 effective draws, the sampler's least, exceed once in 1,000."""


def sampled(time, signal, seed, planets=1, eccentricity=0, **options):
    """The velocities in known white noise, less their mean, and their orbits."""
    rv = signal + SIGMA * np.random.default_rng(seed).standard_normal(len(time))
    data = sd.RVData(time, rv, np.full(len(time), SIGMA))
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("offset", 0, 100), SIGMA, observed=rv)
    found = sd.search(data, model, max_signals=planets, **options, **SMALL, **QUIET)
    assert found.signals["accepted"].sum() == planets
    return rv - rv.mean(), sd.orbits(found, eccentricity=eccentricity, draws=500, **QUIET)


def over_amplitude_and_angle(pairs, rv):
    """The likelihood of K (a cos x + b sin x), summed over a uniform K and x; a, b (..., 2, N)."""
    pairs = (pairs - pairs.mean(axis=-1, keepdims=True)) / SIGMA
    angle = np.arange(180) * 2 * np.pi / 180
    turn = np.array([np.cos(angle), np.sin(angle)])
    along, norm = pairs @ rv / SIGMA @ turn, (pairs @ pairs.swapaxes(-1, -2) @ turn * turn).sum(-2)
    logs = along**2 / norm / 2 - np.log(norm) / 2 + log_ndtr(along / np.sqrt(norm))
    return np.logaddexp.reduce(logs, axis=-1)


def waves(time, frequency):
    angle = 2 * np.pi * frequency[:, None] * time
    return np.stack([np.cos(angle), np.sin(angle)], axis=1)


def distance(result, frequency, weights, planet=1):
    """Between the distributions of the draws and of a grid, at the edges of its cells."""
    draws = np.sort(1 / result["posterior"]["period"].sel(planet=planet).values.ravel())
    below = np.searchsorted(draws, frequency + np.diff(frequency).min() / 2) / len(draws)
    return np.abs(below - np.cumsum(weights)).max()


def campaigns(gap, seed):
    return np.sort(np.random.default_rng(seed).uniform(0, 60, 40) + gap * (np.arange(40) % 2))


def test_each_fringe_of_two_campaigns_has_its_weight():
    time = campaigns(7300, 0)
    grid = np.arange(1 / 25, 1 / 12, 0.2 / 7300)
    rv, result = sampled(time, 5 * np.sin(2 * np.pi * time / 17.3), 1, frequency=grid)
    frequency = np.arange(1 / 19.5, 1 / 15.5, 2e-6)
    weights = softmax(over_amplitude_and_angle(waves(time, frequency), rv) - np.log(frequency))
    assert distance(result, frequency, weights) < FARTHEST

    (row,) = sd.summary(result).itertuples()
    own = weights[np.abs(frequency - 1 / row.period) < 0.5 / 7300].sum()
    assert own < 0.3 and row.period_probability == pytest.approx(own, abs=FARTHEST / 2)
    assert row.period_error < 0.1 * 17.3**2 / 7300  # that of one fringe
    assert row.amplitude == result["posterior"]["amplitude"].median() and not row.flags
    assert "SeveralAliases" in result.attrs["notices"]
    assert "ambiguous" in row.caveats and "ambiguous" in sd.explain(result)
    # The fringes agree on a conjunction only within a campaign.
    assert np.abs(result["posterior"]["transit_time"].median().item() - time).min() < 17.3


def test_a_daily_alias_has_its_weight():
    """At almost whole days, the data barely choose, and the log-uniform prior must count."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(100, 30, replace=False) + rng.normal(0, 0.004, 30))
    grid = np.arange(0.05, 0.95, 0.002)
    rv, result = sampled(time, 6 * np.sin(2 * np.pi * 0.27 * time), 1, frequency=grid)
    frequency = np.arange(0.05, 0.95, 5e-5)
    weights = softmax(over_amplitude_and_angle(waves(time, frequency), rv) - np.log(frequency))
    assert 2 * FARTHEST < weights[frequency > 0.5].sum() < 1 - 2 * FARTHEST
    assert distance(result, frequency, weights) < FARTHEST


def test_two_planets_with_fringes_are_weighed_together():
    """Strong sinusoids are normal in their four coefficients, on which a uniform K is 1 / K."""
    time, periods = campaigns(1500, 2), np.array([7.1, 19.0])
    signal = np.array([12, 7]) @ np.sin(2 * np.pi * time / periods[:, None])
    rv, result = sampled(time, signal, 3, planets=2, frequency=np.arange(0.03, 0.2, 0.2 / 1500))
    grids = [1 / period + np.arange(-3e-3, 3e-3, 1e-5) for period in periods]
    first, second = ((x := waves(time, f)) - x.mean(axis=-1, keepdims=True) for f in grids)
    gram = np.empty((len(first), len(second), 4, 4))
    gram[..., :2, :2] = (first @ first.swapaxes(1, 2))[:, None]
    gram[..., 2:, 2:] = second @ second.swapaxes(1, 2)
    gram[..., :2, 2:] = np.einsum("ian,jbn->ijab", first, second, optimize=True)
    gram[..., 2:, :2] = gram[..., :2, 2:].swapaxes(-1, -2)
    along = np.concatenate(np.broadcast_arrays((first @ rv)[:, None], second @ rv), axis=-1)
    best = np.linalg.solve(gram, along[..., None])[..., 0]
    logs = np.vecdot(best, along) / SIGMA**2 / 2 - np.linalg.slogdet(gram)[1] / 2
    logs -= np.log(np.hypot(best[..., ::2], best[..., 1::2]).prod(axis=-1) * np.outer(*grids))
    assert (sd.summary(result)["period_probability"] < 0.9).any()
    for planet, grid in enumerate(grids, 1):
        assert distance(result, grid, softmax(logs).sum(axis=2 - planet), planet) < FARTHEST


def test_the_modes_within_an_eccentric_peak_have_their_weights():
    """In these data, a point can lie on either side of the spike at periastron."""
    rng = np.random.default_rng(8)
    time = np.sort(rng.uniform(-200, 200, 40))
    signal, grid = keplerian(time, 27.4, 15, 0.8, 1.0), np.arange(1 / 40, 1 / 20, 0.2 / 400)
    rv, result = sampled(time, signal, 5, eccentricity=0.8, frequency=grid)
    turns = np.arange(8193) / 8192
    table = np.array([keplerian(turns, 1, 1, 0.8, omega) for omega in (0, np.pi / 2)])
    frequency, logs = 1 / 27.4 + np.arange(-5.5e-4, 3.5e-4, 5e-6), []
    for f in frequency:
        anomaly = (f * time + np.arange(-0.12, 0.12, 0.001)[:, None]) % 1
        pairs = table[:, np.rint(8192 * anomaly).astype(int)].swapaxes(0, 1)
        logs.append(np.logaddexp.reduce(over_amplitude_and_angle(pairs, rv)) - np.log(f))
    weights = softmax(logs)
    minor = weights[frequency < 1 / 27.4 - 1.8e-4].sum()
    assert minor > 2 * FARTHEST and distance(result, frequency, weights) < FARTHEST
    assert sd.summary(result)["period_probability"].item() == pytest.approx(1 - minor, abs=FARTHEST)


def test_a_period_that_presses_against_the_end_of_its_prior_is_reported():
    time = np.sort(np.random.default_rng(0).uniform(0, 100, 60))
    signal = 10 * np.sin(2 * np.pi * time / 6.283)
    for start, expected in ((6.32, ["PeriodAtPriorEnd"]), (6.25, [])):
        _, result = sampled(time, signal, 1, test=sd.BayesFactor(period=pm.Uniform.dist(start, 10)))
        assert [notice["kind"] for notice in json.loads(result.attrs["notices"])] == expected


@pytest.mark.parametrize("shape", ["normal", "uniform", "exponential", "standard_cauchy"])
def test_one_mode_is_not_split_into_aliases(shape):
    rng = np.random.default_rng(0)
    for _ in range(20):
        periods = 10 + 1e-3 * np.repeat(getattr(rng, shape)(size=1000), 2)
        assert aliases_in(periods, 100)[0].probability > 0.98


def test_close_modes_are_told_apart():
    rng = np.random.default_rng(0)
    periods = 10 + 1e-3 * (rng.normal(size=2000) + 10 * (np.arange(2000) < 600))
    assert [alias.probability for alias in aliases_in(periods, 100)] == [0.7, 0.3]
