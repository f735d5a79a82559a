import numpy as np
import pytest
import xarray as xr

import threesd_bayes as sd
from threesd_bayes.compat import inference_data

COUNT = 200


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return sd.RVData(np.sort(rng.uniform(0, 60, 30)), rng.standard_normal(30))


def calibrated(data):
    options = {"frequency": np.linspace(0.02, 0.5, 40), "random_seed": 0, "progressbar": False}
    return sd.calibrate(data, sd.null_model(data), modes="prior", datasets=COUNT, **options)


@pytest.fixture(scope="module")
def result(data):
    return calibrated(data)


def artist(ax, gid):
    return next(child for child in ax.get_children() if child.get_gid() == gid)


def test_the_curve_and_the_marker_show_the_stored_numbers(result):
    ax = sd.plot_calibration(result)
    ax.figure.canvas.draw()
    x, y = artist(ax, "ecdf prior").get_data()
    rates = result["false_alarms"]["rate"].sel(mode="prior")
    assert y[np.searchsorted(x, rates["level"].values, "right") - 1] == pytest.approx(rates.values)
    stored = [result["p_value"][name].item() for name in ("p_value", "calibrated_p_value")]
    assert artist(ax, "observed prior").get_xydata()[0] == pytest.approx(stored)


@pytest.mark.parametrize("scale", ["log", "linear"])
def test_the_band_holds_whole_uniform_curves_95_times_in_100(result, scale):
    ax = sd.plot_calibration(result, scale=scale)
    x, y = artist(ax, "band").get_paths()[0].vertices.T
    rates = np.unique(y)
    low, high = (np.array([end(x[y == rate]) for rate in rates]) for end in (min, max))
    samples = np.sort(np.random.default_rng(1).random((4000, COUNT)))
    steps = np.pad(samples, ((0, 0), (1, 1)), constant_values=(0, 1))
    ranks = np.rint(rates * COUNT).astype(int)
    inside = ((steps[:, ranks] >= low) & (steps[:, ranks + 1] <= high)).all(axis=1)
    # Two simulations of 4,000 give an error of 0.005. A pointwise band would hold about half.
    assert inside.mean() == pytest.approx(0.95, abs=0.02)


def test_a_peak_beyond_every_simulation_is_shown_as_a_bound(data):
    ax = sd.plot_calibration(calibrated(sd.RVData(data.time, data.rv + 9 * np.sin(data.time))))
    shared = 40 * COUNT  # the replicates of prior mode, of which none reaches the data
    assert (
        f"p ≤ {1 / (shared + 1):.2g}, calibrated p < 0.019" in artist(ax, "ecdf prior").get_label()
    )
    assert artist(ax, "observed prior").get_xdata()[0] == ax.get_xlim()[0]


def test_bad_input_is_refused(result):
    with pytest.raises(ValueError, match="not a result of `calibrate`"):
        sd.plot_calibration(inference_data({"p_value": xr.Dataset()}, {}))
    with pytest.raises(ValueError, match="scale must be"):
        sd.plot_calibration(result, scale="logit")
