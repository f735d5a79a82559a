import matplotlib.pyplot as plt
import numpy as np
import pytest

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


def test_shuffling_has_no_parameters():
    _, ax = sd.plot_comparison(result({"shuffle": gumbel(20, 50)}))
    assert ax.texts[0].get_text().startswith("No parameters")
