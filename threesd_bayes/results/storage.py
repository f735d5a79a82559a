"""Results to and from NetCDF files and Zarr stores, written whole or not at all.

Only finished bytes reach the disk. HDF5 crashes the interpreter when a write of its own fails, and
Zarr goes on writing from other threads, so each format is first made in memory.
"""

import io
import json
import os
from collections.abc import Callable, Collection, Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

import pandas as pd
import xarray as xr
from filelock import SoftFileLock

from threesd_bayes.compat import InferenceData, groups_of, inference_data
from threesd_bayes.labels import plain_attributes
from threesd_bayes.results.comparison import prefixed
from threesd_bayes.results.layout import FORMAT_VERSION
from threesd_bayes.results.search import Composite
from threesd_bayes.stores import (
    is_zarr,
    netcdf_with_checksum,
    read_tree,
    require_zarr,
    zarr_with_checksums,
)
from threesd_bayes.words.notice import advising

Content = bytes | Mapping[str, bytes]
"""That of a file, or of a folder's files by their relative paths."""
_PATIENCE = 30
"""Seconds to wait for another writer of the same name, which needs its lock only to rename."""


def _failure(target: Path, error: OSError) -> OSError:
    failure = OSError(
        f"Cannot write {target}: {error.strerror or error}. Nothing there was changed. Choose "
        "another folder."
    )
    failure.errno = error.errno
    return failure


def _taken(target: Path) -> FileExistsError:
    return advising(
        FileExistsError(f"{target} exists. Choose another name, or pass overwrite=True."),
        "overwrite",
    )


def writable(path: str | PathLike[str], suffixes: Collection[str], overwrite: bool) -> Path:
    """The path, once it is known that a file with one of these endings can be written there."""
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    if suffix not in suffixes:
        raise ValueError(
            f"The ending of {target} decides its format. Use one of {', '.join(suffixes)}."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    if target.exists():
        if not (is_zarr(target) if suffix == ".zarr" else target.is_file()):
            kind = "a Zarr store" if suffix == ".zarr" else "a plain file"
            raise FileExistsError(f"{target} exists and is not {kind}. Choose another name.")
        if not overwrite:
            raise _taken(target)
    try:
        TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise _failure(target, error) from None
    return target


def _put(path: Path, content: Content) -> None:
    if not isinstance(content, bytes):
        for name, part in content.items():
            _put(path / name, part)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # a network disk may report only now that it is full


def _swap(new: Path, place: Path, aside: Path) -> None:
    try:
        if place.is_dir():
            place.rename(aside)  # a folder cannot be replaced in one step
        new.replace(place)
    finally:
        if aside.exists() and not place.exists():
            aside.rename(place)


def write_whole(target: Path, content: Content, overwrite: bool) -> None:
    """Write beside the target, and take its place only once all of the content is on the disk."""
    writable(target, [target.suffix.lower()], overwrite)  # it may have appeared meanwhile
    place = target.resolve()
    try:
        with TemporaryDirectory(prefix=".threesd-", dir=place.parent) as folder:
            _put(new := Path(folder, "new"), content)
            # A soft lock needs no support from a network disk, and leaves no file behind.
            with SoftFileLock(place.with_name(f".{place.name}.lock"), timeout=_PATIENCE):
                if overwrite or not place.exists():
                    return _swap(new, place, Path(folder, "old"))
    except OSError as error:
        raise _failure(target, error) from None
    raise _taken(target)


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


def read(path: str | PathLike[str], skip: Callable[[str], Any] | None = None) -> InferenceData:
    """The groups of a stored result of any kind, in memory. Its file is closed again."""
    source = Path(path).expanduser()
    tree = read_tree(source, skip)
    groups = groups_of(tree)
    attrs = _root_attributes(tree.attrs, groups)
    _require_known_format(source, attrs, list(groups))
    groups = {name: _plain(group) for name, group in groups.items()}
    if is_zarr(source):  # which lists its contents in a different order each time
        groups = {name: _in_order(groups[name]) for name in sorted(groups)}
    return inference_data(groups, attrs)


def signals_and_steps(
    groups: Mapping[str, xr.Dataset],
) -> tuple[pd.DataFrame, list[InferenceData | None]]:
    """The table of a stored search, and the result of each row that was tested."""
    table, details = groups["signals"], groups["details"]
    columns = {name: table[name].values.tolist() for name in json.loads(details.attrs["columns"])}
    signals = pd.DataFrame(columns, index=pd.Index(table["step"].values, name="step"))
    each = (prefixed(groups, f"step{row}_") for row in details["step"].values)
    return signals, [inference_data(own, own["p_value"].attrs) if own else None for own in each]
