"""Checkpoints that cannot be used, and the studies that resume from one."""

import io
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import h5py
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes import noise
from threesd_bayes.compat import groups_of
from threesd_bayes.montecarlo.checkpoint import Checkpoint
from threesd_bayes.montecarlo.stopping import Effort, Stop
from threesd_bayes.studies.calibration import gathering

DATA = white_data(count=30)
MODEL = sd.null_model(DATA)
OPTIONS = {"frequency": GRID[::4], **QUIET}
SMALL = OPTIONS | {"draws": 10, "replicates": 200, "tail": "count"}


@pytest.mark.parametrize("version", [1, 2, 3, 5])
def test_a_checkpoint_of_another_format_is_refused_by_name_and_left_alone(version, tmp_path):
    path, identity = tmp_path / "old.db", io.BytesIO()
    np.savez(identity, settings=json.dumps({"random_seed": 0, "checkpoint_format": version}))
    with closing(sqlite3.connect(path)) as file, file:
        file.execute("CREATE TABLE work (key TEXT PRIMARY KEY, arrays BLOB)")
        file.execute("INSERT INTO work VALUES ('identity', ?)", (identity.getvalue(),))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=rf"old\.db has format {version}"):
        sd.significance(DATA, MODEL, checkpoint=path, **SMALL)
    with pytest.raises(ValueError, match=rf"old\.db has format {version}"):
        sd.survey({"star": DATA}, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("pages", [1, 12])
def test_a_full_disk_gives_a_notice_and_the_run_goes_on(pages, monkeypatch, tmp_path):
    whole, connect = sd.significance(DATA, MODEL, **SMALL), sqlite3.connect

    def on_a_small_disk(path):
        connection = connect(path)
        connection.execute(f"PRAGMA max_page_count = {pages}")
        return connection

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", on_a_small_disk)
        with pytest.warns(UserWarning, match=r"run\.db cannot be written.*full") as caught:
            found = sd.significance(DATA, MODEL, checkpoint=tmp_path / "run.db", **SMALL)
    assert len(caught) == 1
    assert "cannot be written" in sd.explain(found)
    resumed = sd.significance(DATA, MODEL, checkpoint=tmp_path / "run.db", **SMALL)
    for result in (found, resumed):
        assert sd.summary(result).equals(sd.summary(whole))


def test_of_two_jobs_that_start_together_the_second_is_refused(tmp_path):
    notices = []
    first, second, twin = (Checkpoint(tmp_path / "run.db", notices.append) for _ in range(3))
    settings = {"random_seed": 1}
    first.claim("", settings, {"data": np.array("A")})
    first.put("task", {"x": np.ones(2)})
    with pytest.raises(ValueError, match="from another run: it differs in data"):
        second.claim("", settings, {"data": np.array("B")})
    twin.claim("", settings, {"data": np.array("A")})  # the same work, which it may share
    assert twin.get("task")["x"].tolist() == [1, 1]
    assert not notices
    for each in (first, second, twin):
        each.close()


def test_a_damaged_checkpoint_is_refused_by_name_or_gives_only_what_was_stored(tmp_path, rng):
    path, tasks = tmp_path / "run.db", {str(n): rng.random((2, 300)) for n in range(6)}
    identity = "", {"random_seed": 1}, {"data": rng.random(50)}
    with closing(Checkpoint(path, print)) as store:
        store.claim(*identity)
        for key, (x, y) in tasks.items():
            store.put(key, {"x": x, "y": y})
    whole = path.read_bytes()
    damaged = [whole[:-cut] for cut in (1, 100, 3000, 4096, len(whole) // 2, len(whole) - 50)]
    for place in rng.integers(0, len(whole), 150):
        damaged.append(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
    refused = redone = 0
    for content in damaged:
        path.write_bytes(content)
        try:
            with closing(Checkpoint(path, print)) as store:
                store.claim(*identity)
                found = {key: store.get(key) for key in tasks}
        except ValueError as error:
            assert "run.db" in str(error)
            assert path.read_bytes() == content
            refused += 1
            continue
        redone += None in found.values()
        for key, arrays in found.items():
            assert arrays is None or np.array_equal([arrays["x"], arrays["y"]], tasks[key])
    assert refused
    assert redone


def test_a_change_that_shows_neither_in_the_fit_nor_in_a_printout_is_found(tmp_path):
    def run(bound, **options):
        with (model := sd.null_model(DATA)):
            pm.Potential("bound", pm.math.switch(model["jitter"] < bound, 0, -np.inf))
        small = SMALL | {"modes": "empirical", "draws": 2, "replicates": 2}
        return sd.significance(DATA, model, checkpoint=tmp_path / "run.db", **small, **options)

    assert sd.summary(run(100.0)).equals(sd.summary(run(100.0)))
    with pytest.raises(ValueError, match=r"differs in model\."):
        run(100.001)


def test_a_stored_posterior_that_names_another_file_is_refused(tmp_path):
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["x"] = h5py.ExternalLink(str(tmp_path / "private.h5"), "x")
    with closing(Checkpoint(tmp_path / "run.db", print)) as store:
        store.put("chains", {"posterior": np.frombuffer(content.getvalue(), np.uint8)})
        with pytest.raises(ValueError, match=r"run\.db is not read: 'x' is an external link"):
            store.groups("chains", dict)


class Pressing(ThreadPoolExecutor):
    """Counts its tasks, and presses Ctrl-C after some."""

    def __init__(self, after=None):
        super().__init__(1)
        self.after, self.done = after, 0

    def submit(self, function, *arguments):
        def task():
            if self.done == self.after:
                raise KeyboardInterrupt
            self.done += 1
            return function(*arguments)

        return super().submit(task)


def calibration(**options):
    modes = ("prior", "empirical", "posterior")
    result = sd.calibrate(DATA, MODEL, datasets=20, modes=modes, draws=10, **OPTIONS | options)
    return groups_of(result)["simulated"].drop_attrs(), result.attrs["partial"], "dataset"


def limits(**options):
    grid = {"periods": [3.0, 5.0, 9.0], "amplitudes": [0.3, 1, 5], "injections": 10}
    result = sd.detection_limits(DATA, MODEL, **grid, **SMALL | options)
    return groups_of(result)["detection_limits"].drop_attrs(), result.attrs["partial"], "period"


def comparison(**options):
    models = {"free": MODEL, "fixed": sd.null_model(DATA, noise=noise.White(1))}
    result = sd.compare(DATA, models, **SMALL | options)
    return xr.Dataset({"p": ("pair", result.details["p_value"].values)}), result.partial, "pair"


@pytest.mark.parametrize("study", [calibration, limits, comparison])
def test_ctrl_c_keeps_what_is_done_and_the_study_resumes(study, monkeypatch, tmp_path):
    effort = Effort(Stop(20, 200), Stop(5, 50), draws=100, shared=40, critical=20)
    monkeypatch.setattr(gathering, "effort_for", lambda detector: effort)
    with Pressing() as counter:
        whole, partial, dimension = study(executor=counter)
    assert not partial

    path, left = tmp_path / "run.db", 2
    with Pressing(counter.done - left) as pressing, pytest.warns(UserWarning, match="is partial"):
        some, partial, _ = study(executor=pressing, checkpoint=path)
    assert partial
    assert 0 < some.sizes[dimension] < whole.sizes[dimension]

    with Pressing() as counter:
        resumed, partial, _ = study(executor=counter, checkpoint=path, random_seed=None)
    assert (partial, counter.done) == (False, left)
    xr.testing.assert_identical(resumed, whole)
