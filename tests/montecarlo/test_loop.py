"""Executors, checkpoints and interruptions: none of them may change a result."""

import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes import noise
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop, RunOptions

DATA = white_data()
OPTIONS = {"frequency": GRID, "modes": "prior", "draws": 16, "replicates": 600, **QUIET}


def run(data=DATA, parts=None, **options):
    return sd.significance(data, sd.null_model(data, noise=parts), **OPTIONS | options)


@pytest.fixture(scope="module")
def unbroken():
    return run().prior_predictive.statistic.values


def assert_same(result, expected):
    np.testing.assert_allclose(result.prior_predictive.statistic, expected, rtol=1e-12)


def test_threads_and_processes(unbroken):
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(1), ThreadPoolExecutor(5), ProcessPoolExecutor(1, spawn)):
        with pool:
            assert_same(run(executor=pool), unbroken)
    with pytest.raises(TypeError, match="Executor"):
        run(executor=4)


def test_dask_with_a_worker_killed(unbroken, tmp_path):
    distributed = pytest.importorskip("distributed")
    marker = str(tmp_path / "killed")

    def highest_or_die(power):
        if multiprocessing.parent_process() and not os.path.exists(marker):
            os.close(os.open(marker, os.O_CREAT))
            os.kill(os.getpid(), signal.SIGKILL)
        return power.max()

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    # Importing PyMC blocks a worker, and on a busy machine for longer than Dask's default allows.
    patient = {"distributed.comm.timeouts.connect": "600s", "distributed.comm.timeouts.tcp": "600s"}
    with (
        pytest.importorskip("dask").config.set(patient),
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(run(executor=client, test=highest_or_die), unbroken)
    assert os.path.exists(marker)


def counting(monkeypatch, stop_after=None):
    """Count the tasks that run, and press Ctrl-C after some."""
    calls, original, lock = [], Experiment.__call__, threading.Lock()

    def counted(self, task, seeds):
        with lock:
            if len(calls) == stop_after:
                raise KeyboardInterrupt
            calls.append(task)
        return original(self, task, seeds)

    monkeypatch.setattr(Experiment, "__call__", counted)
    return calls


def test_ctrl_c_keeps_the_finished_draws_and_resumes(unbroken, monkeypatch, tmp_path):
    with ThreadPoolExecutor(1) as pool, monkeypatch.context() as patch:
        counting(patch, stop_after=5)
        with pytest.warns(UserWarning, match="Interrupted"):
            partial = run(checkpoint=tmp_path / "c", executor=pool)
    assert_same(partial, unbroken[:, :5])
    assert partial.prior.jitter.shape == (1, 5)
    assert "interrupted" in sd.summary(partial).method["prior"]
    calls = counting(monkeypatch)
    assert_same(run(checkpoint=tmp_path / "c", random_seed=None), unbroken)
    assert len(calls) == 11


KILLED = """
import os, signal, sys
from tests.montecarlo.test_loop import run
from threesd_bayes.montecarlo.checkpoint import Checkpoint

put, count = Checkpoint.put, iter(range(99))
def put_then_die(*arguments):
    put(*arguments)
    if next(count) == 6:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.put = put_then_die
run(checkpoint=sys.argv[1])
"""


def test_a_killed_run_resumes(unbroken, monkeypatch, tmp_path, pytestconfig):
    ended = subprocess.run(
        [sys.executable, "-c", KILLED, tmp_path / "c"], cwd=pytestconfig.rootpath
    )
    assert ended.returncode == -signal.SIGKILL
    calls = counting(monkeypatch)
    assert_same(run(checkpoint=tmp_path / "c"), unbroken)
    assert len(calls) == 16 - 7


def test_another_runs_checkpoint_is_refused(tmp_path):
    small = {"checkpoint": tmp_path / "c", "draws": 2, "replicates": 5}
    run(**small)
    before = (tmp_path / "c").read_bytes()
    changes = {
        "data": {"data": white_data(1)},
        "model": {"parts": noise.White(1.0)},
        "frequency": {"exclude": [(0.49, 0.5)]},
        "random_seed": {"random_seed": 1},
        "replicates": {"replicates": 6},
    }
    for name, change in changes.items():
        with pytest.raises(ValueError, match=f"another run.*{name}"):
            run(**small | change)
    assert (tmp_path / "c").read_bytes() == before


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("my notes " * 50)
    connection = sqlite3.connect(tmp_path / "other.db")
    connection.execute("CREATE TABLE stars (name)")
    connection.close()
    for name in ("notes.txt", "other.db", "missing/c"):
        with pytest.raises(ValueError, match="checkpoint"):
            run(checkpoint=tmp_path / name)
    assert (tmp_path / "notes.txt").read_text() == "my notes " * 50


def test_ctrl_c_keeps_the_finished_pairs_of_a_comparison(monkeypatch):
    models = {"free": sd.null_model(DATA), "fixed": sd.null_model(DATA, noise=noise.White(1))}
    counting(monkeypatch, stop_after=6)
    with pytest.warns(UserWarning, match="3 of 4 pairs"):
        found = sd.compare(DATA, models, **OPTIONS | {"draws": 20, "replicates": 1})
    assert found.table.isna().values.tolist() == [[False, False], [False, True]]


def test_the_loop_gives_the_same_results_on_any_executor():
    def work(task, seeds):
        return {"x": seeds.rng().random(1)}

    found = []
    for workers in (1, 7):
        with ThreadPoolExecutor(workers) as pool:
            options = RunOptions(random_seed=1, progressbar=False, executor=pool)
            with Loop.open(options) as loop:
                found.append([result["x"][0] for result in loop.map("x", work, range(500))])
    assert found[0] == found[1]
    assert len(set(found[0])) == 500
