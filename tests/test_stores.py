"""Damaged files, edited ones, and those that name other files."""

import json
import shutil
from functools import partial

import h5py
import numpy as np
import pytest
import xarray as xr

import threesd_bayes as sd
from threesd_bayes.compat import groups_of, inference_data
from threesd_bayes.results.layout import FORMAT_VERSION

GROUP = xr.Dataset(
    {"amplitude": ("step", [6.25, 1.5]), "note": ("step", ["p = 0.013", "alias"])},
    attrs={"settings": '{"threshold": 0.05}'},
)
RESULT = inference_data({"table": GROUP}, {"format_version": FORMAT_VERSION, "seed": 12345})


def is_refused(path):
    """A file that loads must give what was saved."""
    try:
        loaded = sd.load(path)
    except ValueError as error:
        assert "damaged" in str(error) or "neither" in str(error)
        return True
    assert dict(loaded.attrs) == dict(RESULT.attrs)
    xr.testing.assert_identical(groups_of(loaded)["table"], GROUP)
    return False


def flipped(content, place, bit):
    return content[:place] + bytes([content[place] ^ 1 << bit]) + content[place + 1 :]


def test_no_damage_to_a_netcdf_file_loads(tmp_path, rng):
    sd.save(RESULT, path := tmp_path / "r.nc")
    assert not is_refused(path)
    whole = path.read_bytes()
    places = [whole.index(x) for x in (np.float64(6.25).tobytes(), b"0.013", b"0.05", b"sha256")]
    places += [0, len(whole) - 1, *rng.integers(len(whole), size=300)]
    damaged = [flipped(whole, place, rng.integers(8)) for place in places]
    for count in (1, 200, len(whole) // 3):  # an end that was never written, or never copied
        damaged += [whole[:-count] + bytes(count), whole[: -count - 100]]
    for content in damaged:
        path.write_bytes(content)
        assert is_refused(path)


def test_no_damage_to_a_zarr_store_loads_as_another_number(tmp_path, rng):
    sd.save(RESULT, path := tmp_path / "r.zarr")
    assert not is_refused(path)
    for file in sorted(x for x in path.rglob("*") if x.is_file()):
        whole, is_listing = file.read_bytes(), file.name == ".zmetadata"
        for place in rng.integers(len(whole), size=6):
            file.write_bytes(flipped(whole, place, rng.integers(8)))
            assert is_refused(path) or is_listing
        file.unlink()  # Zarr itself would fill a lost chunk with NaN
        assert is_refused(path) or is_listing
        file.write_bytes(whole)


@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_a_result_that_was_edited_on_purpose_loads(tmp_path, name):
    sd.save(RESULT, path := tmp_path / name)
    with xr.open_datatree(path) as tree:  # which any reader can do, whatever the checksum
        opened = tree.load()
    for result in (opened, sd.load(path)):
        result["table"]["amplitude"].values[0] = 7.0
        result.to_netcdf(str(edited := tmp_path / "edited.nc"))
        assert sd.load(edited)["table"]["amplitude"][0] == 7.0
    mine = xr.Dataset({"mass": 0.8})
    append = mine.to_netcdf if name == "r.nc" else partial(mine.to_zarr, zarr_format=2)
    append(path, mode="a", group="mine")
    assert sd.load(path)["mine"]["mass"] == 0.8


def with_external_storage(group, private):
    group.create_dataset("extra", (8,), "u1", external=[(private, 0, 8)])


def with_external_link(group, private):
    group["extra"] = h5py.ExternalLink(private, "x")


def with_virtual_data_set(group, private):
    layout = h5py.VirtualLayout((2,), float)
    layout[:] = h5py.VirtualSource(private, "x", (2,))
    group.create_virtual_dataset("extra", layout)


@pytest.mark.parametrize("add", [with_external_storage, with_external_link, with_virtual_data_set])
@pytest.mark.parametrize("where", ["/", "table", "table/deeper"])
def test_a_netcdf_file_that_names_another_file_is_refused(tmp_path, add, where):
    with h5py.File(private := str(tmp_path / "private.h5"), "w") as file:
        file["x"] = [1.0, 2.0]
    sd.save(RESULT, path := tmp_path / "r.nc")
    with h5py.File(path, "a") as file:
        add(file.require_group(where), private)
    with pytest.raises(ValueError, match=add.__name__.removeprefix("with_").replace("_", " ")):
        sd.load(path)


def test_a_zarr_store_that_names_another_file_or_holds_a_pickle_is_refused(tmp_path):
    sd.save(RESULT, path := tmp_path / "r.zarr")
    (path / ".zmetadata").unlink()
    assert not is_refused(path)
    chunk, metadata = path / "table/amplitude/0", path / "table/note/.zarray"
    shutil.move(chunk, private := tmp_path / "private")
    chunk.symlink_to(private)
    with pytest.raises(ValueError, match="is a link to another file"):
        sd.load(path)
    private.replace(chunk)
    pickled = json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}
    metadata.write_text(json.dumps(pickled))
    with pytest.raises(ValueError, match="stored as a pickle"):
        sd.load(path)
