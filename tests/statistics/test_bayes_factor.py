"""The Bayes factor against sums over its priors, and the properties that it must have."""

import numpy as np
import pymc as pm
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import threesd_bayes as sd
from benchmarks.survey_score import read_star
from tests.orbits import keplerian, nights, periastron_before
from tests.shared_files import shared_file
from threesd_bayes import noise, nuisance
from threesd_bayes.compat import groups_of
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.planets.bayes_factor import MARGIN
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.statistics.options import DetectorOptions

GRID = np.arange(1, 700) / 1500
BRIEF = {"modes": "prior", "draws": 2, "replicates": 1, "tail": "count", "progressbar": False}


def known_noise(data):
    return sd.null_model(data, noise=noise.White(0))


def gains(data, signals):
    """Each signal's gain in log likelihood, in white noise of unit variance about any offset."""
    centred = signals - signals.mean(axis=-1, keepdims=True)
    return centred @ data.rv - (centred**2).sum(axis=-1) / 2


def detector_of(data, model, **options):
    return Detector(data, model, DetectorOptions(test="bayes-factor", **options))


@pytest.mark.parametrize("amplitude", [1.0, 0.0, -1.0])
def test_a_transit_has_the_closed_form_and_counts_only_the_right_sign(rng, amplitude):
    time = nights(rng)
    wave = -np.sin(2 * np.pi * (time - 1000.3) / 4.7)
    data = sd.RVData(time, amplitude * wave + rng.normal(size=60), 1.0)
    test = sd.BayesFactor(4.7, pm.HalfNormal.dist(3), eccentricity=0, transit_time=1000.3)
    found = sd.detect(data, known_noise(data), test=test)
    precision, along = 60 * wave.var() + 1 / 9, (wave - wave.mean()) @ data.rv
    expected = along**2 / precision / 2 + norm.logcdf(along / np.sqrt(precision))
    assert found.log_bayes_factor == pytest.approx(
        expected + np.log(2 / 3 / np.sqrt(precision)), abs=0.1
    )
    assert (found.log_bayes_factor > 0) == (amplitude > 0)
    assert found.period == pytest.approx(4.7, rel=1e-12)


@pytest.mark.parametrize("case", ["free", "noise", "fixed eccentricity", "transit"])
def test_an_orbit_is_the_mean_likelihood_over_draws_of_its_priors(rng, case):
    time, count = nights(rng, 30, 120), 40_000
    signal = keplerian(time, 11.0, 1.3, 0.4, 1.0, periastron_before(20, 11.0, 0.4, 1.0))
    data = sd.RVData(time, signal * (case != "noise") + rng.normal(size=30), 1.0)
    period, omega = rng.uniform(10.7, 11.3, (count, 1)), rng.uniform(0, 2 * np.pi, (count, 1))
    e, periastron = rng.beta(1, 3, (count, 1)), period * rng.random((count, 1))
    priors = {"period": pm.Uniform.dist(10.7, 11.3), "amplitude": pm.LogNormal.dist(0, 0.5)}
    priors["eccentricity"] = pm.Beta.dist(1, 3)
    if case == "fixed eccentricity":
        e = priors["eccentricity"] = 0.4
    if case == "transit":
        priors["transit_time"] = pm.Normal.dist(20, 0.2)
        periastron = periastron_before(rng.normal(20, 0.2, (count, 1)), period, e, omega)
    logs = gains(
        data, keplerian(time, period, rng.lognormal(0, 0.5, (count, 1)), e, omega, periastron)
    )
    weights = np.exp(logs - logs.max())
    error = np.hypot(weights.std() / weights.mean() / np.sqrt(count), 0.15)  # ours, from 128 draws
    found = sd.detect(data, known_noise(data), test=sd.BayesFactor(**priors))
    assert found.log_bayes_factor == pytest.approx(logsumexp(logs) - np.log(count), abs=3 * error)


def test_noise_alone_gives_the_sum_over_every_period(rng):
    time, count = nights(rng, 40, 200), 200_000
    data = sd.RVData(time, rng.normal(size=40), 1.0)
    period, size = np.exp(rng.uniform([[0.5], [-3]], [[7], [4]], (2, count)))[..., None]
    logs = gains(data, size * np.cos(2 * np.pi * (time / period + rng.random((count, 1)))))
    priors = (pm.math.exp(pm.Uniform.dist(*ends)) for ends in ((0.5, 7), (-3, 4)))
    found = sd.detect(data, known_noise(data), test=sd.BayesFactor(*priors, eccentricity=0))
    assert found.log_bayes_factor == pytest.approx(logsumexp(logs) - np.log(count), abs=0.2)


@pytest.mark.parametrize(("number", "published"), [(1, 18.30), (3, 6.29), (5, 2.41)])
def test_the_evidence_challenge(number, published):
    """Nelson et al. (2020, AJ 159, 73), whose own methods differ by more than this tolerance."""
    data = sd.RVData(*np.loadtxt(shared_file(f"evidence/rvs_000{number}.txt")).T)
    lag = data.time[:, None] - data.time
    spots = 3 * np.exp(-(np.sin(np.pi * lag / 20) ** 2 / 0.25 + lag**2 / 2500) / 2)
    with pm.Model() as model:
        jitter = pm.math.exp(pm.Uniform("log_jitter", 0, np.log(100))) - 1
        covariance = spots + np.eye(len(data)) * (data.rv_err**2 + jitter**2)
        mean = pm.Uniform("offset", -1000, 1000) * np.ones(len(data))
        pm.MvNormal("rv", mean, cov=covariance, observed=data.rv)
    test = sd.BayesFactor(
        period=pm.math.exp(pm.Uniform.dist(np.log(1.25), np.log(1e4))),
        amplitude=pm.math.exp(pm.Uniform.dist(0, np.log(1000))) - 1,
        eccentricity=pm.Truncated.dist(pm.Weibull.dist(2, 0.2 * np.sqrt(2)), upper=1),
    )
    found = sd.detect(data, model, test=test).log_bayes_factor / np.log(10)
    assert found == pytest.approx(published, abs=0.15)


def spotted(rng, count=70):
    time = nights(rng, count, 500)
    lag = np.abs(time[:, None] - time)
    spots = sum(
        (2 / k) ** 2 * np.exp(-lag / 75) * np.cos(2 * np.pi * k * lag / 25) for k in (1, 2, 3)
    )
    return time, np.linalg.cholesky(spots + 1.7 * np.eye(count))


def test_the_statistic_never_falls_as_a_planet_grows(rng):
    time, root = spotted(rng)
    data, sizes = sd.RVData(time, root @ rng.normal(size=70), 1.0), np.array([5, 15, 50, 300, 3000])
    detector = detector_of(data, sd.star_model(data, 25), frequency=GRID)
    periods = np.array([3.3, 7.2, 9.9, 17.1, 33.0, 71.0])
    shapes = keplerian(
        time, periods[:, None], 1, *rng.uniform(0, [[[0.6]], [[6.3]], [[99]]], (3, 6, 1))
    )
    series = rng.normal(size=(6, 1, 70)) @ root.T + sizes[:, None] * shapes[:, None]
    found = detector(Replicates(series.reshape(-1, 70)))
    assert (np.diff(found.statistic.reshape(6, -1)) > 0).all()
    assert np.abs(found.frequency.reshape(6, -1)[:, 1:] - 1 / periods[:, None]).max() < 0.5 / 500


def test_the_statistic_depends_on_no_name_and_no_order(rng):
    time, root = spotted(rng)
    planets = rng.uniform(0, 5, (24, 1)) * np.sin(2 * np.pi * time / rng.uniform(3, 60, (24, 1)))
    batch = Replicates(rng.normal(size=(24, 70)) @ root.T + planets)
    errors, columns = (
        rng.uniform(0.8, 1.3, 70),
        dict(zip("xy", rng.normal(size=(2, 70)), strict=True)),
    )
    found = []
    for names, step in ((("A", "B"), 1), (("z", "a"), -1)):
        arrays = time, batch.series[0], errors, np.where(np.arange(70) % 3, *names)
        data = sd.RVData(*(x[::step] for x in arrays), {n: x[::step] for n, x in columns.items()})
        model = sd.star_model(data, 25, ["x", "y"][::step])
        found.append(detector_of(data, model, frequency=GRID)(batch).statistic)
    np.testing.assert_allclose(*found, atol=0.02)


def test_a_series_has_one_statistic_whatever_its_batch_and_a_level_changes_no_count(rng):
    time, root = spotted(rng)
    series = rng.normal(size=(40, 70)) @ root.T
    series[::4, 10] += 40
    series[1::8] += 6 * np.sin(time)
    data = sd.RVData(time, series[2], 1.0)
    detector = detector_of(data, sd.star_model(data, 25), frequency=GRID)
    whole = detector(Replicates(series)).statistic
    np.testing.assert_allclose(detector(Replicates(series[:3])).statistic, whole[:3], atol=1e-3)
    rough = detector(Replicates(series), level=1e9).statistic
    assert np.delete(whole - rough, np.s_[1::8]).max() < MARGIN / 2
    np.testing.assert_allclose(detector(Replicates(series), level=5.0).statistic, whole, atol=1e-3)


@pytest.mark.parametrize("likelihood", ["star", "student"])
def test_outliers_hide_no_planet_and_pass_for_none(rng, likelihood):
    time, wild = nights(rng), np.zeros(60)
    wild[[7, 30, 44]] = 300, -90, 12
    data = sd.RVData(time, 3 * np.sin(2 * np.pi * time / 7.1) + wild + rng.normal(size=60), 1.0)
    model = sd.star_model(data)
    if likelihood == "student":
        with pm.Model() as model:
            scale = pm.HalfNormal("scale", 10)
            pm.StudentT("rv", nu=3, mu=pm.Normal("offset", 0, 100), sigma=scale, observed=data.rv)
    with pytest.warns(UserWarning, match=r"Set aside as outliers.*points 7, 30, 44 \(time"):
        found = sd.detect(data, model, test="bayes-factor", frequency=GRID)
    assert found.outliers.tolist() == [7, 30, 44]
    assert found.log_bayes_factor > 10
    assert abs(found.period - 7.1) < 4 * found.period_error

    # An exact Bayes factor passes 100 in under 1% of noise, so in 3 of 40 with a chance below 1%.
    series = rng.normal(size=(40, 60))
    series[np.arange(40), rng.integers(60, size=(2, 40))] += np.geomspace(5, 1000, 40)
    statistic = detector_of(data, model, frequency=GRID)(Replicates(series)).statistic
    assert (statistic > np.log(100)).sum() < 3


def test_a_wild_point_does_not_inflate_the_replicates_and_is_stored(rng):
    data = sd.RVData(nights(rng), rng.normal(0, 1.5, 60) + 25 * (np.arange(60) == 20), 1.0)
    options = {"draws": 8, "replicates": 1, "tail": "count", "progressbar": False, "random_seed": 1}
    model, options = sd.null_model(data), options | {"frequency": GRID, "modes": "empirical"}
    with pytest.warns(UserWarning, match="Set aside"):
        idata = sd.significance(data, model, test="bayes-factor", **options)
    assert groups_of(idata)["empirical_prior"]["jitter"].max() < 3
    assert np.flatnonzero(groups_of(idata)["fit"]["outlier"]).tolist() == [20]
    assert sd.summary(idata)["log_bayes_factor"].item() == sd.summary(idata)["statistic"].item()
    with pytest.warns(UserWarning, match="dominated by point 20"):
        assert sd.detect(data, model, frequency=GRID).outliers.tolist() == [20]


@pytest.mark.parametrize(
    ("star", "orbit"),
    [
        ("HD23356", (2965.5, 63, 0.83, 3.14, 2680.7)),
        ("HD143291", (2458.0, 328, 0.82, 0.59, 1233.1)),
        ("HD28343", (421.26, 42, 0.69, 5.23, 103.0)),
        ("HIP55360", (346.6, 240, 0.86, 0.9, 37.2)),
    ],
)
def test_an_eccentric_giant_that_makes_no_peak_on_a_real_sampling_is_found(star, orbit):
    real = read_star(shared_file(f"survey/{star}_KECK.vels"))
    rv = real.rv + keplerian(real.time - real.time[0], *orbit)
    data = sd.RVData(real.time, rv, real.rv_err, real.instrument, real.indicators)
    found = sd.detect(data, sd.star_model(data), test="bayes-factor")
    assert found.log_bayes_factor > 0
    assert abs(1 / found.period - 1 / orbit[0]) < 0.7 / np.ptp(data.time)


def test_an_orbit_of_about_the_span_is_not_reported_as_a_huge_one_that_the_trend_cancels(rng):
    time = nights(rng, 35, 5000)
    for periastron in rng.uniform(0, 4200, 6):
        rv = keplerian(time, 4200, 150, 0.1, 1.0, periastron) + rng.normal(0, 3, 35)
        data = sd.RVData(time, rv, 1.5)
        options = {"test": "bayes-factor", "frequency": np.arange(1, 500) / 25_000}
        found = sd.detect(data, sd.star_model(data), **options)
        assert found.amplitude < 2 * np.ptp(rv) and abs(1 / found.period - 1 / 4200) < 0.7 / 5000


def test_a_very_eccentric_giant_is_no_set_of_outliers(rng):
    time = nights(rng, 100, 1000)
    data = sd.RVData(time, keplerian(time, 111.4, 470, 0.93, 5.2) + rng.normal(0, 1.3, 100), 1.0)
    found = sd.detect(data, sd.star_model(data), test="bayes-factor")
    assert abs(found.period - 111.4) < 4 * found.period_error < 0.1
    assert found.eccentricity == pytest.approx(0.93, abs=0.02)
    assert not len(found.outliers)


@pytest.mark.parametrize("period", [0.37, 900.0])
def test_a_period_off_the_grid_is_reported(rng, period):
    time = nights(rng, 80, 600)
    data = sd.RVData(time, 8 * np.sin(2 * np.pi * time / period) + rng.normal(size=80), 1.0)
    grid = np.arange(5, 6000) / 3000
    found = sd.detect(data, known_noise(data), test=sd.BayesFactor(eccentricity=0), frequency=grid)
    assert abs(found.period - period) < 4 * found.period_error
    assert found.period_probability > 0.99


def test_exact_aliases_share_the_evidence_as_their_priors_do(rng):
    time = np.sort(rng.choice(200, 60, replace=False)).astype(float)
    data = sd.RVData(time, 3 * np.sin(2 * np.pi * time * 0.3) + rng.normal(size=60), 1.0)
    test = sd.BayesFactor(period=pm.Uniform.dist(1.1, 5), eccentricity=0)
    idata = sd.significance(data, known_noise(data), test=test, **BRIEF)
    row, aliases = sd.summary(idata).iloc[0], groups_of(idata)["aliases"]
    share = 0.3**-2 / (0.3**-2 + 0.7**-2)  # a prior that is flat in period goes as 1 / f^2
    assert (row["period"], *aliases["period"].values) == pytest.approx((1 / 0.3, 1 / 0.7), rel=1e-3)
    assert (row["period_probability"], *aliases["probability"].values) == pytest.approx(
        (share, 1 - share), abs=0.03
    )


@pytest.mark.parametrize("count", [12, 16])
def test_a_giant_in_few_points_has_the_evidence_of_its_closed_form(rng, count):
    """With the noise's scale integrated out, the likelihood is a power of the chi-square."""
    time = np.sort(rng.uniform(0, 900, count))
    series = 120 * np.sin(2 * np.pi * time / rng.uniform(0.3, 30, (8, 1))) + rng.normal(
        0, 2, (8, count)
    )
    data = sd.RVData(time, series[0], 2.0)
    low, high = np.log([1, 1000])
    test = sd.BayesFactor(amplitude=pm.math.exp(pm.Uniform.dist(low, high)), eccentricity=0)
    detector = Detector(data, sd.null_model(data), DetectorOptions(test=test))
    for rv, log, frequency in zip(series, *detector(Replicates(series)), strict=True):
        near = frequency + np.linspace(-3e-5, 3e-5, 601)
        waves = np.exp(2j * np.pi * near[:, None] * time)
        columns = np.stack([waves.real**0, waves.real, waves.imag], axis=-1)
        gram = columns.swapaxes(1, 2) @ columns
        best = np.linalg.solve(gram, (rv @ columns)[..., None])
        left = np.sum((rv - (columns @ best)[..., 0]) ** 2, axis=1)
        assert left.min() < 4 * 4 * count
        # Each of the two amplitudes takes a Gaussian's width, under a prior of 1 / (2 pi K^2 ln).
        area = left / (count - 3) * np.sqrt(count / np.linalg.det(gram)) / 120**2 / (high - low)
        share = np.diff(near)[0] / near / (np.log(800) + 0.2 * np.log(5 * np.ptp(time) / 200))
        share *= np.where((near > 0.5) & (np.abs(near - np.rint(near)) < 0.05), 0.05, 1)
        expected = np.log(np.sum(share * area * (count * rv.var() / left) ** ((count - 1) / 2)))
        assert log == pytest.approx(expected, abs=2.5)  # the jitter's prior is left out above


def test_an_eccentric_orbit_is_found_where_no_sinusoid_peaks(rng):
    """Two old points and one campaign, which covers little more than half of the orbit."""
    time = np.r_[0, 700, 1900 + np.sort(rng.uniform(0, 110, 38))]
    errors = np.r_[40, 50, np.full(38, 3.0)]
    data = sd.RVData(
        time, keplerian(time, 180, 650, 0.45, 0.25, 1950) + rng.normal(0, errors), errors
    )
    found = sd.detect(data, sd.star_model(data), test="bayes-factor")
    assert abs(found.period - 180) < 4 * found.period_error < 10


def test_times_in_whole_days_leave_the_odds_of_aliases_to_the_prior(rng):
    time = np.sort(rng.choice(400, 60, replace=False)).astype(float)
    data = sd.RVData(time, 8 * np.sin(2 * np.pi * time / 1.42) + rng.normal(size=60), 1.0)
    idata = sd.significance(data, known_noise(data), test=sd.BayesFactor(eccentricity=0), **BRIEF)
    row, aliases = sd.summary(idata).iloc[0], groups_of(idata)["aliases"]
    periods = np.sort(1 / np.add.outer(np.arange(6), [1 / 1.42, 1 - 1 / 1.42]).ravel())[::-1]
    assert (row["period"], *aliases["period"].values[:2]) == pytest.approx(periods[:3], rel=1e-3)
    assert (row["period_probability"], *aliases["probability"].values[:2]) == pytest.approx(
        periods[:3] / periods.sum(),
        rel=0.3,  # twice the error of an integral
    )


def test_an_ultra_short_planet_is_searched_for_with_one_point_a_night(rng):
    time, periods = nights(rng, 80, 400), np.array([7, 13]) / 24
    series = 3 * np.sin(2 * np.pi * time / periods[:, None]) + rng.normal(size=(2, 80))
    data = sd.RVData(time, series[0], 1.0)
    found = detector_of(data, sd.star_model(data))(Replicates(series))
    assert (found.statistic > 5).all()
    assert np.abs(found.frequency - 1 / periods).max() < 0.5 / 400


def test_a_known_planet_is_a_further_part(rng):
    time = nights(rng)
    giant = keplerian(time, 31.0, 80, 0.2, 1.0, periastron_before(5.0, 31.0, 0.2, 1.0))
    data = sd.RVData(time, giant + 3 * np.sin(time) + rng.normal(size=60), 1.0)
    model = sd.star_model(data, nuisance=nuisance.Keplerian(31.0, transit_time=5.0, name="b"))
    found = sd.detect(data, model, test="bayes-factor", frequency=GRID)
    assert abs(found.period - 2 * np.pi) < 4 * found.period_error
    assert abs(found.parameters["b_K"] - 80) < 4 * found.standard_errors["b_K"] < 10


def test_the_priors_print():
    text = repr(sd.BayesFactor(period=3.5, amplitude=pm.HalfNormal.dist(4)))
    assert (
        "period: fixed at 3.5" in text
        and "HalfNormal(0, 4)" in text
        and "Beta(0.867, 3.03)" in text
    )


@pytest.mark.parametrize(
    ("priors", "options", "words"),
    [
        ({"period": -1}, {}, "positive"),
        ({"period": (2, 50)}, {}, "one number"),
        ({"eccentricity": 1}, {}, "below 1"),
        ({"amplitude": pm.Normal.dist(1, 1)}, {}, "15.9% of its prior"),
        ({"amplitude": pm.HalfFlat.dist()}, {}, "proper prior"),
        ({"period": pm.Uniform.dist(0, 1)}, {}, "lower bound"),
        ({"period": 3, "transit_time": 2457000.1}, {}, "over a century from the data"),
        ({"period": 3}, {"period": 3}, "given twice"),
        ({"period": 3}, {"frequency": GRID}, "Remove frequency"),
        ({"period": pm.Uniform.dist(1, 2)}, {"frequency": GRID}, "any prior probability"),
        ({}, {"standardize": 5}, "no divisor"),
    ],
)
def test_bad_priors_are_refused(rng, priors, options, words):
    data = sd.RVData(nights(rng), rng.normal(size=60), 1.0)
    with pytest.raises((TypeError, ValueError), match=words):
        sd.detect(data, known_noise(data), test=sd.BayesFactor(**priors), **options)
