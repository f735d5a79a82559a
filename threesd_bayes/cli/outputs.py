"""Where a command writes. Every path is checked before the work begins."""

import io
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from threesd_bayes.cli.console import note
from threesd_bayes.cli.flags import given
from threesd_bayes.compat import InferenceData
from threesd_bayes.results.export import FORMATS, write_table
from threesd_bayes.results.storage import SUFFIXES, result_path, save
from threesd_bayes.results.writing import writable, write_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIGURES = (".png", ".pdf", ".svg")


def _named_inputs(args: Namespace) -> Iterable[Any]:
    yield from getattr(args, "files", [])
    yield getattr(args, "result", None)
    yield given(args, "training").get("training")
    yield given(args, "options").get("idata")


def distinct_stems(files: Sequence[str]) -> list[str]:
    """The files' names without their endings, numbered where a disk could not tell them apart."""
    stems: dict[str, str] = {}
    for stem in (Path(file).stem for file in files):
        numbered = (stem if n == 1 else f"{stem}-{n}" for n in range(1, len(stems) + 2))
        free = next(name for name in numbered if name.lower() not in stems)
        stems[free.lower()] = free
    return list(stems.values())


class Outputs:
    """The paths that one command will write. A path of None means that it was not asked for."""

    def __init__(self, args: Namespace):
        self.force = args.force
        self._taken = {Path(p).expanduser().resolve() for p in _named_inputs(args) if p is not None}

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

    def save_result(self, idata: InferenceData, path: Path | None) -> None:
        if path is not None:
            save(idata, path, overwrite=self.force)
            note(f"Saved {path}")

    def save_table(self, table: pd.DataFrame, path: Path | None) -> None:
        if path is not None:
            write_table(table, path, self.force)
            note(f"Saved {path}")

    def save_figure(self, draw: Callable[[], "Figure"], path: Path | None) -> None:
        if path is None:
            return
        import matplotlib.pyplot as plt

        figure = draw()
        try:
            figure.savefig(file := io.BytesIO(), format=path.suffix[1:].lower(), dpi=150)
            write_whole(path, file.getvalue(), self.force)
        finally:
            plt.close(figure)
        note(f"Saved {path}")
