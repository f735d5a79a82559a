"""Write a file whole or not at all, and never over another by accident.

Only finished bytes reach the disk. HDF5 crashes the interpreter when a write of its own fails, and
Zarr goes on writing from other threads, so each format is first made in memory.
"""

import os
from collections.abc import Collection, Mapping
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from filelock import SoftFileLock

from threesd_bayes.stores import is_zarr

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
    return FileExistsError(f"{target} exists. Choose another name, or pass overwrite=True.")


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
