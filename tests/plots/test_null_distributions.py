import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import threesd_bayes as sd
from tests.plots.made_up import FREQUENCY, drawn, gumbel, legend, result


def test_peaks_spread_evenly_over_the_searched_grid_match_the_reference():
    searched = (FREQUENCY < 0.2) | (FREQUENCY > 0.3)
    peaks = np.tile(FREQUENCY[searched], (2, 1))
    idata = result({"prior": gumbel(*peaks.shape)}, peaks=peaks, searched=searched)
    artists = drawn(sd.plot_peak_periods(idata))
    uniform = artists["uniform"].get_data().values
    assert artists["peaks prior"].get_data().values == pytest.approx(uniform)
    assert uniform.sum() == pytest.approx(1)
    assert uniform.min() > 0


def test_a_favoured_period_stands_out():
    ax = sd.plot_peak_periods(result(peaks=np.full((20, 100), 0.04)))
    shares, edges, _ = drawn(ax)["peaks prior"].get_data()
    assert shares[np.searchsorted(edges, 25) - 1] == 1
    assert drawn(ax)["observed"].get_xdata()[0] == 1 / FREQUENCY[len(FREQUENCY) // 4]
    assert legend(ax)[0] == "prior", "no ratio is quoted from no replicates"


def test_the_modes_are_compared_by_survival_curves_on_a_logarithmic_axis():
    statistics = {"prior": gumbel(20, 100), "shuffle": gumbel(20, 50, seed=1) + 3}
    ax = plt.subplots()[1]
    assert sd.plot_comparison(result(statistics), ax=ax) is ax
    for mode, values in statistics.items():
        points, shares = drawn(ax)[f"mean {mode}"].get_data()
        assert shares == pytest.approx((values.reshape(-1, 1) >= points).mean(axis=0))
    assert ax.get_yscale() == "log"


def drivers(ax):
    names = [label.get_text() for label in ax.get_yticklabels()]
    band = drawn(ax)["noise"].get_paths()[0].get_extents().x1
    return dict(zip(names, drawn(ax)["drivers prior"].get_xdata(), strict=True)), band


@pytest.mark.parametrize(("observed", "proxy"), [(7.0, False), (40.0, True)])
def test_the_driving_parameter_comes_first(observed, proxy):
    rng = np.random.default_rng(4)
    parameters = {"idle": rng.normal(size=(60, 12)), "fixed": np.ones(60)}
    parameters["sigma"] = rng.normal(size=60)
    values = gumbel(60, 200) + 0.4 * parameters["sigma"][:, None]
    _, ax = sd.plot_comparison(result({"prior": values}, observed=observed, parameters=parameters))
    found, band = drivers(ax)
    response = (values > (np.quantile(values, 0.9) if proxy else observed)).mean(axis=1)
    assert next(iter(found)) == "sigma"
    assert found["sigma"] == pytest.approx(stats.spearmanr(parameters["sigma"], response)[0])
    assert found["sigma"] > band
    assert ("proxy" in ax.get_xlabel()) == proxy
    assert "strongest 10 of 13" in legend(ax)


def test_idle_parameters_stay_in_the_band_together():
    rng, trials = np.random.default_rng(5), 4000
    parameters = {"idle": rng.normal(size=(40, 8))}
    _, band = drivers(
        sd.plot_comparison(result({"prior": gumbel(40, 99)}, parameters=parameters))[1]
    )
    ranks = stats.zscore(np.arange(40.0))
    shuffled = rng.permuted(np.tile(ranks, (trials, 8, 1)), axis=2)
    outside = (np.abs(shuffled @ ranks / 40) > band).any(axis=1).mean()
    assert outside == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / trials))


def test_shuffling_has_no_parameters():
    _, ax = sd.plot_comparison(result({"shuffle": gumbel(20, 50)}))
    assert ax.texts[0].get_text().startswith("Nothing to correlate")
