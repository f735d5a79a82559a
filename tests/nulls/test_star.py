"""`star_model`, on the files that people really have."""

import numpy as np
import pymc as pm
import pytest
from astropy import units as u

import threesd_bayes as sd
from tests.shared_files import shared_file
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.nulls.star_indicators import Slope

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
        model = sd.star_model(data, 25, ["a", "b", "c"])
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
    assert notice.period == pytest.approx(17, rel=0.04)


@pytest.mark.filterwarnings("ignore:The model has slopes")
def test_the_suns_period_is_found():
    with pytest.warns(UserWarning, match=r"rotation period, 2[67]\.\d d"):
        sd.star_model(sd.read_rv(shared_file("sun.txt")))


def test_without_a_period_every_result_says_that_rotation_is_not_covered():
    data = star({"rhk": np.cumsum(A)})
    with pytest.warns(UserWarning, match="Rotation is not covered.*none shows in 'rhk'"):
        model = sd.star_model(data)
    with pytest.warns(UserWarning, match="rotation_period="):
        sd.detect(data, model)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"rotation_period": -3}, "positive"),
        ({"rotation_period": "25"}, "number of days"),
        ({"indicators": ["fwmh"]}, "Choose one of: 'fwhm'"),
        ({"indicators": [A]}, "keys of data.indicators"),
    ],
)
def test_bad_arguments_are_refused(arguments, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sd.star_model(star({"fwhm": A}), **arguments)
