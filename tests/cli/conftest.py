import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from threesd_bayes.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def rows(self):
        return json.loads(self.out)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a command line in a folder that holds star.csv, with a planet at 4.2 d, and quiet.csv."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(0, 40, 40))
    for name, amplitude in (("star.csv", 6), ("quiet.csv", 0)):
        rv = amplitude * np.sin(2 * np.pi * time / 4.2) + rng.normal(0, 1.5, 40)
        columns = {"time": time, "rv": rv, "rv_err": 1.0, "fwhm": rng.normal(size=40)}
        pd.DataFrame(columns).to_csv(name, index=False)

    def run(line, *more):
        try:
            status = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def refused(command, monkeypatch):
    """Run a line that must end in one message before any simulation, and give that message."""

    def never(*args, **kwargs):
        pytest.fail("The simulation began.")

    def run(line, *more):
        with monkeypatch.context() as patch:
            patch.setattr("threesd_bayes.studies.significance.analysis.p_values", never)
            outcome = command(line, *more)
        assert outcome.status in (1, 2)
        assert not outcome.out
        assert outcome.err.startswith("Error: ")
        assert outcome.err.count("\n") == 1
        return outcome.err

    return run
