"""`star_model`, on the files that people really have."""

import numpy as np
import pymc as pm
import pytest
from astropy import units as u

import threesd_bayes as sd
from benchmarks.active_stars import quasi_periodic
from tests.shared_files import shared_file
from threesd_bayes.model.null.null import Null
from threesd_bayes.model.star_activity import Slope

RNG = np.random.default_rng(0)
TIME = np.sort(RNG.choice(400, 120, replace=False) + RNG.normal(0, 0.03, 120))
RV, A, B, C = RNG.normal(size=(4, 120))


def star(indicators, instrument=None):
    return sd.RVData(TIME, RV, 1.0, instrument, indicators)


def slopes(model):
    return [v.name.removeprefix("slope_") for v in model.free_RVs if v.name.startswith("slope")]


@pytest.mark.parametrize(
    ("given", "centre", "width"),
    [(25, 25, 2), (600 * u.hour, 25, 2), (pm.Normal.dist(30, 0.5), 30, 0.5)],
)
def test_a_number_centres_a_prior_and_a_prior_is_used_as_given(given, centre, width):
    null = Null(star(None), sd.star_model(star(None), given))
    (periods,) = null.rotation_periods(null.sample).T
    assert np.median(periods) == pytest.approx(centre, abs=5 * width / np.sqrt(len(periods)))
    assert periods.std() == pytest.approx(width, rel=4 / np.sqrt(2 * len(periods)))


def test_unasked_it_takes_activity_indicators_and_nothing_that_holds_the_planets():
    columns = {"rv_planet": np.sin(TIME), "RV_drs": RV + A / 9, "berv": B, "airmass": C}
    columns |= {"bis": 1e-3 * RV, "contrast": np.ones(120), "fwhm": A, "rhk": B, "s_mw": C}
    with pytest.warns(UserWarning, match="slopes on 'rhk', 'fwhm'. It leaves out 'rv_planet'"):
        assert slopes(sd.star_model(star(columns), 25)) == ["rhk", "fwhm"]
    assert slopes(sd.star_model(star(columns), 25, ["airmass"])) == ["airmass"]
    assert slopes(sd.star_model(star(columns), 25, [])) == []


def test_gaps_constants_and_the_indicators_of_one_instrument():
    instrument = np.where(np.arange(120) < 60, "old", "new")
    gappy = TIME + 1000 * (instrument == "new")
    gappy[[5, 70]], gappy[20] = np.nan, -9999999
    data = star({"a": gappy, "b": np.where(instrument == "new", B, np.nan), "c": 0 * C}, instrument)
    with pytest.warns(UserWarning, match="'c' is left out|'a' is missing or wild at 3 of") as said:
        model = sd.star_model(data, False, ["a", "b", "c"])
    assert len(said) == 2
    assert sorted(slopes(model)) == ["a_new", "a_old", "b_new"]
    (column,) = Slope("a", "old").columns(data)
    np.testing.assert_allclose(np.diff(column[:60]), np.diff(TIME[:60]), atol=1e-9)
    assert not column[60:].any()


@pytest.mark.filterwarnings("ignore:The model has slopes")
def test_few_points_without_error_bars_get_few_terms():
    data = sd.RVData(TIME[:14], RV[:14], indicators={"fwhm": A[:14], "bis": B[:14]})
    model = sd.star_model(data, 25)
    assert slopes(model) == []
    assert np.isfinite(sd.detect(data, model, test="likelihood-ratio").statistic)


def test_the_period_comes_from_an_indicator_even_if_half_of_it_is_stronger():
    phase = 2 * np.pi * TIME / 17
    data = star({"bis": 0.6 * np.sin(phase) + np.sin(2 * phase) + 0.4 * A, "fwhm": B})
    with pytest.warns(UserWarning, match="was taken from 'bis'"):
        (notice,) = Null(data, sd.star_model(data)).notices
    assert notice.record()["period"] == pytest.approx(17, rel=0.04)


@pytest.mark.filterwarnings("ignore:The model has slopes")
def test_the_suns_period_is_found():
    with pytest.warns(UserWarning, match=r"rotation period, 2[67](\.\d)? d"):
        sd.star_model(sd.read_rv(shared_file("sun.txt")))


def test_spots_of_unknown_period_are_no_planet_and_a_steady_signal_is_one():
    rng, grid = np.random.default_rng(0), np.arange(1, 800) / 2000

    def log_factor(signal, rotation_period=None):
        data = sd.RVData(TIME, 5 * signal / signal.std() + RV, 1.0)
        model = sd.star_model(data, rotation_period)
        return sd.detect(data, model, test="bayes-factor", frequency=grid).log_bayes_factor

    spotted = [quasi_periodic(TIME, period, rng) for period in (14, 19, 24, 29, 34, 39)]
    # About one star in 50 passes ln B = 0, so two of six would do that once in 170 trials.
    assert sum(log_factor(signal) > 0 for signal in spotted) < 2
    assert sum(log_factor(signal, False) > 0 for signal in spotted) >= 2
    assert log_factor(np.sin(2 * np.pi * TIME / 19)) > 5


def test_a_period_that_nothing_shows_is_not_declared_as_the_rotation():
    null = Null(star(None), sd.star_model(star(None)))
    assert "spots_period" in null.model.named_vars
    assert null.rotation_periods(null.sample).size == 0


@pytest.mark.parametrize("period", [None, 25])
@pytest.mark.parametrize("role", ["noise", "nuisance"])
def test_further_parts_take_the_place_of_the_models_own(period, role):
    data, rotation = star({"fwhm": A, "bis": B}), sd.noise.Rotation(name="mine")
    parts = {"nuisance": sd.nuisance.Polynomial(1) + sd.nuisance.Indicator("fwhm")}
    parts["noise"] = sd.noise.White(2.0)
    parts[role] += rotation if role == "noise" else sd.nuisance.GaussianProcess(rotation)
    null = Null(data, sd.star_model(data, period, **parts))
    names = set(null.model.named_vars)
    assert sorted(slopes(null.model)) == ["bis", "fwhm"]
    assert {"trend_1", "red_sigma", "mine_period"} <= names
    assert not {"trend_2", "jitter", "rotation_period", "spots_period"} & names
    assert (null.sample["mine_period"].std() < 3) == (period is not None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rotation_period": -3}, "positive"),
        ({"rotation_period": "25"}, "number of days"),
        ({"rotation_period": False, "light_curve": (TIME, A)}, "leaves out"),
        ({"indicators": ["fwmh"]}, "Choose one of: 'fwhm'"),
        ({"indicators": [A]}, "keys of data.indicators"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sd.star_model(star({"fwhm": A}), **arguments)


def test_no_prior_of_the_noise_grows_with_a_planet():
    quiet, loud = (sd.RVData(TIME, RV + size * np.sin(TIME), 1.0) for size in (0, 1000))
    samples = [Null(data, sd.star_model(data, 25)) for data in (quiet, loud)]
    assert len(samples[0].noise) >= 6
    for variable in samples[0].noise:
        np.testing.assert_array_equal(*(null.sample[variable.name] for null in samples))


@pytest.mark.parametrize("source", ["indicator", "light curve"])
def test_the_period_and_the_lifetime_are_learned_from_other_series(rng, source):
    time = TIME if source == "indicator" else np.arange(-900, -500, 1.0)
    lag, found = np.abs(time[:, None] - time), []
    for lifetime in (1.0, 30.0):
        spots = np.exp(-lag / 17 / lifetime) * np.cos(2 * np.pi * lag / 17) + 0.1 * np.eye(
            len(time)
        )
        values = np.linalg.cholesky(spots) @ rng.normal(size=len(time))
        data = star({"fwhm": values} if source == "indicator" else None)
        curve = None if source == "indicator" else (time, 1 + 1e-3 * values)
        found.append(Null(data, sd.star_model(data, 18, light_curve=curve)).sample)
    assert np.median(found[1]["rotation_lifetime"]) > 3 * np.median(found[0]["rotation_lifetime"])
    periods = found[1]["rotation_period"]
    assert abs(np.median(periods) - 17) < periods.std() < 0.04 * 17


def test_a_light_curve_that_shows_nothing_is_not_dropped_in_silence(rng):
    with pytest.warns(UserWarning, match="light curve was not used"):
        sd.star_model(star(None), 25, light_curve=(np.arange(200.0), rng.normal(size=200)))
    with pytest.raises(TypeError, match="pair"):
        sd.star_model(star(None), 25, light_curve=np.arange(200.0))


def test_a_cycle_that_an_indicator_shows_gets_a_slope_and_is_no_planet(rng):
    time = 12 * TIME
    cycle = np.sin(2 * np.pi * time / 2000)
    shown, hidden = (
        sd.RVData(time, 5 * cycle + RV, 1.0, None, {"s_index": x + 0.7 * A}) for x in (cycle, 0)
    )
    options = {"test": "bayes-factor", "frequency": np.arange(1, 500) / 24000}
    assert "cycle_slope_s_index" not in sd.star_model(hidden).named_vars
    assert "cycle_slope_s_index" in (model := sd.star_model(shown)).named_vars
    assert sd.detect(shown, model, **options).log_bayes_factor < 0


@pytest.mark.parametrize("lag", [-200, 200])
def test_a_skewed_cycle_that_the_velocities_follow_with_a_lag_is_no_planet(lag):
    def cycle(time):
        return np.sin(2 * np.pi * time / 2500) + 0.3 * np.sin(4 * np.pi * time / 2500)

    time = 12 * TIME
    data = sd.RVData(time, 8 * cycle(time - lag) + RV, 1.0, None, {"s_index": cycle(time) + A / 2})
    assert sd.detect(data, sd.star_model(data), test="bayes-factor").log_bayes_factor < 0
