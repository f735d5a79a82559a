"""The cache of compiled code, in fresh processes on a small copy of the package."""

import os
import runpy
import shutil
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from threesd_bayes.core.kernels import compiler, lanes, trig

SOURCES = {
    "constants": "FACTOR = 2.0\n",
    "inner": """
from threesd_bayes.constants import FACTOR
from threesd_bayes.core.kernels.compiler import helper

@helper
def scaled(x):
    return FACTOR * x
""",
    "outer": """
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.inner import scaled

@kernel
def shifted(x):
    return scaled(x) + 1
""",
}


@pytest.fixture
def package(tmp_path):
    top = tmp_path / "threesd_bayes"
    (top / "core" / "kernels").mkdir(parents=True)
    shutil.copy(compiler.__file__, top / "core" / "kernels")
    for name, source in {"__init__": "", **SOURCES}.items():
        (top / f"{name}.py").write_text(source)
    return top


def run(package, first=""):
    """The kernel's value at 3, whether it came from the cache, and the process's messages."""
    code = "from threesd_bayes.outer import shifted as f; print(f(3.0), len(f.stats.cache_hits))"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
    environment |= {"XDG_CACHE_HOME": str(package / "cache"), "HOME": str(package / "cache")}
    command = [sys.executable, "-B", "-W", "error::UserWarning", "-c", first + code]
    done = subprocess.run(
        command, cwd=package.parent, env=environment, capture_output=True, text=True, check=True
    )
    value, hits = done.stdout.split()
    return float(value), hits == "1", done.stderr


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_change_in_a_helper_recompiles_its_callers_and_a_comment_does_not(package):
    assert run(package) == (7, False, "")
    edit(package / "outer.py", "@kernel", '"""Some words."""\n# and more\n@kernel')
    assert run(package) == (7, True, "")
    edit(package / "inner.py", "FACTOR * x", "-FACTOR * x")
    assert run(package) == (-5, False, "")


def test_a_full_disk_leaves_no_old_code_under_the_new_digest(package):
    pytest.importorskip("resource", reason="limits on the size of files need Unix")
    assert run(package) == (7, False, "")
    edit(package / "constants.py", "2.0", "3.0")
    room_for_the_index = "from resource import *; setrlimit(RLIMIT_FSIZE, (2048, 2048)); "
    assert run(package, room_for_the_index) == (10, False, "")
    assert run(package) == (10, False, "")
    for file in package.rglob("*.nb[ic]"):
        file.write_bytes(file.read_bytes()[:40])
    assert run(package) == (10, False, "")


def test_the_digest_covers_a_constant_from_a_file_without_kernels(package):
    def digest():
        copy = runpy.run_path(str(package / "core" / "kernels" / "compiler.py"))
        return copy["source_digest"]("threesd_bayes.outer")

    before = digest()
    assert digest() == before
    edit(package / "constants.py", "2.0", "3.0")
    assert digest() != before


def test_kernels_run_where_no_cache_can_be_written(package):
    for name in ("__pycache__", "cache"):
        (package / name).touch()  # files in the folders' places stop even root
    value, cached, messages = run(package)
    assert (value, cached) == (7, False)
    assert "NUMBA_CACHE_DIR" in messages


def test_a_changed_cache_in_numba_leaves_kernels_uncached(monkeypatch, caplog):
    monkeypatch.setattr(caching, "IndexDataCacheFile", None)
    compiler._report.cache_clear()
    assert compiler.kernel(trig.fill_waves.py_func).stats.cache_path is None
    assert trig.fill_waves.stats.cache_path is not None
    assert f"numba {numba.__version__} is not supported" in caplog.text


def test_changed_internals_of_numba_are_explained(monkeypatch):
    empty = lanes.empty
    numba.njit(lambda: 0)()  # numba first imports what it needs itself
    monkeypatch.delattr("numba.np.arrayobj.populate_array")
    with pytest.raises(Exception, match="internals have changed"):
        numba.njit(lambda: len(empty((2,), 0.0)))()
