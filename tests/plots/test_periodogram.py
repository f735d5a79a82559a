from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text
from scipy import stats

import threesd_bayes as sd
from tests.plots.made_up import FREQUENCY, drawn, gumbel, legend, result
from threesd_bayes.plots.levels import level


def test_each_level_is_exceeded_at_its_rate():
    statistics = {"prior": gumbel(20, 1000), "posterior": gumbel(20, 1000, seed=1) + 2}
    artists = drawn(sd.plot_periodogram(result(statistics)))
    for mode, values in statistics.items():
        for name, count in (("10%", 2000), ("1%", 200), ("0.1%", 20)):
            assert (values > artists[f"level {mode} {name}"].get_ydata()[0]).sum() == count


@pytest.mark.parametrize(("rate", "spread"), [(0.001, 0.0), (0.01, 0.0), (0.01, 0.7)])
def test_monte_carlo_band_covers_the_true_level(rate, spread):
    rng, trials = np.random.default_rng(2), 400
    shifts = stats.norm.ppf((np.arange(2000) + 0.5) / 2000) * spread
    grid = np.linspace(8, 16, 801)
    tail = stats.gumbel_r.sf(grid[:, None], 6 + shifts).mean(axis=1)
    truth = np.interp(-np.log(rate), -np.log(tail), grid)
    found = [
        level(rng.gumbel(6 + rng.normal(0, spread, (100, 1)), 1, (100, 200)), rate)
        for _ in range(trials)
    ]
    coverage = np.mean([one.lower < truth < one.upper for one in found])
    assert coverage == pytest.approx(0.9, abs=3.5 * np.sqrt(0.09 / trials))


def test_unresolved_levels_are_left_out():
    ax = sd.plot_periodogram(result({"prior": gumbel(20, 100), "shuffle": gumbel(2, 100)}))
    levels = {name for name in drawn(ax) if name.startswith("level")}
    assert levels == {"level prior 10%", "level prior 1%", "level shuffle 10%"}
    assert legend(ax)[1:] == ["prior", "shuffle"]
    assert {text.get_text() for text in ax.texts} == {"10%", "1%", ""}


def test_the_labels_of_levels_stay_apart_under_a_towering_peak():
    power = np.where(FREQUENCY == 0.25, 900.0, 1)
    ax = sd.plot_periodogram(result({"prior": gumbel(20, 1000)}, power=power, observed=900.0))
    ax.figure.canvas.draw()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert [text.get_text() for text in ax.texts] == ["10%", "1%", "0.1%"]
    assert all(lower.y1 <= upper.y0 for lower, upper in pairwise(boxes))


def test_another_statistic_has_its_levels_on_a_scale_of_its_own():
    values = gumbel(20, 100) + 30
    given = {"settings": {"test": "berk-jones"}, "row": {"period": 10.0}}
    ax = sd.plot_periodogram(result({"prior": values}, observed=45.0, **given))
    assert set(drawn(ax)) == {"power", "peak", "gauge"}
    assert drawn(ax)["peak"].get_xydata().tolist() == [[10, 1]], "the test's peak, not the highest"
    gauge = drawn(drawn(ax)["gauge"])
    assert gauge["statistic"].get_ydata()[0] == 45
    assert (values > gauge["level prior 1%"].get_ydata()[0]).sum() == 20
    assert "t: berk-jones" in legend(ax)


def test_the_likelihood_ratio_shows_the_planet_that_the_spots_hide():
    data = sd.example_data("k2-131")
    options = {"modes": "prior", "draws": 10, "replicates": 10, "tail": "count", "random_seed": 1}
    idata = sd.significance(
        data, sd.star_model(data, 9.6), test="likelihood-ratio", progressbar=False, **options
    )
    ax = sd.plot_periodogram(idata)
    artists, row = drawn(ax), sd.summary(idata).iloc[0]
    assert artists["peak"].get_xydata()[0] == pytest.approx([0.3693, row["statistic"]], rel=2e-3)
    assert np.nanmax(artists["power"].get_ydata()) == pytest.approx(row["statistic"])
    assert {"level prior 10%", "rotation", "aliases"} <= set(artists)
    assert ax.get_ylabel() == "Log likelihood ratio"


def test_harmonics_and_aliases_are_marked_where_they_lie():
    power = np.select([FREQUENCY == 0.25, FREQUENCY == 0.75], [9.0, 7.0], 1)
    aliases = xr.Dataset({"period": ("alias", [1 / 0.7501, 0.8]), "difference": ("alias", [2, 3])})
    given = {"attrs": {"rotation_periods": "[4.5]"}, "groups": {"aliases": aliases}}
    ax = sd.plot_periodogram(result(power=power, **given))
    assert drawn(ax)["aliases"].get_xydata().tolist() == [[1 / 0.7501, 7]]
    lines = [segment[0, 0] for segment in drawn(ax)["rotation"].get_segments()]
    numbers = {x.get_text(): x.get_position()[0] for x in ax.texts if x.get_text().isdigit()}
    assert lines[:4] == [4.5, 2.25, 1.5, 1.125] and min(lines) > ax.get_xlim()[0]
    assert numbers["3"] == 1.5
    assert {"its aliases", "harmonics of 4.5 d"} <= set(legend(ax))


def test_nightly_sampling_copies_the_harmonics_by_one_cycle_a_day():
    time = np.arange(120) + np.random.default_rng(4).normal(0, 0.05, 120)
    rotation = {"rotation_periods": "[20.0]"}
    ticks = drawn(sd.plot_periodogram(result(time=time, attrs=rotation)))["rotation aliases"]
    assert 1 / ticks.get_xdata()[:6] == pytest.approx(1 - np.arange(1, 7) / 20, abs=1e-3)
    assert "rotation aliases" not in drawn(sd.plot_periodogram(result(attrs=rotation)))


def test_an_excluded_peak_is_shown_but_not_marked():
    power = np.select([FREQUENCY == 0.5, FREQUENCY == 0.1], [30.0, 9.0], 1)
    ax = sd.plot_periodogram(result(power=power, searched=np.abs(FREQUENCY - 0.5) > 0.0505))
    artists = drawn(ax)
    assert artists["peak"].get_xydata().tolist() == [[10, 9]]
    assert np.nanmax(artists["power"].get_ydata()) == 9
    assert np.nanmax(artists["excluded"].get_ydata()) == 30
    (shaded,) = artists["excluded ranges"].get_paths()
    assert shaded.get_extents().intervalx == pytest.approx([1 / 0.5505, 1 / 0.4495], rel=1e-5)


def test_thinning_a_shuffled_grid_keeps_every_peak():
    rng = np.random.default_rng(3)
    frequency = rng.permutation(np.linspace(0.001, 4, 500_000))
    power, spikes = rng.exponential(size=len(frequency)), np.argsort(frequency)[7::10_000]
    power[spikes] = 30 + np.arange(len(spikes))
    x, y = drawn(sd.plot_periodogram(result(frequency=frequency, power=power)))["power"].get_data()
    assert len(x) < 20_000
    assert (np.diff(x) > 0).all()
    assert set(x[y >= 30]) == set(1 / frequency[spikes])


def test_a_single_frequency_is_visible():
    ax = sd.plot_periodogram(result(frequency=np.array([0.25])))
    assert drawn(ax)["power"].get_xydata().tolist() == [[4, 9]]
    assert ax.get_xlim()[0] < 4 < ax.get_xlim()[1]
