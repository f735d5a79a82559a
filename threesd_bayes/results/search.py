"""What the tables, sentences and figures need of a search. None of it takes a model."""

import json
import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData
from threesd_bayes.results.display import (
    Account,
    Described,
    Table,
    beside_their_subjects,
    flag_of,
    following,
)
from threesd_bayes.words import planets as words
from threesd_bayes.words.pvalues import BOUNDS, NO_SEARCH, quote
from threesd_bayes.words.signals import drift_sentence
from threesd_bayes.words.studies import PARTIAL

if TYPE_CHECKING:  # reading a result needs no astropy
    from threesd_bayes.data import RVData

_DRIFT = ["slope", "slope_error", "curvature", "curvature_error", "significant", "epoch"]
_JUMP = ["instrument", "time", "earliest", "latest", "until", "lasting"]
_JUMP += ["size", "size_error", "probability"]
_CLOSE = 2.0
"""Monte Carlo errors from the threshold, within which another seed may well decide otherwise."""


class Composite(Described):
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

    def __post_init__(self) -> None:
        table = self.signals
        rows = table.to_dict("index")
        quotes, close = dict.fromkeys(rows, ""), dict.fromkeys(rows, False)
        bounds: dict[str, list[int]] = {}
        for row, step in tested(self).items():
            p, error, is_bound = (rows[row][x] for x in ("p_value", "mcse", "upper_bound"))
            quotes[row] = quote(p, error, math.log10(p), is_bound)
            close[row] = bool(abs(p - _settings(step)["threshold"]) < _CLOSE * error)
            for mode, own in step["p_value"]["is_bound"].to_series().items():
                bounds.setdefault(f"p_{mode}", []).extend([row] * bool(own))
        table = following(
            table, "p_value", upper_bound=table["upper_bound"], quote=pd.Series(quotes)
        )
        table = following(table, "accepted", close_call=pd.Series(close))
        for name, own in bounds.items():
            table = following(table, name, **{flag_of(name): table.index.isin(own)})
        object.__setattr__(self, "signals", Table.of(table))

    @property
    def planet_count(self) -> pd.Series:
        """The probability of each number of planets, from 0."""
        if "planet_count" not in self.attrs:
            raise ValueError(words.NO_SETS)
        shares = pd.Series(json.loads(self.attrs["planet_count"]), name="probability")
        return shares.rename_axis("planets")

    @property
    def drift(self) -> pd.Series:
        """The slope and the curvature beside the planets; NaN in a file of format 3."""
        unknown = dict.fromkeys(_DRIFT, float("nan")) | {"significant": False}
        return pd.Series(unknown | json.loads(self.attrs.get("drift", "{}")), name="drift")

    @property
    def jumps(self) -> pd.DataFrame:
        """A row for each change of a zero point that the search found."""
        return pd.DataFrame(json.loads(self.attrs.get("jumps", "[]")), columns=_JUMP)

    def _account(self) -> Account:
        rows, steps = self.signals.to_dict("index"), tested(self)
        settings = {row: _settings(step) for row, step in steps.items()}
        answer = words.outcome(list(rows.values()), [x["threshold"] for x in settings.values()])
        doubts = [(x["name"], [*words.doubts(x), _caveats(steps.get(n))]) for n, x in rows.items()]
        notes = beside_their_subjects(doubts) + [BOUNDS] * bool(self.signals["upper_bound"].any())
        if any(rows[row]["known"] for row in steps):
            notes.append(words.KNOWN_P_VALUES)
        if any(x.get("period_given") and not rows[row]["known"] for row, x in settings.items()):
            notes.append(NO_SEARCH)
        cells = [words.cells(row) for row in rows.values()]
        drift = [drift_sentence(*self.drift[_DRIFT[:4]])] if self.drift["significant"] else []
        count = []
        if "planet_count" in self.attrs:
            count = [words.count(self.planet_count.tolist(), bool(self.signals["known"].any()))]
        return Account([answer + PARTIAL * self.partial, *count, *drift], cells, notes)


def _settings(step: InferenceData) -> dict[str, Any]:
    return json.loads(step.attrs["settings"])


def _caveats(step: InferenceData | None) -> str:
    """What must be quoted with a step's largest p-value, unless that is a bound."""
    if step is None:
        return ""
    modes = step["p_value"]
    largest = int(modes["p_value"].argmax("mode"))
    return "" if modes["is_bound"][largest] else str(modes["caveats"].values[largest])


def tested(found: SearchResult) -> dict[int, InferenceData]:
    """The result of each step that was tested, by its row."""
    return {row: step for row, step in enumerate(found.steps, 1) if step is not None}


def fit_of(found: SearchResult, row: int) -> xr.Dataset | None:
    """The fit that holds a row's signal as the ``planet`` of that number, if one could be made."""
    return next((fit for fit in found._fits.values() if row in fit["planet"]), None)


def joint_fit(found: SearchResult) -> xr.Dataset | None:
    """The fit of all known and accepted signals, if there is one."""
    return found._fits.get("fit")
