import numpy as np
import pytest
import xarray as xr
from scipy import stats

import threesd_bayes as sd
from tests.plots.made_up import drawn, gumbel, legend, result
from threesd_bayes.plots.pvalues import mean_curve


def test_curves_are_the_counted_tails():
    values = gumbel(20, 200) + np.linspace(0, 3, 20)[:, None]
    idata = result({"prior": values, "empirical": gumbel(20, 200, seed=1)})
    artists = drawn(sd.plot_pvalues(idata))
    t, p = artists["mean prior"].get_data()
    assert p == pytest.approx((values.reshape(-1, 1) >= t).mean(axis=0))
    assert p[[0, -1]] * values.size == pytest.approx([values.size, 10])
    for segment, row in zip(artists["draws prior"].get_segments(), values[::2], strict=True):
        assert segment[:, 1] == pytest.approx((row[:, None] >= segment[:, 0]).mean(axis=0))
    for mode, row in sd.summary(idata).iterrows():
        assert artists[f"p {mode}"].get_xydata().tolist() == [[9, row["p_value"]]]
        width = np.ptp(artists[f"p interval {mode}"].get_ydata())
        assert width == pytest.approx(2 * 1.645 * row["mcse"], rel=0.05)


@pytest.mark.parametrize("spread", [0.0, 0.7])
def test_the_band_covers_the_true_tail_nine_times_in_ten(spread):
    rng, trials, inside = np.random.default_rng(7), 200, []
    shifts = stats.norm.ppf((np.arange(500) + 0.5) / 500) * spread
    for _ in range(trials):
        t, _, lower, upper = mean_curve(rng.gumbel(rng.normal(6, spread, (100, 1)), 1, (100, 20)))
        truth = stats.gumbel_r.sf(t[:, None], 6 + shifts).mean(axis=1)
        inside.append(((lower < truth) & (truth < upper))[truth < 0.5].mean())
    assert np.mean(inside) == pytest.approx(0.9, abs=3.5 * np.std(inside) / np.sqrt(trials))
    assert (np.diff(lower) < 0).all() and lower[-1] > 0, "no steps, and no drop to the axis"


def test_no_exceedance_is_an_arrow_from_the_bound():
    ax = sd.plot_pvalues(result(observed=50.0))
    arrow = drawn(ax)["bound prior"]
    assert arrow.xyann == pytest.approx((50, 1 - 0.05 ** (1 / 2000)))
    assert ax.get_ylim()[0] < arrow.xy[1] < arrow.xyann[1]
    assert "prior: p < 0.0015 (95% confidence)" in legend(ax)


@pytest.mark.parametrize(("log10", "on_axis"), [(-12, True), (-300, False), (-2000, False)])
def test_tiny_p_values(log10, on_axis):
    p = max(10.0**log10, np.finfo(float).tiny)
    row = {"p_value": p, "mcse": p / 3, "lower": p / 2, "upper": 2 * p, "log10_p_value": log10}
    ax = sd.plot_pvalues(result(observed=700.0, row=row | {"tail": "importance", "is_bound": 0}))
    ax.figure.canvas.draw()
    assert drawn(ax)["p prior"].get_ydata()[0] == (p if on_axis else ax.get_ylim()[0])
    assert 1e-17 < ax.get_ylim()[0] < 1e-3
    assert legend(ax)[0] == rf"prior: p = (1.00 ± 0.33)$\times10^{{{log10}}}$"


def test_the_ladder_of_splitting_leads_down_to_the_p_value():
    row = {"p_value": 1e-20, "mcse": 3e-21, "log10_p_value": -20, "tail": "splitting"}
    idata = result(observed=52.0, row=row | {"is_bound": 0})
    t = np.linspace(8, 52, 12)
    idata["prior_predictive"]["ladder_statistic"] = xr.DataArray(t, dims="rung")
    idata["prior_predictive"]["ladder_log10_p"] = xr.DataArray((6 - t) / 2.3, dims="rung")
    artists = drawn(sd.plot_pvalues(idata))
    assert artists["ladder prior"].get_xdata() == pytest.approx(t[1:])
    assert np.log10(artists["ladder prior"].get_ydata()) == pytest.approx((6 - t[1:]) / 2.3)
    assert artists["p prior"].get_xydata().tolist() == [[52, 1e-20]]


def test_gev_curve_is_the_mean_of_the_fits():
    location, scale, shape = np.linspace(5, 7, 20), np.ones(20), np.linspace(-0.1, 0.1, 20)
    fits = {"gev_location": location, "gev_scale": scale, "gev_shape": shape}
    ax = sd.plot_pvalues(result(per_draw=fits, row={"tail": "gev", "caveats": "extrapolated"}))
    t, p = drawn(ax)["gev prior"].get_data()
    assert p == pytest.approx(stats.genextreme.sf(t[:, None], -shape, location, scale).mean(axis=1))
    assert legend(ax)[0].endswith("extrapolated")
