"""Where a command writes. Every path is checked before the work, and no work is lost after."""

import io
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from threesd_bayes.cli.console import Console, note
from threesd_bayes.cli.flags import given
from threesd_bayes.compat import InferenceData
from threesd_bayes.results.export import FORMATS, write_table
from threesd_bayes.results.storage import SUFFIXES, result_path, save, writable, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = (".png", ".pdf", ".svg")


def distinct_stems(files: Sequence[str]) -> list[str]:
    """The files' names without their endings, numbered where a disk could not tell them apart."""
    stems: dict[str, str] = {}
    for stem in (Path(file).stem for file in files):
        numbered = (stem if n == 1 else f"{stem}-{n}" for n in range(1, len(stems) + 2))
        free = next(name for name in numbered if name.lower() not in stems)
        stems[free.lower()] = free
    return list(stems.values())


def _at_terminal() -> bool:
    return all(stream is not None and stream.isatty() for stream in (sys.stdin, sys.stderr))


def _refuges(name: str) -> Iterator[Path]:
    """Other places for a file: new folders on what may be other disks, then the user's choice."""
    for parent in (None, "~"):
        with suppress(OSError):
            folder = tempfile.mkdtemp("", "threesd-", parent and Path(parent).expanduser())
            yield Path(folder, name)
            Path(folder).rmdir()
    while _at_terminal():
        note(f"Free some space or choose another disk, and type a path for {name}. Enter skips it.")
        if not (answer := sys.stdin.readline().strip()):
            return
        yield Path(answer)


class Outputs:
    """The paths that one command will write. A path of None means that it was not asked for."""

    def __init__(self, args: Namespace, console: Console):
        self.force, self.console = args.force, console
        flags = given(args, "training") | given(args, "options") | given(args, "planets")
        inputs = [*getattr(args, "files", []), getattr(args, "result", None)]
        inputs += [flags.get(name) for name in ("training", "idata", "planets")]
        self._resumable = "checkpoint" in flags
        self._taken = {Path(path).expanduser().resolve() for path in inputs if path is not None}
        if self._resumable:
            self.reserve(flags["checkpoint"])

    def reserve(self, path: str | Path) -> Path:
        """Refuse a path that the command reads, or writes already."""
        place = Path(path).expanduser().resolve()
        if place in self._taken:
            raise ValueError(f"{path} is also an input or another output. Choose another name.")
        self._taken.add(place)
        return Path(path)

    def folder(self, path: str | Path | None) -> Path | None:
        """A folder for several files, made if it is not there."""
        if path is None:
            return None
        folder = Path(path).expanduser()
        if folder.is_file() or folder.suffix.lower() in (*SUFFIXES, *FORMATS, *_FIGURES):
            raise ValueError(
                f"{folder} names one file, and several will be written. Name a folder."
            )
        if not folder.parent.is_dir():
            raise FileNotFoundError(f"The folder {folder.parent} does not exist. Create it first.")
        folder.mkdir(exist_ok=True)
        return folder

    def for_result(self, path: str | Path | None) -> Path | None:
        return None if path is None else result_path(self.reserve(path), self.force)

    def for_table(self, path: str | Path | None) -> Path | None:
        return None if path is None else writable(self.reserve(path), FORMATS, self.force)

    def for_figure(self, path: str | Path | None) -> Path | None:
        return None if path is None else writable(self.reserve(path), _FIGURES, self.force)

    def end(self, cut_short: bool) -> None:
        """After Ctrl-C, say that what was kept is partial, and how to go on."""
        if cut_short:
            how = "Repeat the command with --force" if self._resumable else "Use --checkpoint"
            self.console.interrupted(f"The result is partial. {how} to resume a run.")

    def _keep(self, write: Callable[..., None], path: Path | None, remedy: str = "give") -> None:
        """Write to the path; failing that, to wherever it can be done, and say where."""
        if path is None:
            return
        try:
            write(path, overwrite=self.force)
            return note(f"Saved {path}")
        except OSError as error:
            self.console.fail(self.console.describe(error))
        for refuge in _refuges(path.name):
            try:
                write(refuge, overwrite=False)
                return note(f"Saved {refuge} instead. Move it to where you want it.")
            except (OSError, ValueError) as error:
                note(str(error))
        note(f"{path.name} is not saved. Keep what is printed, and {remedy} another path.")

    def save_result(self, idata: InferenceData, path: Path | None) -> None:
        seed = f" with --seed {idata.attrs['random_seed']}" if "random_seed" in idata.attrs else ""
        self._keep(partial(save, idata), path, f"repeat it{seed} and")

    def save_table(self, table: pd.DataFrame, path: Path | None) -> None:
        self._keep(partial(write_table, table), path)

    def save_figure(self, draw: Callable[[], "Figure"], path: Path | None) -> None:
        if path is not None:
            import matplotlib.pyplot as plt

            (figure := draw()).savefig(file := io.BytesIO(), format=path.suffix[1:], dpi=150)
            plt.close(figure)
            self._keep(partial(write_whole, content=file.getvalue()), path)
