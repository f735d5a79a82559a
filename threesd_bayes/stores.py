"""NetCDF files and Zarr stores: their checksums, and the one way in which a user's is read.

A checksum covers the bytes, so it is tested before HDF5 or Zarr parses a damaged one. It stands
where no reader carries it into a copy: after the end of the HDF5 data, or beside the consolidated
metadata of a Zarr store. So a result that was edited and written again has none, and loads as it
is.
"""

import io
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import xarray as xr

_LABEL = b"\nthreesd-bayes sha256 "
_CHECKSUM_SIZE = len(_LABEL) + 2 * sha256().digest_size
_CONSOLIDATED = ".zmetadata"


class _Refused(ValueError):
    """The file can be parsed, but must not be read."""


def is_zarr(path: Path) -> bool:
    """Whether this is a folder that holds a Zarr group, of version 2 or 3."""
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def require_zarr() -> None:
    """Say how to install Zarr, if it is missing."""
    if find_spec("zarr") is None:
        raise ImportError("Zarr is not installed. Run: pip install 'threesd-bayes[zarr]'")


def netcdf_with_checksum(content: bytes) -> bytes:
    """The bytes of a NetCDF-4 file, followed by their checksum, which HDF5 passes over."""
    return content + _LABEL + sha256(content).hexdigest().encode()


def zarr_with_checksums(files: Mapping[str, bytes]) -> dict[str, bytes]:
    """The files of a consolidated Zarr store of version 2, by name, with the checksum of each."""
    sums = {name: sha256(x).hexdigest() for name, x in files.items() if name != _CONSOLIDATED}
    consolidated = json.loads(files[_CONSOLIDATED]) | {"sha256": sums}
    return {**files, _CONSOLIDATED: json.dumps(consolidated, indent=2).encode()}


def read_tree(path: str | PathLike[str], skip: Callable[[str], Any] | None = None) -> xr.DataTree:
    """Every group of a NetCDF-4 file or a Zarr store, in memory. The file is closed again.

    The groups whose names ``skip`` accepts may be left out. Each takes some 30 ms to read.

    Raises
    ------
    ValueError
        If it is neither, is damaged, or takes any of its content from other files.
    """
    source = Path(path).expanduser()
    if not source.exists():
        raise FileNotFoundError(f"There is no file {source}. Check the path.")
    if is_zarr(source):
        return _read_zarr(source)
    if not h5py.is_hdf5(source):
        raise ValueError(
            f"{source} is neither a NetCDF-4 file nor a Zarr store, or its start is damaged. Pass "
            "the file that an analysis wrote, and not a table of velocities."
        )
    return read_netcdf(source.read_bytes(), str(source), skip)


def read_netcdf(content: bytes, name: str, skip: Callable[[str], Any] | None = None) -> xr.DataTree:
    """`read_tree`, of the bytes of a NetCDF-4 file. Errors call it by ``name``."""
    with _reading(name):
        data = content[:-_CHECKSUM_SIZE]
        intact = netcdf_with_checksum(data) == content
        if not intact and content.startswith(_LABEL, len(data)):
            raise ValueError("it fails its checksum")
        with h5py.File(io.BytesIO(content), "r") as file:
            if not intact and len(file.id.get_file_image()) == len(data):
                raise ValueError("its checksum is overwritten")
            _require_self_contained(file)
            names = [key for key in file if isinstance(file[key], h5py.Group)]
        if skip is not None and any(map(skip, names)):
            load = partial(xr.load_dataset, engine="h5netcdf", phony_dims="access")
            kept = ["/", *(key for key in names if not skip(key))]
            return xr.DataTree.from_dict({x: load(io.BytesIO(content), group=x) for x in kept})
        with xr.open_datatree(io.BytesIO(content), engine="h5netcdf", phony_dims="access") as tree:
            return _in_memory(tree)


def _require_self_contained(file: h5py.File) -> None:
    """HDF5 has three ways to name another file. Listing the links follows none of them."""
    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            raise _Refused(f"{name!r} is an external link to another file")
        if isinstance(link, h5py.HardLink) and isinstance(array := file[name], h5py.Dataset):
            if array.is_virtual:
                raise _Refused(f"{name!r} is a virtual data set, whose values are in other files")
            if array.external:
                raise _Refused(f"{name!r} has external storage, so its values are in other files")


def _read_zarr(store: Path) -> xr.DataTree:
    require_zarr()
    with _reading(str(store)):
        for file in store.rglob("*"):
            if file.is_symlink() and not file.resolve().is_relative_to(store.resolve()):
                raise _Refused(f"{str(file.relative_to(store))!r} is a link to another file")
            if file.name in (".zarray", "zarr.json"):
                json.loads(file.read_bytes(), object_hook=_require_no_pickle)
        if (listing := store / _CONSOLIDATED).exists():
            for name, stored in json.loads(listing.read_bytes()).get("sha256", {}).items():
                if not (store / name).resolve().is_relative_to(store.resolve()):
                    raise _Refused(f"its checksums name another file, {name!r}")
                if sha256((store / name).read_bytes()).hexdigest() != stored:
                    raise ValueError(f"{name} fails its checksum")
        with xr.open_datatree(store, engine="zarr", consolidated=False) as tree:
            return _in_memory(tree)


def _require_no_pickle(entry: dict[str, Any]) -> None:
    if entry.get("id") == "pickle" or entry.get("name") == "numcodecs.pickle":
        raise _Refused("an array is stored as a pickle, which can run any code")


def _in_memory(tree: xr.DataTree) -> xr.DataTree:
    """A copy that keeps no hold on the file."""
    return xr.DataTree.from_dict({x.path: x.to_dataset(inherit=False).load() for x in tree.subtree})


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except _Refused as reason:
        raise ValueError(
            f"{name} is not read: {reason}. Ask its author for a copy that holds its own values, "
            "as `save` writes it."
        ) from None
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} cannot be read, and may be damaged or cut short: {error}. Copy it again from "
            "where it was written."
        ) from error
