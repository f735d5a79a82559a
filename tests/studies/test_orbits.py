"""`orbits` against closed forms, sums over a grid, and the masses of the Solar System."""

import json
from contextlib import contextmanager
from dataclasses import replace

import arviz as az
import numpy as np
import pymc as pm
import pytest
from astropy import units as u
from scipy import stats
from scipy.optimize import brentq

import threesd_bayes as sd
from tests.orbits import keplerian
from threesd_bayes.compat import groups_of
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.studies.orbits.planets import masses_and_axes

pytestmark = pytest.mark.filterwarnings(
    "error:The chains have not mixed", "error:The data do not confine", "ignore:Stopped at"
)

SMALL = {"modes": "empirical", "draws": 10, "replicates": 4, "threshold": 0.05}
QUIET = {"random_seed": 1, "progressbar": False}
TIME = 2_457_000 + np.sort(np.random.default_rng(0).uniform(0, 200, 60))
NOISE, SIGMA = np.random.default_rng(1).standard_normal(len(TIME)), 2.0
PERIOD, TRANSIT = 7.3, 2_456_900.4
ERRORS = 4 / np.sqrt(400)
"""Four Monte Carlo errors of a mean, in standard deviations, at the fewest effective draws."""


def velocity(period, amplitude, e, omega, transit):
    """The star's, from the textbook: the planet transits at a true anomaly of pi / 2 - omega."""
    ratio = np.sqrt((1 + e) / (1 - e))
    at_transit = 2 * np.arctan(np.tan((np.pi / 2 - omega) / 2) / ratio)
    mean = 2 * np.pi * (TIME - transit) / period + at_transit - e * np.sin(at_transit)
    anomaly = [brentq(lambda x, m=m: x - e * np.sin(x) - m, m - 1, m + 1) for m in mean]
    true = 2 * np.arctan(ratio * np.tan(np.array(anomaly) / 2))
    return amplitude * (np.cos(true + omega) + e * np.cos(omega))


def star(signal=0.0):
    return sd.RVData(TIME, signal + SIGMA * NOISE, np.full(len(TIME), SIGMA))


@contextmanager
def with_offset():
    with pm.Model() as model:
        yield model, pm.Normal("offset", 0, 100)


def known_noise(data):
    with with_offset() as (model, offset):
        pm.Normal("rv", offset, SIGMA, observed=data.rv)
    return model


def log_likelihood(data, signals):
    """Of signals (..., N) in known white noise, with the offset integrated out."""
    left = data.rv - signals
    return -((left - left.mean(axis=-1, keepdims=True)) ** 2).sum(axis=-1) / (2 * SIGMA**2)


def sine(period=PERIOD, transit=TRANSIT):
    return -np.sin(2 * np.pi * (TIME - transit) / period)


def agrees(draws, grid, logs):
    """The mean and the spread of the draws are those of a grid with these log weights."""
    weights = np.exp(logs - logs.max())
    grid = np.broadcast_to(grid, weights.shape)
    mean = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert float(draws.mean()) == pytest.approx(mean, abs=ERRORS * spread, rel=0)
    assert float(draws.std()) == pytest.approx(spread, rel=ERRORS)


@pytest.fixture(scope="module")
def nothing():
    test = sd.BayesFactor(period=PERIOD, transit_time=TRANSIT, eccentricity=0)
    found = sd.search(star(), known_noise(star()), test=test, **SMALL, **QUIET)
    assert not found.signals["accepted"].any()
    return found


@pytest.fixture(scope="module")
def limit(nothing):
    return sd.orbits(nothing, stellar_mass=1.0, **QUIET)


def test_an_upper_limit_is_that_of_a_truncated_normal(limit):
    shape = sine() - sine().mean()
    best, error = shape @ star().rv / (shape @ shape), SIGMA / np.linalg.norm(shape)
    exact, posterior = stats.truncnorm(-best / error, np.inf, best, error), limit["posterior"]
    assert stats.kstest(posterior["amplitude"].values.ravel(), exact.cdf).statistic < ERRORS / 2
    amplitude, mass = (limit["upper_limits"][x].item() for x in ("amplitude", "minimum_mass"))
    assert exact.cdf(amplitude) == pytest.approx(0.95, abs=ERRORS * np.sqrt(0.95 * 0.05))
    # The Earth moves the Sun at 8.95 cm/s.
    assert mass == pytest.approx(amplitude / 0.0895 * (PERIOD / 365.256) ** (1 / 3), rel=2e-3)
    np.testing.assert_allclose(posterior["period"], PERIOD, rtol=1e-15)
    np.testing.assert_allclose(posterior["transit_time"], TRANSIT, rtol=1e-15)
    assert limit["planets"]["accepted"].item() == 0
    assert limit["planets"]["amplitude_prior"].item().startswith("uniform")


def test_the_result_is_stored_whole(limit, tmp_path):
    sd.save(limit, tmp_path / "saved.nc")
    limit.to_netcdf(tmp_path / "own.nc")
    for name in ("saved.nc", "own.nc"):
        loaded = sd.load(tmp_path / name)
        assert json.loads(loaded.attrs["priors"])["period"] == ["fixed at 7.3"]
        for group, values in groups_of(limit).items():
            assert groups_of(loaded)[group].equals(values)


def test_asking_it_for_p_values_names_the_remedy(limit):
    with pytest.raises(ValueError, match="from the search"):
        sd.plot_periodogram(limit)


def test_the_stars_mass_may_be_a_quantity_or_a_prior(nothing, limit):
    sun = sd.orbits(nothing, (1 * u.M_sun).to(u.kg), **QUIET)["posterior"]
    np.testing.assert_allclose(sun["minimum_mass"], limit["posterior"]["minimum_mass"])
    posterior = sd.orbits(nothing, pm.Normal.dist(0.8, 0.05), **QUIET)["posterior"]
    masses = posterior["stellar_mass"]
    assert stats.kstest(masses.values.ravel(), stats.norm(0.8, 0.05).cdf).pvalue > 1e-3
    for name, power in (("minimum_mass", 2 / 3), ("semi_major_axis", 1 / 3)):
        np.testing.assert_allclose(posterior[name], sun[name] * masses**power, rtol=1e-4)


def test_jupiter_and_a_companion_as_heavy_as_its_star():
    jupiter = {"period": 4332.59, "amplitude": 12.48, "eccentricity": 0.0489}
    # Two Suns on an orbit of one year are 2^(1/3) au apart, and each moves at half their speed.
    twin = {"period": 365.256, "amplitude": 29_785 * 2 ** (1 / 3) / 2 / 0.8, "eccentricity": 0.6}
    elements = {name: np.array([[jupiter[name]], [twin[name]]]) for name in jupiter}
    found = masses_and_axes(elements, np.ones((2, 1)))
    np.testing.assert_allclose(found["minimum_mass"][:, 0], [317.8, 332_946], rtol=2e-3)
    np.testing.assert_allclose(found["semi_major_axis"][:, 0], [5.203, 2 ** (1 / 3)], rtol=2e-3)


def test_an_outer_planet_orbits_the_star_and_its_companion():
    """Around the twin Suns above, Jupiter's year is that at 2^(1/3) times its distance."""
    elements = {
        "period": np.array([[4332.59, 365.256]]),
        "amplitude": np.array([[12.48 / 2 ** (2 / 3), 29_785 * 2 ** (1 / 3) / 2]]),
        "eccentricity": np.array([[0.0489, 0]]),
    }
    found = masses_and_axes(elements, np.ones((1, 1)))
    np.testing.assert_allclose(found["minimum_mass"][0], [317.8, 332_946], rtol=2e-3)
    np.testing.assert_allclose(found["semi_major_axis"][0] / 2 ** (1 / 3), [5.203, 1], rtol=2e-3)


def test_an_uncertain_ephemeris_is_honoured_also_after_loading(tmp_path):
    data, widths = star(1.5 * sine()), (0.01, 0.2)
    period, transit = pm.Normal.dist(PERIOD, widths[0]), pm.Normal.dist(TRANSIT, widths[1])
    test = sd.BayesFactor(period=period, transit_time=transit, eccentricity=0)
    found = sd.search(data, known_noise(data), test=test, **SMALL, **QUIET)
    posterior = sd.orbits(found, **QUIET)["posterior"]
    x, y, size = np.ix_(*[np.linspace(-5, 5, 41)] * 2, np.arange(0.05, 4, 0.1))
    periods, transits = PERIOD + widths[0] * x, TRANSIT + widths[1] * y
    signals = size[..., None] * sine(periods[..., None], transits[..., None])
    logs = log_likelihood(data, signals) - (x**2 + y**2) / 2
    for name, grid in (("period", periods), ("transit_time", transits), ("amplitude", size)):
        agrees(posterior[name], grid, logs)

    sd.save(found, tmp_path / "search.nc")
    loaded = sd.load(tmp_path / "search.nc", model=known_noise(data))
    assert sd.orbits(loaded, **QUIET)["posterior"].equals(posterior)


def test_a_free_eccentricity_against_a_sum_over_a_grid(nothing):
    """With no signal, the posterior is shaped by the priors and the coordinates' Jacobian."""
    posterior = sd.orbits(nothing, eccentricity=pm.Uniform.dist(0, 0.9), **QUIET)["posterior"]
    e, omega = np.arange(0.045, 0.9, 0.09), np.arange(0.5, 24) * 2 * np.pi / 24
    shapes = np.array([[velocity(PERIOD, 1, x, y, TRANSIT) for y in omega] for x in e])
    size = np.arange(0.025, 15, 0.05)
    logs = log_likelihood(star(), size[:, None] * shapes[:, :, None])
    agrees(posterior["eccentricity"], e[:, None, None], logs)
    agrees(np.sin(posterior["omega"]), np.sin(omega)[:, None], logs)
    agrees(np.sqrt(posterior["amplitude"]), np.sqrt(size), logs)


def test_a_weak_sinusoid_of_any_phase_in_noise_that_is_not_gaussian():
    """Normal priors on K cos and K sin would weigh K by itself, and fail this."""
    with with_offset() as (model, offset):
        pm.StudentT("rv", nu=5, mu=offset, sigma=SIGMA, observed=star().rv)
    found = sd.search(star(), model, test="max", period=PERIOD, **SMALL, **QUIET)
    result = sd.orbits(found, **QUIET)
    size, turns, level = np.ix_(np.arange(0.025, 3, 0.05), np.arange(24) / 24, np.r_[-2:2:41j])
    signals = size[..., None] * sine(PERIOD, PERIOD * turns[..., None]) + level[..., None]
    logs = stats.t.logpdf(star().rv - signals, 5, scale=SIGMA).sum(axis=-1)
    agrees(result["posterior"]["amplitude"], size, logs)
    agrees(result["null_posterior"]["offset"], level, logs)
    assert not result["posterior"]["eccentricity"].any()


PLANETS = {
    "period": np.array([31.0, PERIOD]),
    "amplitude": np.array([30.0, 9.0]),
    "eccentricity": np.array([0.55, 0.3]),
    "omega": np.array([6.25, np.pi]),  # on the cuts of both usual ranges
    "transit_time": (TIME[0] + TIME[-1]) / 2 + np.array([9.0, -2.0]),
}


@pytest.mark.filterwarnings("ignore:.*outliers")
@pytest.mark.parametrize("test", ["bayes-factor", "likelihood-ratio"])
def test_two_eccentric_planets_are_recovered(test):
    wild = (np.arange(len(TIME)) == 17) * (test == "bayes-factor")
    data = star(sum(velocity(*each) for each in zip(*PLANETS.values(), strict=True)) + 40 * wild)
    options = {"test": test, "keplerian": True, "frequency": np.arange(8, 160) / 1000}
    found = sd.search(data, sd.null_model(data), max_signals=2, **options, **SMALL, **QUIET)
    result = sd.orbits(found, **QUIET)
    table = az.summary(result, round_to="none")
    assert table["r_hat"].max() < 1.02 and table["ess_bulk"].min() > 400
    for name, truth in PLANETS.items():
        draws = result["posterior"][name]
        miss = draws.mean(["chain", "draw"]).values - truth
        miss = np.angle(np.exp(1j * miss)) if name == "omega" else miss
        assert (np.abs(miss) < 4 * draws.std(["chain", "draw"])).all(), name
    assert (result["posterior"]["omega"].std(["chain", "draw"]) < 0.5).all()
    np.testing.assert_array_equal(result["observed_data"]["outlier"], wild)
    assert np.abs(result["fit"]["residuals"] - 40 * wild).max() < 4 * SIGMA
    # At periastron the true anomaly is 0, so the velocity is K (1 + e) cos omega.
    for draw in groups_of(result)["posterior"].isel(chain=0, draw=0).to_dataframe().itertuples():
        shape = draw.period, draw.amplitude, draw.eccentricity, draw.omega
        expected = velocity(*shape, draw.transit_time)
        np.testing.assert_allclose(
            keplerian(TIME, *shape, draw.periastron_time), expected, atol=1e-4
        )
    assert result["posterior"]["planet"].values.tolist() == [1, 2]
    assert "upper_limits" not in groups_of(result)


@pytest.mark.filterwarnings("ignore:The signal at")
def test_warnings_of_a_period_beyond_the_span_and_of_chains_that_are_cut_short(monkeypatch):
    data = star(30 * sine(900, TIME.mean()))
    grid = np.arange(1, 50) / 1000
    found = sd.search(data, known_noise(data), frequency=grid, max_signals=1, **SMALL, **QUIET)
    monkeypatch.setattr(sampler, "_MOST_ROUNDS", 1)
    with pytest.warns(UserWarning):
        result = sd.orbits(found, draws=500, **QUIET)
    kinds = {notice["kind"] for notice in json.loads(result.attrs["notices"])}
    assert {"OrbitsNotMixed", "PeriodNotBounded"} <= kinds


def test_a_posterior_too_large_for_the_memory_is_refused(nothing):
    with (model := known_noise(nothing.data)):
        pm.Deterministic("curve", pm.Normal("level") * np.ones(1000))
    with pytest.raises(ValueError, match=r"8\.\d GB.*largest variable is 'curve'"):
        sd.orbits(replace(nothing, _written=model), draws=250_000, **QUIET)


def test_no_planet_and_no_ephemeris_until_one_is_added():
    found = sd.search(star(), known_noise(star()), frequency=np.r_[0.1:0.2:99j], **SMALL, **QUIET)
    with pytest.raises(ValueError, match=r"accepted no planet.*detection_limits"):
        sd.orbits(found)
    with pytest.raises(TypeError, match="what `search` returned"):
        sd.orbits(found.steps[0])
    result = sd.orbits(found.resume(known=PERIOD), eccentricity=0.3, **QUIET)
    assert result["upper_limits"]["amplitude"].item() < SIGMA
    assert (result["posterior"]["eccentricity"] == 0.3).all()
    np.testing.assert_allclose(result["posterior"]["period"], PERIOD, rtol=1e-15)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"stellar_mass": -1}, "positive"),
        ({"stellar_mass": 2e30}, "solar masses"),
        ({"stellar_mass": pm.Normal.dist(0.5, 1)}, "of its prior is not"),
        ({"eccentricity": 1.2}, "below 1"),
        ({"draws": 10}, "500 or more"),
        ({"draws": 10**8}, "past the limit of 250,000"),
    ],
)
def test_bad_arguments(nothing, bad, message):
    with pytest.raises(ValueError, match=message):
        sd.orbits(nothing, **bad)
