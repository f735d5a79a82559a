"""Results to and from NetCDF files and Zarr stores."""

import io
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of, inference_data
from threesd_bayes.labels import plain_attributes
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.search import Composite
from threesd_bayes.results.writing import writable, write_whole
from threesd_bayes.stores import (
    is_zarr,
    netcdf_with_checksum,
    read_tree,
    require_zarr,
    zarr_with_checksums,
)

SUFFIXES = (".nc", ".nc4", ".netcdf", ".h5", ".zarr")

_WORTH_COMPRESSING = 2_000  # values; below this the index of chunks outweighs the gain


def _plain(group: xr.Dataset) -> xr.Dataset:
    """With text of any length and plain attributes, whichever library read or made the group."""
    group = group.drop_encoding()
    texts = {n: x.astype(object) for n, x in group.variables.items() if x.dtype.kind in "UT"}
    group = group.assign(texts)
    group.attrs = plain_attributes(group.attrs)
    return group


def _root_attributes(attrs: Mapping, groups: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Some programs drop the root's attributes, so the ``p_value`` group repeats them."""
    if "format_version" not in attrs and "p_value" in groups:
        attrs = {**groups["p_value"].attrs, **attrs}
    return plain_attributes(attrs)


def result_path(path: str | PathLike[str], overwrite: bool) -> Path:
    """The path, once it is known that `save` can write there."""
    target = writable(path, SUFFIXES, overwrite)
    if target.suffix.lower() == ".zarr":
        require_zarr()
    return target


def save(idata: InferenceData, path: str | PathLike[str], *, overwrite: bool = False) -> None:
    """Write a result, whole or not at all, with a checksum by which `load` detects damage.

    Parameters
    ----------
    idata : InferenceData, Search or Comparison
        From `significance`, `search`, `compare`, `calibrate`, `detection_limits` or `load`.
    path : path
        A NetCDF-4 file (``.nc``), or a Zarr store (``.zarr``), which needs the extra ``[zarr]``.
    overwrite : bool, default False
        Replace a file or a store of that name. It stays as it was if the writing fails.

    Raises
    ------
    OSError
        If the disk is full or closed to you. No partial file is left, and `idata` can still be
        saved elsewhere.
    """
    stored = idata._groups() if isinstance(idata, Composite) else groups_of(idata)
    groups = {name: _plain(group) for name, group in stored.items()}
    attrs = _root_attributes(idata.attrs, groups)
    if "format_version" not in attrs:
        raise ValueError(
            f"This is not a result of threesd-bayes: its groups are {list(groups)}, and it has no "
            "format_version. Write it with its own to_netcdf method."
        )
    target = result_path(path, overwrite)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    serialize = _as_zarr if target.suffix.lower() == ".zarr" else _as_netcdf
    write_whole(target, serialize(tree), overwrite)


def _as_zarr(tree: xr.DataTree) -> dict[str, bytes]:
    files: dict[str, Any] = {}
    tree.to_zarr(files, zarr_format=2, consolidated=True)  # the version that every reader knows
    return zarr_with_checksums({name: buffer.to_bytes() for name, buffer in files.items()})


def _as_netcdf(tree: xr.DataTree) -> bytes:
    encoding = {node.path: _compression(node.to_dataset()) for node in tree.children.values()}
    file: Any = io.BytesIO()
    tree.to_netcdf(file, engine="h5netcdf", encoding=encoding)
    return netcdf_with_checksum(file.getvalue())


def _compression(group: xr.Dataset) -> dict[Any, dict[str, Any]]:
    return {
        name: {"zlib": True, "complevel": 1}
        for name, x in group.variables.items()
        if x.size >= _WORTH_COMPRESSING and x.dtype.kind in "fiu"
    }


def _require_known_format(source: Path, attrs: Mapping[str, Any], groups: list[str]) -> None:
    version = attrs.get("format_version")
    if not isinstance(version, int) or not groups:
        raise ValueError(
            f"{source} is not a result of threesd-bayes: its groups are {groups}, and its "
            f"format_version is {version!r}. To use a posterior from pm.sample, pass it to "
            "significance as idata=."
        )
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade threesd-bayes."
        )


def _in_order(group: xr.Dataset) -> xr.Dataset:
    return group[sorted(group.variables, key=str)]


def read(path: str | PathLike[str]) -> InferenceData:
    """The groups of a stored result of any kind, in memory. Its file is closed again."""
    source = Path(path).expanduser()
    tree = read_tree(source)
    groups = groups_of(tree)
    attrs = _root_attributes(tree.attrs, groups)
    _require_known_format(source, attrs, list(groups))
    groups = {name: _plain(group) for name, group in groups.items()}
    if is_zarr(source):  # which lists its contents in a different order each time
        groups = {name: _in_order(groups[name]) for name in sorted(groups)}
    return inference_data(groups, attrs)
