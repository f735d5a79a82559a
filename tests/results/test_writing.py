import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import threesd_bayes as sd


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
