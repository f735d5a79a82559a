"""Finding and fetching the public files. Downloads come from a server that the test starts."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest

from benchmarks import public
from benchmarks.public import PublicFile, data_file, fetch
from tests.shared_files import shared_file

TABLE = b"2455000.5 1.5 0.8\n"
FILES = {
    name: PublicFile(name, "owner/repo", "abc", path, "", hashlib.sha256(TABLE).hexdigest())
    for name, path in {"a star.rdb": "data/51 Peg.rdb", "survey/b.vels": "b.vels"}.items()
}


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """An empty cache and an empty folder beside the clone, with a registry of two files."""
    monkeypatch.delenv(public.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setattr(public, "BESIDE_CLONE", tmp_path / "beside")
    for module in (public, fetch):
        monkeypatch.setattr(module, "registry", lambda: FILES)
    return tmp_path


@pytest.fixture
def command(folders, monkeypatch):
    """The fetch command, aimed at a local server of the folder "served"."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = partial(SimpleHTTPRequestHandler, directory=folders / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield lambda *words: fetch.main([*words, f"--server=http://127.0.0.1:{server.server_port}"])
        server.shutdown()


def put(path, content=TABLE):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def test_files_are_fetched_once_and_a_damaged_one_again(folders, command):
    pinned = put(folders / "served/owner/repo/abc/data/51 Peg.rdb")
    put(folders / "served/owner/repo/HEAD/b.vels")  # its commit is gone
    with pytest.raises(pytest.skip.Exception, match=public.FETCH_COMMAND):
        shared_file("a star.rdb")
    assert command() == 0
    assert [data_file(name).read_bytes() for name in FILES] == [TABLE, TABLE]

    pinned.unlink()
    data_file("survey/b.vels").write_bytes(TABLE[:5])
    assert command() == 0
    assert [data_file(name).read_bytes() for name in FILES] == [TABLE, TABLE]


def test_a_file_with_another_hash_is_not_kept_and_the_rest_are(folders, command, capsys):
    put(folders / "served/owner/repo/abc/data/51 Peg.rdb", b"changed")
    put(folders / "served/owner/repo/abc/b.vels")
    assert command() == 1
    printed = capsys.readouterr()
    assert "a star.rdb could not be fetched" in printed.err
    assert "1 of 2 files" in printed.out
    assert [x.name for x in (folders / "cache").rglob("*") if x.is_file()] == ["b.vels"]
    assert command("survey/") == 0
    with pytest.raises(SystemExit):
        command("surveys/")


def test_the_order_in_which_folders_are_searched(folders, monkeypatch):
    name = "survey/b.vels"
    for folder in ("beside", "cache"):
        assert put(folders / folder / name) == data_file(name)
    monkeypatch.setenv(public.FOLDER_VARIABLE, str(folders / "own"))
    with pytest.raises(FileNotFoundError, match=public.FETCH_COMMAND):
        data_file(name)
    assert put(folders / "own" / name) == data_file(name)
    with pytest.raises(FileNotFoundError, match="no public address"):
        data_file("unlisted.txt")


def test_the_files_at_hand_have_the_listed_hashes():
    for file in public.registry().values():
        assert pooch.file_hash(shared_file(file.name)) == file.sha256, file.name


def test_every_known_signal_belongs_to_a_listed_file():
    for sample, pattern in {"survey": "{}_KECK.vels", "stars": "{}."}.items():
        table = public.signals(sample)
        assert set(table["kind"]) <= {"planet", "known_false", "not_scored"}
        for star in set(table["star"]):
            assert any(pattern.format(star) in name for name in public.registry())
