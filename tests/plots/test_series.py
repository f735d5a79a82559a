import numpy as np
import pytest
from astropy import units as u

import threesd_bayes as sd
from tests.plots.made_up import TIME, drawn, legend, result

WAVE = 3 * np.sin(2 * np.pi * (TIME - TIME[0]) / 7.3)


def test_offsets_are_removed_and_a_trend_is_kept():
    late, trend = np.arange(len(TIME)) >= 60, 0.5 * (TIME - TIME.mean())
    nuisance = trend + np.where(late, 2000, -33_000)
    given = {"instrument": np.where(late, "b", "a"), "residuals": WAVE, "process": WAVE / 3}
    top, bottom = sd.plot_data(result(nuisance=nuisance, white_sigma=2.0, **given))
    across_the_change = 0.5 * (TIME[60] - TIME[59])
    assert drawn(top)["null"].get_ydata() == pytest.approx(trend + WAVE / 3, abs=across_the_change)

    x, y = drawn(top)["rv a"].get_data()
    name, sign, constant, _ = legend(top)[0].split()
    assert (name, sign) == ("a", "+")
    assert y == pytest.approx((nuisance + WAVE)[~late] + float(constant))
    assert x + float(bottom.get_xlabel().split()[2]) == pytest.approx(TIME[~late], abs=1e-6)
    assert drawn(bottom)["residuals b"].get_ydata() == pytest.approx(2 * WAVE[late] / 3)
    assert np.ptp(drawn(top)["rv errors a"].get_segments()[0][:, 1]) == pytest.approx(1)
    assert np.ptp(drawn(bottom)["residuals errors a"].get_segments()[0][:, 1]) == pytest.approx(4)


def test_no_error_bars_are_made_up():
    top, _ = sd.plot_data(result(rv_err=np.nan))
    assert set(drawn(top)) == {"rv default", "null"}


def test_window_of_nightly_sampling_is_the_fejer_kernel():
    count = 1200
    idata = result(time=2_455_000.3 + np.arange(count), frequency=np.array([0.25]))
    period, power = drawn(sd.plot_window(idata))["power"].get_data()
    offset = 1 / period - np.rint(1 / period)
    assert power == pytest.approx((np.sinc(count * offset) / np.sinc(offset)) ** 2, abs=1e-8)
    assert period[power > 0.999] == pytest.approx([0.5, 1])


@pytest.mark.parametrize(("subtract", "amplitude"), [(False, 3), (True, 1)])
def test_phase_says_what_was_subtracted(subtract, amplitude):
    idata = result(residuals=WAVE, process=2 * WAVE / 3)
    ax = sd.plot_phase(idata, period=7.3 * 24 * u.hour, subtract_process=subtract)
    for name in ("sinusoid", "folded default"):
        phase, value = drawn(ax)[name].get_data()
        assert value == pytest.approx(amplitude * np.sin(2 * np.pi * phase), abs=1e-9)
    assert f"K = {amplitude} m/s" in legend(ax)
    assert ("process" in ax.get_ylabel()) == subtract
    assert ("correlated noise left in" in legend(ax)) != subtract


def test_phase_weighs_the_points_and_folds_at_the_peak():
    poor = np.arange(len(TIME)) % 2 == 0
    given = {"residuals": np.where(poor, -WAVE, WAVE), "white_sigma": np.where(poor, 1e3, 1)}
    ax = sd.plot_phase(result(frequency=np.array([1 / 7.3]), **given))
    assert "K = 3 m/s" in legend(ax)


@pytest.mark.parametrize("period", [0, -1, np.nan, np.inf, [1, 2], "long", 3 * u.m])
def test_phase_refuses_a_bad_period(period):
    with pytest.raises(ValueError, match="period"):
        sd.plot_phase(result(), period=period)
