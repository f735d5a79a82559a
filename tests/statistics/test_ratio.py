"""The likelihood ratio and the aliases, against closed forms and a dense optimizer."""

import numpy as np
import pymc as pm
import pytest
from astropy.timeseries import LombScargle
from scipy import optimize, stats

import threesd_bayes as sd
from threesd_bayes import noise
from threesd_bayes.compat import groups_of
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions


def simulated_star():
    """Epochs, their lags, and one series each of white and of red noise."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(200, 60, replace=False) + rng.normal(0, 0.03, 60))
    lag, white = np.abs(time[:, None] - time), rng.normal(size=60)
    return time, lag, white, np.linalg.cholesky(4 * np.exp(-lag / 8)) @ rng.normal(size=60)


TIME, LAG, WHITE, RED = simulated_star()
GRID = np.arange(5, 450) / 1000
PLANET = np.sin(2 * np.pi * 0.1234 * TIME)
RATIO = {"test": "likelihood-ratio"}
QUICK = {"modes": "prior", "draws": 10, "replicates": 10, "tail": "count", "progressbar": False}


def red_model(data):
    priors = pm.LogNormal.dist(1, 1), pm.LogNormal.dist(2, 1)
    return sd.null_model(data, noise=noise.White(0) + noise.Exponential(*priors))


def test_with_known_noise_it_is_the_top_of_the_periodogram_between_the_nodes():
    data = sd.RVData(TIME, 2 * PLANET + WHITE, 1.0)
    found = sd.detect(data, sd.null_model(data, noise=noise.White(0)), frequency=GRID, **RATIO)
    fine = np.linspace(0.122, 0.125, 3001)
    power = LombScargle(TIME, data.rv, 1.0, normalization="psd").power(fine, method="slow")
    assert found.statistic == pytest.approx(power.max(), abs=0.02)
    assert found.peak_frequency == pytest.approx(fine[power.argmax()], abs=1e-5)


def test_it_is_the_gain_that_a_dense_optimizer_finds_and_the_stored_curve_shows_it():
    data = sd.RVData(TIME, 5 * PLANET + RED + WHITE, 1.0)
    found = sd.detect(data, red_model(data), frequency=GRID, **RATIO)

    def loss(x):
        """The offset is integrated out; a sinusoid, if x has a frequency, is at its best."""
        root = np.linalg.cholesky(np.eye(60) + np.exp(2 * x[0] - LAG / np.exp(x[1])))
        waves = [f(2 * np.pi * TIME * nu / 100) for nu in x[2:] for f in (np.sin, np.cos)]
        columns = np.linalg.solve(root, np.array([np.ones(60), *waves]).T)
        chi2 = np.linalg.lstsq(columns, np.linalg.solve(root, data.rv))[1][0]
        volume = np.log(np.diag(root)).sum() + np.log(np.linalg.norm(columns[:, 0]))
        return chi2 / 2 + volume + ((x[:2] - [1, 2]) ** 2).sum() / 2

    null, joint = (
        optimize.minimize(loss, x, method="Nelder-Mead") for x in ([1, 2], [1, 2, 12.34])
    )
    assert found.statistic == pytest.approx(null.fun - joint.fun, abs=0.05)
    assert found.statistic > sd.detect(data, red_model(data), frequency=GRID).statistic + 10
    assert found.standardized_power.max() == pytest.approx(found.statistic)
    assert GRID[found.standardized_power.argmax()] == pytest.approx(0.1234, abs=0.001)


def test_a_series_gives_the_same_statistic_alone_and_in_any_batch(rng):
    data = sd.RVData(TIME, RED + WHITE, 1.0)
    detector = Detector(data, sd.star_model(data, 21), DetectorOptions(frequency=GRID, **RATIO))
    series = RED + rng.normal(size=(12, 60)) + np.arange(12)[:, None] / 3 * PLANET
    together = detector(Replicates(series, {}, None)).statistic
    alone = [detector(Replicates(one[None], {}, None)).statistic[0] for one in series]
    np.testing.assert_allclose(together, alone, atol=0.02)  # each fit stops within 0.005


def test_known_periods_and_excluded_bands_are_kept():
    data = sd.RVData(TIME, 5 * PLANET + RED + WHITE, 1.0)
    model = red_model(data)
    assert sd.detect(data, model, period=[8.09, 3.0], **RATIO).period == pytest.approx(8.09, 1e-12)
    outside = sd.detect(data, model, frequency=GRID, exclude=[(0.1225, 0.2)], **RATIO)
    assert outside.peak_frequency <= 0.1225


def test_weighting_by_octave_adds_the_log_of_the_period():
    data = sd.RVData(TIME, 5 * PLANET + RED + WHITE, 1.0)
    plain, weighted = (
        sd.detect(data, red_model(data), frequency=GRID, test=f"likelihood-ratio{how}")
        for how in ("", "-by-octave")
    )
    assert weighted.statistic - plain.statistic == pytest.approx(np.log(plain.period), abs=0.01)


def test_replicates_follow_the_distribution_of_data_that_were_simulated_apart(rng):
    data = sd.RVData(TIME, RED + WHITE, 1.0)
    model, size = red_model(data), {"draws": 300, "replicates": 1, "random_seed": 1}
    result = sd.significance(data, model, frequency=GRID, **RATIO | QUICK | size)
    pairs = np.exp(rng.normal([1, 2], 1, (300, 2)))
    roots = [np.linalg.cholesky(np.eye(60) + s**2 * np.exp(-LAG / t)) for s, t in pairs]
    series = np.array([root @ rng.normal(size=60) for root in roots])
    apart = Detector(data, model, DetectorOptions(frequency=GRID, **RATIO))(
        Replicates(series, {}, None)
    ).statistic
    own = groups_of(result)["prior_predictive"]["statistic"].values.ravel()
    assert stats.ks_2samp(own, apart).pvalue > 1e-3


def test_a_heavy_tailed_model_written_by_hand_finds_its_planet():
    data = sd.RVData(TIME, 4 * PLANET + WHITE, 1.0)
    with pm.Model() as model:
        pm.StudentT("v", 4, mu=pm.Normal("m", 0, 50), sigma=pm.HalfNormal("s", 3), observed=data.rv)
    row = sd.summary(sd.significance(data, model, frequency=GRID, **RATIO | QUICK)).iloc[0]
    assert 1 / row["period"] == pytest.approx(0.1234, abs=5e-4)
    assert row["p_value"] < 0.05


@pytest.mark.parametrize(
    "options",
    [
        {"periodogram": "gls"},
        {"standardize": 5},
        {"training": np.random.default_rng(1).normal(size=(4, 60))},
        {"refit_noise": False},
    ],
)
def test_options_that_it_cannot_honour_are_refused(options):
    data = sd.RVData(TIME, RED + WHITE, 1.0)
    with pytest.raises(ValueError, match=next(iter(options))):
        sd.significance(data, red_model(data), **RATIO | QUICK | options)


@pytest.mark.parametrize("test", ["max", "likelihood-ratio"])
def test_an_exact_copy_past_nyquist_is_named_and_a_decided_alias_is_not(test, rng):
    def result(time):
        data = sd.RVData(time, 9 * np.sin(2 * np.pi * 0.11 * time) + WHITE, 1.0)
        grid = np.arange(5, 240) / 600
        return sd.significance(data, sd.null_model(data), frequency=grid, test=test, **QUICK)

    regular = result(2.5 * np.arange(60))
    aliases, (peak,) = groups_of(regular)["aliases"], sd.summary(regular)["period"]
    assert 1 / peak + 1 / aliases["period"].item() == pytest.approx(0.4, abs=1e-3)
    assert aliases["difference"].item() == pytest.approx(0, abs=0.02)
    assert "cannot tell" in sd.explain(regular)
    assert "aliases" not in groups_of(result(2.5 * np.arange(60) + rng.normal(0, 0.2, 60)))


@pytest.mark.parametrize("harmonic", [3, 4, 5, 6])
def test_a_strong_harmonic_gains_no_more_than_under_a_null_that_is_told_of_it(harmonic):
    """A null fit that misses the harmonic would leave all of it to the sinusoid."""
    period, sigma = 19.6, np.where(np.arange(1, 7) == harmonic, 30.0, 1.0)
    waves = np.cos(2 * np.pi * LAG[..., None] * np.arange(1, 7) / period) @ sigma**2
    root = np.linalg.cholesky(np.exp(-LAG / (15 * period)) * waves + np.eye(60))
    series = np.random.default_rng(harmonic).normal(size=(20, 60)) @ root.T
    data = sd.RVData(TIME, 5 * WHITE, 1.0)
    blind, told = (
        Detector(
            data,
            sd.null_model(data, noise=noise.Spots(pm.LogNormal.dist(*prior))),
            DetectorOptions(frequency=GRID, **RATIO),
        )
        for prior in ((np.log(21), 0.08), (np.log(period), 0.005))
    )
    gains = [each(Replicates(series, {}, None)).statistic for each in (blind, told)]
    assert (gains[0] - gains[1]).max() < np.log(100)
