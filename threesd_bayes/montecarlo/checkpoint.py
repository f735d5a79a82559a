"""Finished work, kept in one SQLite file so that a killed run resumes where it stopped."""

import io
import json
import sqlite3
import zlib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.identity import Fingerprint
from threesd_bayes.stores import read_netcdf
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.runs import CheckpointUnwritten

Probes = Mapping[str, Array | Fingerprint]
"""By name: the fingerprint of an input of a run, or an array that the run computes from them."""

_FORMAT = 4
_CRC_SIZE = 4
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
            rows = file.execute(
                "SELECT key, arrays FROM work WHERE key LIKE '%identity'"
            ).fetchall()
            sound = file.execute("PRAGMA integrity_check(1)").fetchone() == ("ok",)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_CORRUPT:
                raise self._damaged() from None
            raise ValueError(f"{path} cannot serve as a checkpoint: {error}. {_REMEDY}") from None
        if not sound:
            raise self._damaged()
        seeds = [self._identity(key, stored)[0]["random_seed"] for key, stored in rows]
        self.seed = seeds[0] if seeds else None

    def _damaged(self) -> ValueError:
        return ValueError(
            f"The checkpoint {self.path} is damaged, perhaps by a copy that was cut short. It is "
            "left as it is: copy it again, or name a new file to start the run afresh."
        )

    def _identity(self, key: str, stored: Any) -> tuple[dict[str, Any], dict[str, Array]]:
        """The settings and the probes of the run that made a claim."""
        try:  # before the checksum, which earlier formats lack
            settings = json.loads(str(np.load(io.BytesIO(stored))["settings"]))
            found = settings["checkpoint_format"]
        except Exception:  # zipfile raises many types, depending on which byte is wrong
            raise self._damaged() from None
        if found != _FORMAT:
            raise ValueError(
                f"The checkpoint {self.path} has format {found}, from another release, whose "
                f"replicates differ from those of this one (format {_FORMAT}). It is left as "
                "it is: finish it with that release, or name a new file."
            )
        if (probes := _unpacked(key, stored)) is None:
            raise self._damaged()
        return settings, {name: x for name, x in probes.items() if name != "settings"}

    def close(self) -> None:
        """Release the file."""
        if self._connection is not None:
            self._connection.close()
        self._connection = None

    def get(self, key: str) -> dict[str, Array] | None:
        """What was stored under a key. An entry that cannot be read is None, and is done again."""
        return _unpacked(key, self._read(key))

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
        entry = _with_checksum(key, buffer.getvalue())
        try:
            self._connection = self._connection or sqlite3.connect(self.path)
            with self._connection as file:
                file.execute("CREATE TABLE IF NOT EXISTS work (key TEXT PRIMARY KEY, arrays BLOB)")
                file.execute(f"{verb} INTO work VALUES (?, ?)", (key, entry))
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
            said = f"The checkpoint {self.path}"
            return {name: read_netcdf(x.tobytes(), said).to_dataset() for name, x in stored.items()}
        groups = compute()
        if self._writes:
            self.put(key, {name: _as_bytes(group) for name, group in groups.items()})
        return groups

    def claim(self, key: str, settings: Mapping[str, Any], probes: Probes) -> None:
        """Mark the work under a key as this run's, or refuse it if it is another's.

        Of jobs that start together, the first to write its mark keeps the file. Each reads the
        mark back, so that the others find a difference.
        """
        settings = json.loads(json.dumps({**settings, "checkpoint_format": _FORMAT}))
        if self._read(key := f"{key}identity") is None:
            arrays = {
                n: str(x).encode() if isinstance(x, Fingerprint) else x for n, x in probes.items()
            }
            self._write("INSERT OR IGNORE", key, {"settings": json.dumps(settings), **arrays})
        if (mark := self._read(key)) is None:
            return  # the file could not be written, and is no longer used
        before, stored = self._identity(key, mark)
        differing = [
            name for name in {**probes, **stored} if not _same(probes.get(name), stored.get(name))
        ]
        differing += [name for name in settings | before if settings.get(name) != before.get(name)]
        if differing:
            raise ValueError(
                f"The checkpoint {self.path} is from another run: it differs in "
                f"{', '.join(dict.fromkeys(differing))}. Restore those, or name another file. "
                "Jobs that run at the same time need a file each."
            )


def _with_checksum(key: str, content: bytes) -> bytes:
    """It covers the key too, so that no entry can pass for another task's."""
    return content + zlib.crc32(content, zlib.crc32(key.encode())).to_bytes(_CRC_SIZE)


def _unpacked(key: str, stored: Any) -> dict[str, Array] | None:
    """The arrays of an entry, or None if there is none or it fails its checksum."""
    if not isinstance(stored, bytes) or stored != _with_checksum(key, stored[:-_CRC_SIZE]):
        return None
    return dict(np.load(io.BytesIO(stored)))


def _same(a: Array | Fingerprint | None, b: Array | None) -> bool:
    """Whether a probe is the stored one. A computed array may differ by a machine's rounding."""
    if a is None or b is None:
        return False
    if isinstance(a, Fingerprint):
        return b.dtype.kind == "S" and a.matches(Fingerprint.parse(b.item().decode()))
    if a.shape != b.shape or a.dtype.kind != b.dtype.kind:
        return False
    if a.dtype.kind != "f":
        return bool(np.array_equal(a, b))
    size = np.abs(a[np.isfinite(a)])
    return bool(np.allclose(a, b, 1e-6, 1e-6 * np.median(size) if size.size else 0, equal_nan=True))


def _as_bytes(group: xr.Dataset) -> Array:
    group.to_netcdf(buffer := io.BytesIO(), engine="h5netcdf")
    return np.frombuffer(buffer.getvalue(), np.uint8)
