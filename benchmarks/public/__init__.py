"""The published files that the benchmarks and some tests read, and the signals known in them.

``files.csv`` lists each file with its address on GitHub, its credit and its SHA-256 hash. The files
are not part of this repository: ``python -m benchmarks.public`` fetches them.
"""

import csv
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pooch

FETCH_COMMAND = "python -m benchmarks.public"
FOLDER_VARIABLE = "THREESD_DATA"
HERE = Path(__file__).resolve().parent
BESIDE_CLONE = HERE.parents[2] / "shared" / "data"


class PublicFile(NamedTuple):
    """A row of ``files.csv``: our name for a file, and where its owners keep it."""

    name: str
    repository: str
    commit: str
    path: str
    credit: str
    sha256: str


@cache
def registry() -> dict[str, PublicFile]:
    """Every public file, by name."""
    with open(HERE / "files.csv", encoding="utf-8", newline="") as table:
        return {row["name"]: PublicFile(**row) for row in csv.DictReader(table)}


def download_folder() -> Path:
    """Where fetched files go: the folder in ``THREESD_DATA``, or else the user's cache."""
    return Path(os.environ.get(FOLDER_VARIABLE) or pooch.os_cache("threesd-bayes")).expanduser()


def data_file(name: str) -> Path:
    """The path of a data file, such as ``"survey/HD1461_KECK.vels"``. Nothing is downloaded.

    If ``THREESD_DATA`` is set, only that folder is searched. Otherwise the user's cache is, and
    then a folder ``shared/data`` beside the clone.
    """
    folders = [download_folder(), *([] if os.environ.get(FOLDER_VARIABLE) else [BESIDE_CLONE])]
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    if name in registry():
        raise FileNotFoundError(f"{name} is not in {folders[0]}. Fetch it with: {FETCH_COMMAND}")
    raise FileNotFoundError(f"{name} is not in {folders[0]}, and it has no public address.")


def survey_files() -> dict[str, Path]:
    """The paths of the 204 Keck/HIRES tables (Butler et al. 2017, AJ 153, 208), by star."""
    names = (name for name in registry() if name.startswith("survey/"))
    return {Path(name).name.removesuffix("_KECK.vels"): data_file(name) for name in names}


def signals(sample: str) -> pd.DataFrame:
    """The known signals of ``"survey"`` or ``"stars"``, one in each row. Other stars have none.

    The columns are ``star``, ``period`` (days), ``amplitude`` (K, m/s), ``eccentricity``,
    ``strength`` (K sqrt(N) / rms) and ``kind``, which is one of:

    - ``planet``: a planet or a stellar companion.
    - ``known_false``: a magnetic cycle, rotation, or a yearly or instrumental effect.
    - ``not_scored``: a later or disputed planet, which counts neither for a search nor against it.

    The survey's planets and false signals are those of Rosenthal et al. (2021, ApJS 255, 8), who
    had more data and vetted them by hand. Nearly all of its unscored periods are from the Open
    Exoplanet Catalogue. Its strengths were computed on the files listed here, as sqrt(2 x the rise
    in the residual sum of squares without that orbit) / rms.

    In ``"stars"``, the planets of the simulated systems and their strengths are those of the RV
    fitting challenge (Dumusque 2016, A&A 593, A5; Dumusque et al. 2017, A&A 598, A133).
    """
    return pd.read_csv(HERE / f"{sample}_signals.csv")
