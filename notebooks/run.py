"""Execute notebooks with this interpreter, each in an empty folder, and fail if any of them does.

python notebooks/run.py [NOTEBOOK ...] [--output FOLDER | --refresh]

It needs nbclient and ipykernel. Without --refresh, the notebooks themselves are left as they are.
The outputs that --refresh stores use a published table, which
``python -m benchmarks.public`` fetches.
"""

import argparse
import os
import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

HERE = Path(__file__).resolve().parent
CELL_TIMEOUT = 900  # seconds
INLINE = {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
TABLES = {"ALPHA_CEN_B": "alpha_cen_b.rdb"}


def locate(name: str) -> Path:
    """A notebook, by its path or by its name in this folder."""
    for path in (Path(name), HERE / name):
        if path.is_file():
            return path
    raise argparse.ArgumentTypeError(f"no notebook {name!r}, here or in {HERE}")


def find_tables() -> None:
    """Put the published tables' paths in the environment variables that the notebooks read."""
    sys.path.insert(0, str(HERE.parent))
    from benchmarks.public import data_file

    for variable, name in TABLES.items():
        if variable not in os.environ:
            os.environ[variable] = str(data_file(name))


def without_paths(notebook: nbformat.NotebookNode) -> None:
    """Take from each warning the file and the line that raised it, which belong to one machine."""
    for cell in notebook.cells:
        for shown in cell.get("outputs", []):
            if shown.get("name") == "stderr":
                shown.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", shown.text)


def execute(path: Path, output: Path | None) -> None:
    """Run every cell. A copy goes to `output`, with what was shown up to any error."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, kernel_name="python3", timeout=CELL_TIMEOUT, record_timing=False
    )
    # With no folder of installed kernels to search, "python3" can only be this interpreter.
    client.create_kernel_manager().kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
    try:
        with TemporaryDirectory() as folder:
            client.execute(cwd=folder, env=os.environ | INLINE)
    finally:
        if output is not None:
            without_paths(notebook)
            output.mkdir(parents=True, exist_ok=True)
            nbformat.write(notebook, output / path.name)


def main() -> int:
    parser = argparse.ArgumentParser(description="Execute notebooks, and fail on any error.")
    parser.add_argument("notebooks", nargs="*", type=locate, help="by default, all in this folder")
    keep = parser.add_mutually_exclusive_group()
    keep.add_argument("--output", type=Path, help="a folder for copies with their outputs")
    keep.add_argument("--refresh", action="store_true", help="store the outputs in the notebooks")
    args = parser.parse_args()
    paths = args.notebooks or sorted(HERE.glob("*.ipynb"))
    if not paths:
        parser.error(f"no notebooks in {HERE}")
    if args.output and args.output.resolve() in {path.resolve().parent for path in paths}:
        parser.error("--output would overwrite the notebooks: choose another folder")
    if args.refresh:
        try:
            find_tables()
        except FileNotFoundError as error:
            parser.error(str(error))

    failures = 0
    for path in paths:
        start, outcome = time.monotonic(), "passed"
        try:
            execute(path, path.parent if args.refresh else args.output)
        except Exception as error:  # so that the remaining notebooks still run
            print(f"{type(error).__name__}: {error}", file=sys.stderr, flush=True)
            failures, outcome = failures + 1, "FAILED"
        print(f"{path.name}: {outcome} in {time.monotonic() - start:.0f} s", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
