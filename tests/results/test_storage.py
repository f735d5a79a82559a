import json
import warnings
from pathlib import Path

import arviz as az
import h5py
import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import threesd_bayes as sd
from threesd_bayes.compat import USES_DATATREE, groups_of, inference_data
from threesd_bayes.results.layout import COLUMNS, FORMAT_VERSION

STORED = sorted(Path(__file__).with_name("stored").glob("format*.nc"))
INDICATORS = ["log(R'hk)", "a/b", "a b", "Time", "observation", "=1+1", "H\u03b1", "2", ".zattrs"]
INSTRUMENTS = ["HARPS/03", "\u00e9chelle <b>"]


@pytest.fixture(scope="module")
def result():
    rng = np.random.default_rng(3)
    indicators = {name: rng.normal(size=30) for name in INDICATORS}
    indicators["a b"][4] = np.nan
    time, rv = np.sort(rng.uniform(0, 50, 30)), rng.normal(0, 2, 30)
    data = sd.RVData(time, rv, np.ones(30), INSTRUMENTS * 15, indicators)
    model = sd.null_model(data, sd.nuisance.Indicator("a/b"))
    options = {"draws": 5, "replicates": 20, "random_seed": 2**62 + 1, "progressbar": False}
    frequency = np.linspace(0.02, 1, 2500)  # long enough to be compressed
    return sd.significance(data, model, modes=("prior", "shuffle"), frequency=frequency, **options)


def assert_same(found, expected):
    assert type(found) is type(expected)
    assert dict(found.attrs) == dict(expected.attrs)
    groups = groups_of(found)
    assert set(groups) == set(groups_of(expected))
    for name, group in groups_of(expected).items():
        xr.testing.assert_identical(groups[name], group)
        assert dict(groups[name].dtypes) == dict(group.dtypes)


@pytest.mark.parametrize("name", ["star.nc", "star.zarr"])
def test_a_result_survives_unchanged(result, tmp_path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        sd.save(result, tmp_path / name)
        loaded = sd.load(tmp_path / name)
    assert_same(loaded, result)
    assert sd.explain(loaded) == sd.explain(result)
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
def test_a_result_survives_its_own_to_netcdf(result, tmp_path, engine):
    result.to_netcdf(str(tmp_path / "star.anything"), engine=engine)
    loaded = sd.load(tmp_path / "star.anything")
    assert_same(loaded, result)
    constant = groups_of(loaded)["constant_data"]
    assert [x.long_name for x in constant.values() if "long_name" in x.attrs] == INDICATORS
    assert set(constant["instrument"].values) == set(INSTRUMENTS)


def test_a_result_survives_its_own_to_zarr(result, tmp_path):
    tree = result if USES_DATATREE else result.to_datatree()  # ArviZ 0.x refuses Zarr 3 itself
    tree.to_zarr(tmp_path / "star.zarr", consolidated=False)
    assert_same(sd.load(tmp_path / "star.zarr"), result)


def test_names_that_the_layout_or_netcdf_cannot_take_are_changed(tmp_path):
    rng = np.random.default_rng(4)
    time, rv, index = rng.normal(size=(3, 12))
    data = sd.RVData(10 * time, rv, None, ["caf\udce9"] * 12, {"a\0b": index})
    with pm.Model() as model:
        pm.Normal("rv", pm.Normal("estimate"), 1, observed=data.rv)
    result = sd.significance(data, model, modes="shuffle", draws=2, replicates=5, progressbar=False)
    sd.save(result, tmp_path / "star.nc")
    groups = groups_of(sd.load(tmp_path / "star.nc"))
    assert groups["constant_data"]["a_b"].long_name == r"a\x00b"
    assert groups["constant_data"]["instrument"].values[0] == r"caf\udce9"
    assert groups["estimates"]["estimate_"].sel(estimate="value") == pytest.approx(rv.mean())


def test_plain_netcdf4_and_h5py_read_it(result, tmp_path):
    sd.save(result, path := tmp_path / "star.nc")
    expected, groups = sd.summary(result), groups_of(result)
    with netCDF4.Dataset(path) as file:
        assert file.format_version == file["p_value"].format_version == FORMAT_VERSION
        assert list(file["p_value/mode"][:]) == ["prior", "shuffle"]
        for name in (*COLUMNS, "note"):
            assert list(file["p_value"][name][:]) == list(expected[name])
        assert file["prior_predictive/statistic"].dimensions == ("chain", "draw", "pred_id")
        assert set(file["constant_data/instrument"][:]) == set(INSTRUMENTS)
    with h5py.File(path) as file:
        assert json.loads(file.attrs["settings"])["random_seed"] == 2**62 + 1
        assert list(file["p_value/method"].asstr()[:]) == list(expected["method"])
        np.testing.assert_array_equal(file["periodogram/power"], groups["periodogram"]["power"])


def test_load_holds_all_in_memory_and_closes_the_file(result, tmp_path):
    sd.save(result, path := tmp_path / "star.nc")
    loaded = sd.load(path)
    h5py.File(path, "w").close()  # HDF5 refuses to empty a file that is open
    assert_same(loaded, result)


def test_lost_root_attributes_come_back_from_the_p_value_group(result, tmp_path):
    xr.DataTree.from_dict(groups_of(result)).to_netcdf(tmp_path / "bare.nc")
    assert_same(sd.load(tmp_path / "bare.nc"), result)


def test_other_kinds_of_result_need_no_p_value_group(tmp_path):
    limits = xr.Dataset({"amplitude_limit": ("period", [1.0, np.nan])}, {"period": [3.0, 9.0]})
    attrs = {"format_version": FORMAT_VERSION, "kind": "detection_limits"}
    sd.save(other := inference_data({"detection_limits": limits}, attrs), tmp_path / "limits.nc")
    assert_same(sd.load(tmp_path / "limits.nc"), other)


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_results_open_under_this_arviz(path, tmp_path):
    loaded = sd.load(path)
    assert json.loads(loaded.attrs["versions"])["arviz"][0] == path.stem[-1]
    expected = json.loads(path.with_suffix(".json").read_text())
    for opened in (loaded, az.from_netcdf(path)):
        table = sd.summary(opened)
        assert list(table.index) == [row["mode"] for row in expected] == ["prior", "posterior"]
        for name in COLUMNS:
            assert list(table[name]) == [row[name] for row in expected]
    with h5py.File(path) as file:
        assert {n: set(g.variables) for n, g in groups_of(loaded).items()} == {
            name: set(group) for name, group in file.items()
        }
    assert all(quote in sd.explain(loaded) for quote in sd.summary(loaded)["quote"])
    if path in STORED[not USES_DATATREE :: 2]:  # what the other ArviZ wrote can be saved again
        sd.save(loaded, tmp_path / "again.nc")
        assert_same(sd.load(tmp_path / "again.nc"), loaded)


@pytest.mark.parametrize("study", ["search", "orbits", "comparison", "limits", "calibration"])
def test_a_stored_study_gives_the_table_that_it_gave(study, tmp_path):
    path = STORED[0].with_name(f"{study}4.nc")
    sd.export_summary(sd.load(path), tmp_path / "again.json")
    rows, again = (
        json.loads(x.read_text()) for x in (path.with_suffix(".json"), tmp_path / "again.json")
    )
    for row, now in zip(rows, again, strict=True):
        assert {name: now[name] for name in row} == pytest.approx(row)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_search_of_a_spotted_star_rebuilds_its_model_and_goes_on():
    found = sd.load(STORED[0].with_name("search4.nc")).resume(max_signals=2)
    assert {"rotation_a", "rotation_b", "drift_log10"} <= set(found.model.named_vars)
    assert found.signals["period"].iloc[:2].tolist() == pytest.approx([5.3, 31], rel=0.03)
    assert len(found.signals) == 3 and found.planet_count[:2].sum() < 0.01


def test_arviz_summarizes_and_plots_what_the_other_arviz_stored():
    loaded = sd.load(STORED[not USES_DATATREE])
    mean = float(groups_of(loaded)["posterior"]["jitter"].mean())
    assert float(az.summary(loaded).loc["jitter", "mean"]) == pytest.approx(mean, rel=0.05)
    check = az.plot_ppc_dist if USES_DATATREE else az.plot_ppc
    prior = (
        {"group": "prior_predictive", "num_samples": 20} if USES_DATATREE else {"group": "prior"}
    )
    posterior = {"num_samples": 20} if USES_DATATREE else {}
    for draw, fewest in [
        (lambda: az.plot_trace(loaded), 4),  # two chains of two variables
        (lambda: check(loaded, var_names="rv", **posterior), 20),
        (lambda: check(loaded, var_names="rv", **prior), 20),
    ]:
        draw()
        assert sum(len(ax.lines) for ax in plt.gcf().axes) >= fewest
        plt.close("all")


@pytest.mark.parametrize("name", ["star.nc", "star.zarr"])
def test_only_overwrite_replaces(tmp_path, name):
    old, new = (
        inference_data({group: xr.Dataset({"x": 1.0})}, {"format_version": 1}) for group in "ab"
    )
    sd.save(old, path := tmp_path / name)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sd.save(new, path)
    assert_same(sd.load(path), old)
    sd.save(new, path, overwrite=True)
    assert_same(sd.load(path), new)
    assert list(tmp_path.iterdir()) == [path]


def test_save_refuses_what_it_cannot_do_well(result, tmp_path):
    (folder := tmp_path / "thesis.zarr").mkdir()
    (folder / "chapter.tex").write_text("years of work")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        sd.save(result, folder, overwrite=True)
    assert (folder / "chapter.tex").exists()
    with pytest.raises(ValueError, match=r"Use one of \.nc"):
        sd.save(result, tmp_path / "star.csv")
    with pytest.raises(FileNotFoundError, match="does not exist"):
        sd.save(result, tmp_path / "nowhere" / "star.nc")
    with pytest.raises(TypeError, match="not DataFrame"):
        sd.save(sd.summary(result), tmp_path / "star.nc")
    with pytest.raises(ValueError, match="not a result"):
        sd.save(inference_data({"prior": groups_of(result)["prior"]}, {}), tmp_path / "star.nc")


def test_load_refuses_what_is_no_result(tmp_path):
    content, group = STORED[0].read_bytes(), {"posterior": xr.Dataset({"x": ("draw", [1.0])})}
    (tmp_path / "table.nc").write_text("time,rv\n1,2\n")
    (tmp_path / "empty.nc").touch()
    (tmp_path / "short.nc").write_bytes(content[: len(content) // 2])
    xr.DataTree.from_dict(group).to_netcdf(tmp_path / "chains.nc")
    sd.save(inference_data(group, {"format_version": FORMAT_VERSION + 1}), tmp_path / "newer.nc")
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["x"] = np.arange(3)
    for name, words in {
        "table.nc": "neither a NetCDF-4 file nor a Zarr store",
        "empty.nc": "neither",
        ".": "neither",
        "short.nc": "cut short",
        "chains.nc": r"not a result of threesd-bayes: its groups are \['posterior'\]",
        "other.h5": "not a result",
        "newer.nc": "Upgrade",
    }.items():
        with pytest.raises(ValueError, match=words):
            sd.load(tmp_path / name)
    with pytest.raises(FileNotFoundError, match="no file"):
        sd.load(tmp_path / "missing.nc")
