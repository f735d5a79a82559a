"""A file that cannot be written, after the work is done."""

import errno
import io
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

import threesd_bayes as sd
from threesd_bayes.results import storage

LINE = "run quiet.csv --noise white --modes prior --draws 4 --replicates 10 --tail count --json"


@pytest.fixture
def disks(command, tmp_path, monkeypatch):
    """The names of the folders that have room: of "temp", "home" and "spare"."""
    with_room, put = set(), storage._put
    for name in ("temp", "home", "spare"):
        Path(name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))

    def put_if_there_is_room(path, content):
        if path.relative_to(tmp_path).parts[0] not in with_room:
            raise OSError(errno.ENOSPC, "No space left on device")
        put(path, content)

    monkeypatch.setattr(storage, "_put", put_if_there_is_room)
    return with_room


@pytest.mark.parametrize("disk", ["temp", "home"])
def test_each_file_goes_to_a_disk_that_has_room(command, disks, disk):
    disks.add(disk)
    outcome = command(f"{LINE} --out r.nc --export r.csv")
    assert outcome.status == 1
    assert "Error: Cannot write r.nc: No space left" in outcome.err
    result, table = re.findall(r"Saved (.*) instead", outcome.err)
    assert sd.summary(sd.load(result))["p_value"].item() == outcome.rows[0]["p_value"]
    assert pd.read_csv(table)["p_value"].item() == pytest.approx(outcome.rows[0]["p_value"])
    assert {path.parts[0] for path in Path().glob("*/*")} == {disk}


def test_with_no_room_anywhere_the_result_is_printed_and_can_be_repeated(command, disks):
    outcome = command(f"{LINE} --out r.nc")
    assert outcome.status == 1
    assert not list(Path().glob("*/*"))
    seed = re.search(r"--seed \d+", outcome.err)[0]
    assert command(f"{LINE} {seed}").rows == outcome.rows


def test_at_a_terminal_it_asks_until_a_path_works(command, disks, monkeypatch):
    disks.add("spare")
    monkeypatch.setattr("sys.stdin", io.StringIO("again.nc\nspare/r.nc\n"))
    monkeypatch.setattr("threesd_bayes.cli.outputs._at_terminal", lambda: True)
    outcome = command(f"{LINE} --out r.nc")
    assert "Cannot write again.nc" in outcome.err
    assert sd.summary(sd.load("spare/r.nc"))["p_value"].item() == outcome.rows[0]["p_value"]
