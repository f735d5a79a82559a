"""The command's summary reads a stored result without the packages that made it."""

import subprocess
import sys

import pytest

import threesd_bayes as sd
from tests.scenarios import GRID, QUIET, white_data
from threesd_bayes.cli.stored import text_of

SCRIPT = """
import sys
from threesd_bayes.cli import main
status = main()
sys.exit(status or sorted({"pymc", "arviz", "numba", "astropy"} & set(sys.modules)) or 0)
"""


@pytest.mark.parametrize("study", ["significance", "search"])
def test_the_summary_is_that_of_the_whole_result_and_needs_no_pymc(study, tmp_path):
    data = white_data(amplitude=6)
    options = {"frequency": GRID, "test": "max", "tail": "count", "draws": 100, "replicates": 5}
    result = getattr(sd, study)(data, sd.null_model(data), **options | QUIET)
    sd.save(result, path := tmp_path / "result.nc")
    command = [sys.executable, "-c", SCRIPT, "summary", path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == text_of(result).split()
