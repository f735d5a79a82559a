"""Finished work, kept in one SQLite file so that a killed run resumes where it stopped."""

import io
import json
import sqlite3
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.runs import CheckpointUnwritten

_FORMAT = 2
_REMEDY = "Name a new file, in a folder that exists, or the checkpoint of an earlier run."


class Checkpoint:
    """Arrays by key. Without a path it remembers nothing.

    A file that is not a checkpoint of this format is refused, and left as it is. If writing fails,
    ``add_warning`` gets a notice, and nothing more is written.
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
            self._connection = sqlite3.connect(path)
            if not self._connection.execute("SELECT name FROM sqlite_master").fetchall():
                return self.close()
            query = "SELECT key FROM work WHERE key LIKE '%identity'"
            row = self._connection.execute(query).fetchone()
        except sqlite3.Error as error:
            raise ValueError(f"{path} cannot serve as a checkpoint: {error}. {_REMEDY}") from None
        if row and (identity := self.get(row[0])):
            settings = json.loads(str(identity["settings"]))
            self.seed, found = settings["random_seed"], settings["checkpoint_format"]
            if found != _FORMAT:
                raise ValueError(
                    f"The checkpoint {path} has format {found}, from another release, whose "
                    f"replicates differ from those of this one (format {_FORMAT}). It is left as "
                    "it is: finish it with that release, or name a new file."
                )

    def close(self) -> None:
        """Release the file."""
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def get(self, key: str) -> dict[str, Array] | None:
        """What was stored under a key."""
        if self._connection is None:
            return None
        row = self._connection.execute("SELECT arrays FROM work WHERE key = ?", (key,)).fetchone()
        return None if row is None else dict(np.load(io.BytesIO(row[0]), allow_pickle=False))

    def put(self, key: str, arrays: Mapping[str, Any]) -> None:
        """Store arrays, all or nothing."""
        if not self._writes or self.path is None:
            return
        np.savez(buffer := io.BytesIO(), **arrays)
        try:
            self._connection = self._connection or sqlite3.connect(self.path)
            with self._connection as file:
                file.execute("CREATE TABLE IF NOT EXISTS work (key TEXT PRIMARY KEY, arrays BLOB)")
                file.execute("REPLACE INTO work VALUES (?, ?)", (key, buffer.getvalue()))
        except sqlite3.Error as error:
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
        """Mark the work under a key as this run's, or refuse it if it is another's."""
        settings = json.loads(json.dumps({**settings, "checkpoint_format": _FORMAT}))
        if (stored := self.get(f"{key}identity")) is None:
            self.put(f"{key}identity", {"settings": json.dumps(settings), **probes})
            return
        before = json.loads(str(stored.pop("settings")))
        differing = [
            name for name in {**probes, **stored} if not _close(probes.get(name), stored.get(name))
        ]
        differing += [name for name in settings | before if settings.get(name) != before.get(name)]
        if differing:
            raise ValueError(
                f"The checkpoint {self.path} is from another run: it differs in "
                f"{', '.join(differing)}. Restore those, or name another file."
            )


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
