"""What the tables, sentences and figures need of a search. None of it takes a model."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData
from threesd_bayes.words.signals import drift_sentence

if TYPE_CHECKING:  # reading a result needs no astropy
    from threesd_bayes.data import RVData

_DRIFT = ["slope", "slope_error", "curvature", "curvature_error", "significant", "epoch"]
_JUMP = ["instrument", "time", "earliest", "latest", "size", "size_error", "probability"]


class Composite(ABC):
    """A result that holds several of `significance`, and is stored as one file."""

    attrs: dict[str, Any]

    @property
    def partial(self) -> bool:
        """Whether Ctrl-C or an error cut it short."""
        return bool(self.attrs["partial"])

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C did."""
        return bool(self.attrs.get("interrupted", self.partial))

    @abstractmethod
    def _groups(self) -> dict[str, xr.Dataset]:
        """All that is stored, as flat groups."""


@dataclass(frozen=True, eq=False, repr=False)
class SearchResult(Composite):
    """`threesd_bayes.studies.search.Search` documents the fields."""

    signals: pd.DataFrame
    steps: list[InferenceData | None]
    data: "RVData"
    attrs: dict[str, Any]
    _fits: dict[str, xr.Dataset] = field(kw_only=True)
    """``fit`` of the system's planets and ``rejected_fit`` of the last row, if they exist."""

    @property
    def drift(self) -> pd.Series:
        """The slope and the curvature beside the planets; NaN in a file of format 3."""
        unknown = dict.fromkeys(_DRIFT, float("nan")) | {"significant": False}
        return pd.Series(unknown | json.loads(self.attrs.get("drift", "{}")), name="drift")

    def _of_the_drift(self) -> list[str]:
        """A sentence, if it is significant."""
        return [drift_sentence(*self.drift[_DRIFT[:4]])] if self.drift["significant"] else []

    @property
    def jumps(self) -> pd.DataFrame:
        """A row for each change of a zero point that the search found."""
        return pd.DataFrame(json.loads(self.attrs.get("jumps", "[]")), columns=_JUMP)


def tested(found: SearchResult) -> dict[int, InferenceData]:
    """The result of each step that was tested, by its row."""
    return {row: step for row, step in enumerate(found.steps, 1) if step is not None}


def fit_of(found: SearchResult, row: int) -> xr.Dataset | None:
    """The fit that holds a row's signal as the ``planet`` of that number, if one could be made."""
    return next((fit for fit in found._fits.values() if row in fit["planet"]), None)


def joint_fit(found: SearchResult) -> xr.Dataset | None:
    """The fit of all known and accepted signals, if there is one."""
    return found._fits.get("fit")
