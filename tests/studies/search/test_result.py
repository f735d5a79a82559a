"""A search with the Bayes factor: stored, loaded, resumed, explained and drawn."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import threesd_bayes as sd
from tests.plots.made_up import drawn, legend
from tests.results.stored import write_searches
from tests.studies.search.test_procedure import NOISE, TIME, orbit, wave
from threesd_bayes.compat import groups_of

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(in doubt|max_signals|Set aside as outliers):UserWarning"
)
WILD = 20
QUICK = {"frequency": np.arange(5, 360) / 800, "modes": "empirical", "draws": 10, "replicates": 2}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def found():
    rv = orbit(12, 23.0, 0.4) + wave(4, 5.3) + NOISE + 60 * (np.arange(50) == WILD)
    index = {"log R'hk": np.random.default_rng(0).normal(size=50)}
    data = sd.RVData(TIME, rv, 1.0, "HARPS", index, indicator_errors={"log R'hk": np.ones(50)})
    model = sd.null_model(data, sd.nuisance.Polynomial(1))
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        options = {"threshold": 0.2, "max_signals": 2, "random_seed": 1, "progressbar": False}
        return sd.search(data, model, **QUICK, **options)


@pytest.fixture(scope="module")
def path(found, tmp_path_factory):
    sd.save(found, path := tmp_path_factory.mktemp("search") / "star.nc")
    return path


@pytest.fixture(scope="module")
def loaded(path):
    return sd.load(path)


def test_a_loaded_search_is_the_one_that_was_saved(found, loaded):
    pd.testing.assert_frame_equal(sd.summary(loaded), found.signals, check_exact=True)
    assert sd.explain(loaded) == sd.explain(found)
    assert sd.explain(loaded, methods=True) == sd.explain(found, methods=True)
    for own, other in zip(found.steps, loaded.steps, strict=True):
        assert own.attrs == other.attrs
        for name, group in groups_of(own).items():
            xr.testing.assert_equal(group, groups_of(other)[name])
    np.testing.assert_equal(loaded.evidence[1].growth, found.evidence[1].growth)
    np.testing.assert_equal(vars(loaded.evidence[1].seasons), vars(found.evidence[1].seasons))
    np.testing.assert_equal(dict(loaded.data.indicator_errors), dict(found.data.indicator_errors))
    assert loaded.names == ["signal1", "signal2"]
    assert loaded.model.str_repr().split("rv ~")[0] == found.model.str_repr().split("rv ~")[0]


def test_xarray_opens_the_table(found, path):
    with xr.open_dataset(path, group="signals", engine="h5netcdf") as table:
        assert table["period"].values.tolist() == found.signals["period"].tolist()
        assert table["period"].attrs["units"] == "d"


def test_an_alias_that_is_chosen_is_refined_and_earns_no_p_value(found, loaded):
    alias = 1 / (1 - 1 / 5.3)
    again = loaded.resume(alias={2: round(alias, 3)})
    first, second = (row for _, row in again.signals.iterrows())
    assert first["p_value"] == found.signals.loc[1, "p_value"]
    assert abs(second["period"] - alias) < 4 * second["period_error"]
    assert second["given"] and again.steps[1] is None
    assert second[["p_value", "p_empirical", "log_bayes_factor"]].isna().all()
    assert any(x.startswith("signal2") and x.endswith("given") for x in repr(again).splitlines())
    assert "without a test" in sd.explain(again, methods=True)
    assert not loaded.signals["given"].any()


def test_a_known_period_stays_fixed_beside_a_free_one(loaded):
    table = loaded.resume(alias={1: 23.0}, known=5.3).signals
    assert table.loc[2, "period"] == pytest.approx(5.3, abs=1e-12)
    assert table["period_error"].isna().tolist() == [False, True]
    assert (np.abs(table["amplitude"] - [12, 4]) < 4 * table["amplitude_error"]).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alias": {7: 3.0}}, "one of the rows"),
        ({"alias": 3.0}, "one of the rows"),
        ({"known": -1}, "known"),
        ({"known": 23.01}, "in the model already"),
        ({"test": "max"}, "cannot change"),
    ],
)
def test_resume_refuses(loaded, options, words):
    with pytest.raises(ValueError, match=words):
        loaded.resume(**options)


def test_each_fold_has_the_amplitude_of_the_table_and_only_its_own_signal(loaded):
    for (_, row), ax in zip(loaded.signals.iterrows(), sd.plot_phase(loaded), strict=True):
        curve = drawn(ax).get("orbit", drawn(ax).get("sinusoid"))
        assert np.ptp(curve.get_ydata()) / 2 == pytest.approx(row["amplitude"], 1e-3)
        assert f"K = {row['amplitude']:.2f} ± {row['amplitude_error']:.2f} m/s" in legend(ax)
        phase, value = drawn(ax)["folded HARPS"].get_data()
        left = value - np.interp(phase, *curve.get_data())
        assert np.delete(left, WILD).std() < np.delete(NOISE, WILD).std() * 1.05
        assert left[WILD] == pytest.approx(60, abs=4)
        assert drawn(ax)["outliers"].get_xdata() == pytest.approx([phase[WILD]])
        assert ax.get_ylim()[1] < 30


def test_the_curve_in_time_holds_the_true_orbits_in_its_band(loaded):
    top, _ = sd.plot_data(loaded)
    x, y = drawn(top)["model"].get_data()
    shift = TIME[0] - drawn(top)["rv HARPS"].get_xdata()[0]
    truth, at_epochs = orbit(12, 23.0, 0.4) + wave(4, 5.3), np.interp(TIME - shift, x, y)
    error = (drawn(top)["model band"].get_paths()[0].vertices[1 : len(x) + 1, 1] - y) * -1
    assert (np.abs(at_epochs - truth) < 4 * np.interp(TIME - shift, x, error)).all()
    assert 0.1 < np.median(error) < 0.6  # ten elements from 50 points of unit noise: about 0.45


def test_every_plot_takes_a_search(loaded):
    for plot in (sd.plot_periodogram, sd.plot_pvalues, sd.plot_peak_periods, sd.plot_comparison):
        titles = [ax.get_legend().get_title().get_text() for ax in plot(loaded)]
        assert titles == ["Step 1: accepted", "Step 2: accepted"]
    assert drawn(sd.plot_window(loaded))
    for figure in (sd.plot_report(loaded), sd.plot_evidence(loaded)):
        assert all(ax.has_data() or ax.texts for ax in figure.axes)
    with pytest.raises(TypeError, match="ax must be 2"):
        sd.plot_phase(loaded, ax=plt.subplots()[1])


def test_the_table_and_the_paragraph_say_what_was_done(loaded, tmp_path):
    sd.export_summary(loaded, table := tmp_path / "signals.tex")
    assert r"No. & $P$ & $K$ & $e$ & $\ln B$ & $p$ \\" in table.read_text()
    assert table.read_text().count("& $<0.") == 2
    counts = [groups_of(step)["p_value"]["replicates"].item() for step in loaded.steps]
    text = sd.explain(loaded, methods=True)
    for words in (
        "50 radial velocities from HARPS",
        "Sulis",
        sd.__version__,
        "jitter",
        "1 outlier",
    ):
        assert words in text
    assert "({} and {} data sets)".format(*counts) in text


@pytest.mark.parametrize("number", range(3))
def test_a_search_of_format_3_loads_whole_and_goes_on(number):
    name, _, model, options = list(write_searches.searches())[number]
    path = Path(write_searches.__file__).with_name(f"search3-{name}.nc")
    found = sd.load(path, model=model)
    with xr.open_dataset(path, group="signals", engine="h5netcdf") as stored:
        assert set(stored) <= set(found.signals)
        periods = stored["period"].values
    planets = found.system.planets
    assert [planet.period for planet in planets] == pytest.approx(periods[: len(planets)], 1e-12)
    assert found.system.outliers.tolist() == ([] if name == "sinusoids" else [7])
    assert f"{found.names[0]}_K" in found.model.named_vars

    again = {"test": options["test"]} if name == "transit" else {"max_signals": 2}
    table = found.resume(**again, progressbar=False).signals
    truth = {5.3: 4} if name == "transit" else {23: 9, 5.3: 4}
    assert table["accepted"].tolist() == [True] * len(truth)
    assert (np.abs(table["period"] - list(truth)) < 4 * table["period_error"]).all()
    assert (np.abs(table["amplitude"] - list(truth.values())) < 4 * table["amplitude_error"]).all()
    assert table.loc[1, "p_value"] == found.signals.loc[1, "p_value"]
