import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import threesd_bayes as sd
from threesd_bayes.results import storage


@pytest.mark.parametrize("kind", ["file", "folder"])
def test_of_two_savers_at_once_only_one_succeeds(kind, tmp_path, monkeypatch):
    name, content = ("r.zarr", {".zgroup": b"2"}) if kind == "folder" else ("r.nc", b"2")
    target, put = tmp_path / name, storage._put

    def while_the_other_saves(path, own):
        monkeypatch.setattr(storage, "_put", put)
        storage.write_whole(target, {".zgroup": b"1"} if kind == "folder" else b"1", False)
        put(path, own)

    monkeypatch.setattr(storage, "_put", while_the_other_saves)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        storage.write_whole(target, content, overwrite=False)
    assert [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()] == [b"1"]


def test_a_full_disk_is_an_error_that_loses_nothing(tmp_path):
    pytest.importorskip("resource", reason="limits on the size of files need Unix")
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("full_disk.py")],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(sd.__file__).parents[1]), "MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    outcomes = json.loads(done.stdout)
    assert len(outcomes) == 8
    for case, outcome in outcomes.items():
        assert outcome["said"].startswith(f"EFBIG: Cannot write {case.split()[1]}:")
        assert outcome["unchanged"], case
    for name in ("r.nc", "r.zarr"):
        older, saved = sd.load(tmp_path / name), sd.load(tmp_path / f"elsewhere-{name}")
        assert saved["bulk"]["x"].size == 20_000
        assert sd.summary(saved).equals(sd.summary(older))
