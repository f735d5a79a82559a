"""Workers end with the job that started them."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from threesd_bayes.montecarlo.loop import Loop, RunOptions

PATIENCE = 120
"""Seconds. Only a worker that would never end takes this long."""
BUSY_AND_IDLE = """
import os, sys, time
from threesd_bayes.montecarlo.workers import Processes

def busy():
    print("busy", flush=True)
    time.sleep(600)

os.environ["PATH"] = ""  # as in a slim container, which has no pgrep
with Processes(2) as pool:
    pool.submit(busy)
    pool.submit(abs, -1).result()
    sys.stdin.readline()
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("killed", [False, True])
def test_processes_end_with_their_job(killed, pytestconfig):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", BUSY_AND_IDLE]
    with subprocess.Popen(command, cwd=pytestconfig.rootpath, text=True, **pipes) as job:
        assert job.stdout.readline() == "busy\n"
        workers = psutil.Process(job.pid).children(recursive=True)
        assert len(workers) >= 2
        if killed:
            job.kill()
        _, errors = job.communicate("\n", timeout=PATIENCE)  # the workers hold its pipes open
    assert killed or (job.returncode, errors) == (0, "")
    deadline = time.monotonic() + PATIENCE
    while not all(map(has_ended, workers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("own_pool", [False, True])
def test_ctrl_c_ends_the_tasks_that_threads_are_running(own_pool):
    ended, gave_up = threading.Event(), threading.Event()

    def endless(task, seeds):
        try:
            time.sleep(0.1)  # until the main thread waits
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while not gave_up.is_set():
                time.sleep(0.01)
        finally:
            ended.set()

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        options = RunOptions(progressbar=False, executor=pool if own_pool else None)
        try:
            with pytest.raises(KeyboardInterrupt), Loop.open(options) as loop:
                loop.map("tasks", endless, [0])
            assert ended.wait(PATIENCE)
        finally:
            gave_up.set()
            signal.signal(signal.SIGINT, usual)
        assert pool.submit(abs, -1).result() == 1
