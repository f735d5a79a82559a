"""``peak=``: a peak that need not be the highest, with a p-value that pays for the search."""

import numpy as np
import pymc as pm
import pytest
from astropy import units as u

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, regular_data, sinusoid, white_data

pytestmark = pytest.mark.filterwarnings("ignore:The null model cannot")
TESTS = ["max", "likelihood-ratio", "likelihood-ratio-by-octave", "bayes-factor", "berk-jones"]
TESTS += ["higher-criticism", "largest:3", lambda power: np.mean(power**2)]


def two_signals():
    data = white_data(amplitude=3.0)
    return sd.RVData(data.time, data.rv + sinusoid(data.time, 2.0, 25.6), data.rv_err)


@pytest.mark.parametrize(
    ("tail", "amplitude"), [("count", 2.0), ("gev", 2.0), ("importance", 3.0), ("splitting", 3.0)]
)
def test_the_closed_form_on_a_regular_grid(tail, amplitude):
    """Under a known white noise, each of the n Fourier powers is a unit exponential."""
    data, frequency = regular_data(amplitude=5.0)
    period, count = 1 / frequency[8], len(data)  # next to the stronger signal
    data = sd.RVData(data.time, data.rv + sinusoid(data.time, amplitude, period))
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("offset", 0, 1000.0), 2.0, observed=data.rv)
    power = np.abs(np.fft.rfft(data.rv)[9]) ** 2 / count / 4
    exact = -np.expm1(len(frequency) * np.log1p(-np.exp(-power)))

    options = {"modes": "prior", "draws": 20, "replicates": 200, "tail": tail, **QUIET}
    result = sd.significance(data, model, frequency=frequency, peak=period, **options)
    row = sd.summary(result).iloc[0]
    assert row["statistic"] == pytest.approx(power)
    assert abs(np.log(row["p_value"] / exact)) < 4 * row["mcse"] / row["p_value"]
    assert f"a higher peak at {1 / frequency[7]:.6g} d" in sd.explain(result)


@pytest.mark.parametrize("test", TESTS)
def test_every_test_scores_a_lower_peak_lower_and_the_highest_as_before(test):
    model = sd.null_model(data := two_signals())
    whole, first, second = (
        sd.detect(data, model, frequency=GRID, test=test, peak=peak)
        for peak in (None, 5.3, 25.6 * u.day)
    )
    assert (first.statistic, first.period) == (whole.statistic, whole.period)
    assert not len(first.higher_periods)
    assert second.statistic < whole.statistic
    assert abs(1 / second.period - 1 / 25.6) < 0.5 / np.ptp(data.time)
    assert second.higher_periods[0] == pytest.approx(5.3, rel=0.01)


def test_the_likelihood_ratio_of_a_lower_peak_is_that_of_least_squares():
    data = two_signals()
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("offset", 0, 1000.0), 2.0, observed=data.rv)
    found = sd.detect(data, model, test="likelihood-ratio", peak=25.6)
    phase = 2 * np.pi * (data.time - data.time[0]) / found.period
    left = np.linalg.lstsq(np.c_[phase**0, np.cos(phase), np.sin(phase)], data.rv)[1][0]
    assert found.statistic == pytest.approx((len(data) * data.rv.var() - left) / 8, abs=0.02)


def test_the_bayes_factor_of_a_lower_peak_is_its_part_of_the_whole():
    """With the period's prior cut to one peak, B grows by the inverse of the mass that is kept."""
    model = sd.null_model(data := two_signals())
    ends = 1 / (1 / 25.6 + np.array([0.7, -0.7]) / np.ptp(data.time))
    wide, narrow = (
        sd.BayesFactor(period=pm.math.exp(pm.Uniform.dist(*np.log(x))), eccentricity=0)
        for x in ((2.0, 100.0), ends)
    )
    part = sd.detect(data, model, test=wide, peak=25.6).statistic
    kept = np.log(ends[1] / ends[0]) / np.log(50)
    # Each integral over a peak is good to about 0.15.
    assert part == pytest.approx(
        sd.detect(data, model, test=narrow).statistic + np.log(kept), abs=0.6
    )


def test_explain_says_that_a_given_period_pays_for_no_search():
    model = sd.null_model(data := two_signals())
    options = {"modes": "prior", "draws": 4, "replicates": 5, "tail": "count", **QUIET}
    assert "not pay for a search" in sd.explain(
        sd.significance(data, model, period=25.6, **options)
    )
    named = sd.significance(data, model, peak=25.6, **options)
    assert "not pay" not in sd.explain(named)
    assert "scored at the peak at 25.6 d" in sd.explain(named, methods=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"peak": 0.1}, "not among the periods"),
        ({"peak": 5.3, "exclude": [(0.17, 0.21)]}, "not among the periods"),
        ({"peak": [5.3, 25.6]}, "one period"),
        ({"peak": -1}, "positive"),
    ],
)
def test_a_peak_that_cannot_be_tested_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        sd.detect(data := white_data(), sd.null_model(data), frequency=GRID, **options)
