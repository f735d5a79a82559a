"""Finished work, kept in one SQLite file so that a killed run resumes where it stopped."""

import io
import json
import sqlite3
import struct
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any
from zipfile import ZipFile

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.runs import CheckpointUnwritten

_FORMAT = 3
_SELECT = "SELECT arrays FROM work WHERE key = ?"
_REMEDY = "Name a new file, in a folder that exists, or the checkpoint of an earlier run."


class Checkpoint:
    """Arrays by key. Without a path it remembers nothing.

    A file that is not a sound checkpoint of this format is refused, and left as it is. If reading
    or writing fails later, ``add_warning`` gets a notice, and the file is no longer used.
    """

    def __init__(
        self, path: str | PathLike[str] | None, add_warning: Callable[[Notice], None]
    ) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self._add_warning, self._writes = add_warning, path is not None
        self._connection: sqlite3.Connection | None = None
        self.seed: int | None = None
        """That of the run that began it."""
        if self.path is not None and not self.path.parent.is_dir():
            raise ValueError(f"Cannot open the checkpoint {self.path}. {_REMEDY}")
        if self.path is not None and self.path.exists():
            try:
                self._resume(self.path)
            except BaseException:
                self.close()
                raise

    def _resume(self, path: Path) -> None:
        try:
            file = self._connection = sqlite3.connect(path)
            if not file.execute("SELECT name FROM sqlite_master").fetchall():
                return self.close()
            rows = file.execute("SELECT arrays FROM work WHERE key LIKE '%identity'").fetchall()
            sound = file.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
                raise self._damaged() from None
            raise ValueError(f"{path} cannot serve as a checkpoint: {error}. {_REMEDY}") from None
        if not sound:
            raise self._damaged()
        seeds = [self._identity(stored)[0]["random_seed"] for (stored,) in rows]
        self.seed = seeds[0] if seeds else None

    def _damaged(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} is damaged, perhaps by a copy that was cut short. It is "
            "left as it is: copy it again, or name a new file to start the run afresh."
        )

    def _identity(self, stored: Any) -> tuple[dict[str, Any], dict[str, Array]]:
        """The settings and the probes of the run that made a claim."""
        if (probes := _unpacked(stored)) is None:
            raise self._damaged()
        settings = json.loads(str(probes.pop("settings")))
        if (found := settings["checkpoint_format"]) != _FORMAT:
            raise ValueError(
                f"The checkpoint {self.path} has format {found}, from another release, whose "
                f"replicates differ from those of this one (format {_FORMAT}). It is left as "
                "it is: finish it with that release, or name a new file."
            )
        return settings, probes

    def close(self) -> None:
        """Release the file."""
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def get(self, key: str) -> dict[str, Array] | None:
        """What was stored under a key. An entry that cannot be read is None, and is done again."""
        return _unpacked(self._read(key))

    def put(self, key: str, arrays: Mapping[str, Any]) -> None:
        """Store arrays, all or nothing."""
        self._write("REPLACE", key, arrays)

    def _read(self, key: str) -> Any:
        if self._connection is None:
            return None
        try:
            rows = self._connection.execute(_SELECT, (key,)).fetchall()
        except sqlite3.Error as error:
            self._give_up(error)
            return None
        return rows[0][0] if rows else None

    def _write(self, verb: str, key: str, arrays: Mapping[str, Any]) -> None:
        if not self._writes or self.path is None:
            return
        np.savez(buffer := io.BytesIO(), **arrays)
        try:
            self._connection = self._connection or sqlite3.connect(self.path)
            with self._connection as file:
                file.execute("CREATE TABLE IF NOT EXISTS work (key TEXT PRIMARY KEY, arrays BLOB)")
                file.execute(f"{verb} INTO work VALUES (?, ?)", (key, buffer.getvalue()))
        except sqlite3.Error as error:
            self._give_up(error)

    def _give_up(self, error: sqlite3.Error) -> None:
        self._writes = False
        self.close()  # its state is unknown, so what it holds is computed again
        self._add_warning(CheckpointUnwritten(str(self.path), str(error)))

    def groups(
        self, key: str, compute: Callable[[], dict[str, xr.Dataset]]
    ) -> dict[str, xr.Dataset]:
        """Datasets by name, computed only if they are not stored."""
        if (stored := self.get(key)) is not None:
            files = {name: io.BytesIO(raw.tobytes()) for name, raw in stored.items()}
            return {name: xr.load_dataset(file, engine="h5netcdf") for name, file in files.items()}
        groups = compute()
        if self._writes:
            self.put(key, {name: _as_bytes(group) for name, group in groups.items()})
        return groups

    def claim(self, key: str, settings: Mapping[str, Any], probes: Mapping[str, Array]) -> None:
        """Mark the work under a key as this run's, or refuse it if it is another's.

        Of jobs that start together, the first to write its mark keeps the file. Each reads the
        mark back, so that the others find a difference.
        """
        settings = json.loads(json.dumps({**settings, "checkpoint_format": _FORMAT}))
        if self._read(key := f"{key}identity") is None:
            self._write("INSERT OR IGNORE", key, {"settings": json.dumps(settings), **probes})
        if (mark := self._read(key)) is None:
            return  # the file could not be written, and is no longer used
        before, stored = self._identity(mark)
        differing = [
            name for name in {**probes, **stored} if not _close(probes.get(name), stored.get(name))
        ]
        differing += [name for name in settings | before if settings.get(name) != before.get(name)]
        if differing:
            raise ValueError(
                f"The checkpoint {self.path} is from another run: it differs in "
                f"{', '.join(differing)}. Restore those, or name another file. Jobs that run at "
                "the same time need a file each."
            )


def _unpacked(stored: Any) -> dict[str, Array] | None:
    """The arrays of an entry, or None if there is none or it fails its checksums."""
    if not isinstance(stored, bytes):
        return None
    try:
        with ZipFile(io.BytesIO(stored)) as archive:
            # Each member is read whole, since only then is its checksum tested.
            files = {x.filename: io.BytesIO(archive.read(x)) for x in archive.infolist()}
            (count,) = struct.unpack("<H", stored[-12:-10])  # as the archive's last record has it
        if count != len(files):
            return None
        return {name.removesuffix(".npy"): np.load(file) for name, file in files.items()}
    except Exception:  # zipfile raises many types, depending on which byte is wrong
        return None


def _close(a: Array | None, b: Array | None) -> bool:
    """Equal to rounding, so that a run may resume on another machine."""
    if a is None or b is None or a.shape != b.shape:
        return False
    if a.dtype.kind != "f":
        return bool(np.array_equal(a, b))
    size = np.abs(a[np.isfinite(a)])
    return bool(np.allclose(a, b, 1e-6, 1e-6 * np.median(size) if size.size else 0, equal_nan=True))


def _as_bytes(group: xr.Dataset) -> Array:
    group.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
    return np.frombuffer(buffer.getvalue(), np.uint8)
