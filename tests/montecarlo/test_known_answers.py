"""P-values against closed forms and brute force."""

from fractions import Fraction
from math import comb, log10

import numpy as np
import pymc as pm
import pytest

import threesd_bayes as sd
from tests.scenarios import (
    GRID,
    QUIET,
    assert_rate,
    assert_same_distribution,
    coloured_data,
    exponential,
    gaussian,
    regular_data,
    white_data,
)
from threesd_bayes import noise, nuisance
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

pytestmark = pytest.mark.filterwarnings("ignore:The null model cannot reproduce")


def log10_fisher(g, count):
    """Fisher's exact g test of N = 2 n + 1 points, in rational arithmetic."""
    g, n = Fraction(float(g)), count // 2
    p = sum((-1) ** (k - 1) * comb(n, k) * (1 - k * g) ** (n - 1) for k in range(1, int(1 / g) + 1))
    return log10(p.numerator) - log10(p.denominator)


@pytest.mark.parametrize("periodogram", ["whitened", "lomb-scargle", "gls", "classical"])
def test_counting_matches_fisher(periodogram):
    data, frequency = regular_data()
    result = sd.significance(
        data, sd.null_model(data), frequency=frequency, periodogram=periodogram, draws=20, **QUIET
    )
    power = np.abs(np.fft.rfft(data.rv)[1:]) ** 2
    freedom = 64 if periodogram == "whitened" else 65
    assert float(result.observed_data.statistic) == pytest.approx(
        freedom / 2 * power.max() / power.sum()
    )
    for group in (result.prior_predictive, result.empirical_prior_predictive):
        for level in (4, 5.5, 7):
            assert_rate(
                int((group.statistic >= level).sum()),
                4000,
                10 ** log10_fisher(2 * level / freedom, 65),
            )


@pytest.mark.parametrize(
    ("amplitude", "count", "periodogram"),
    [(0, 65, "whitened"), (2.5, 65, "lomb-scargle"), (5, 65, "whitened"), (300, 201, "gls")],
)
def test_importance_sampling_matches_fisher(amplitude, count, periodogram):
    data, frequency = regular_data(1, amplitude, count)
    options = {"frequency": frequency, "periodogram": periodogram, "draws": 4, "replicates": 5}
    result = sd.significance(data, sd.null_model(data), tail="importance", **options, **QUIET)
    row = sd.summary(result).loc["prior"]
    error = row.mcse / row.p_value
    assert error < 0.1
    assert row.p_value > 0
    power = np.abs(np.fft.rfft(data.rv)[1:]) ** 2
    gap = (row.log10_p_value - log10_fisher(power.max() / power.sum(), count)) * np.log(10)
    assert abs(gap) < 4 * error


@pytest.mark.parametrize("periodogram", ["whitened", "lomb-scargle", "gls"])
@pytest.mark.parametrize("case", ["known", "scale", "held"])
def test_importance_sampling_matches_counting(case, periodogram):
    data = white_data(3, 0.75, 30)
    parts = {
        "known": noise.White(0.7) + noise.Exponential(0.7, 3.0),
        "scale": noise.White(error_bars=False),
        "held": noise.White(pm.Uniform.dist(0.8, 1.2)),
    }
    model = sd.null_model(data, nuisance.Polynomial(2), parts[case])
    options = {"modes": "prior", "draws": 10, "refit_noise": case != "held", **QUIET}
    options |= {"frequency": np.linspace(0.002, 1.0, 200), "periodogram": periodogram}
    sampled = sd.significance(data, model, replicates=5, tail="importance", **options)
    counted = sd.significance(data, model, replicates=4000, tail="count", **options)
    a, b = (sd.summary(result).iloc[0] for result in (sampled, counted))
    assert "importance" in a.method
    assert abs(a.p_value - b.p_value) < 4 * np.hypot(a.mcse, b.mcse)


@pytest.mark.parametrize("source", ["training", "synthetic"])
def test_training_sample_matches_the_closed_form(source):
    data, frequency = regular_data()
    training = np.random.default_rng(1).normal(0, 2, (5, 65))
    options = {"training": training} if source == "training" else {"standardize": 5}
    model = sd.null_model(data, noise=noise.White(None if source == "training" else 2.0))
    result = sd.significance(
        data, model, frequency=frequency, periodogram="classical", draws=20, **options, **QUIET
    )
    for level in (6, 10, 20):
        hits = int((result.empirical_prior_predictive.statistic >= level).sum())
        assert_rate(hits, 4000, 1 - (1 - (5 / (5 + level)) ** 5) ** 32)


def test_replicates_match_a_brute_force_simulation():
    data = coloured_data()
    model = sd.null_model(data, nuisance.Polynomial(1), noise.White(0.5) + noise.Exponential(2, 8))
    result = sd.significance(data, model, modes="prior", draws=20, frequency=GRID, **QUIET)

    time = data.time - data.time[0]
    covariance = exponential(time) + (0.7**2 + 0.5**2) * np.eye(len(time))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    series = gaussian(np.random.default_rng(5), covariance, 4000) @ whiten.T
    drops = []
    for phase in 2 * np.pi * np.outer(GRID, time):
        basis = np.linalg.qr(
            whiten @ np.column_stack([time**0, time, np.cos(phase), np.sin(phase)])
        )[0]
        drops.append(((series @ basis[:, 2:]) ** 2).sum(axis=1) / 2)
    assert_same_distribution(result.prior_predictive.statistic, np.max(drops, axis=0))


def test_a_known_period_pays_no_penalty():
    data = white_data(0, 0.7)
    model = sd.null_model(data, noise=noise.White(1.0))
    row = sd.summary(sd.significance(data, model, period=5.3, draws=20, **QUIET)).iloc[0]
    assert row.period == pytest.approx(5.3)
    assert abs(row.p_value - np.exp(-row.statistic)) <= 4 * row.mcse + 1e-12


def p_values(model, data, series):
    """Of many data sets, against one prior-predictive distribution."""
    result = sd.significance(data, model, modes="prior", replicates=60, frequency=GRID, **QUIET)
    observed = Detector(data, model, DetectorOptions(frequency=GRID))(Replicates(series, {}, None))[
        0
    ]
    return (result.prior_predictive.statistic.values.ravel() >= observed[:, None]).mean(axis=1)


def test_false_alarms_on_coloured_noise():
    data = coloured_data()
    series = gaussian(np.random.default_rng(1), exponential(data.time) + np.eye(len(data)), 600)
    right = p_values(sd.null_model(data, noise=noise.Exponential()), data, series)
    wrong = p_values(sd.null_model(data), data, series)
    for rate in (0.1, 0.05, 0.01):
        assert_rate((right <= rate).sum(), 600, rate)
        with pytest.raises(AssertionError):
            assert_rate((wrong <= rate).sum(), 600, rate)
