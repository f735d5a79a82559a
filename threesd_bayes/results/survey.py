"""The outcome of a survey, as a table and in words."""

import math
from dataclasses import dataclass

import pandas as pd

from threesd_bayes.results.display import Account, Described, Table, following
from threesd_bayes.words import planets
from threesd_bayes.words import studies as words
from threesd_bayes.words.pvalues import BOUNDS, brief

_MOST_FAILURES = 3
"""Whose reasons an account gives."""


@dataclass(frozen=True, eq=False, repr=False)
class SurveyResult(Described):
    """`threesd_bayes.studies.survey.Survey` documents the fields."""

    signals: pd.DataFrame
    failures: dict[str, str]
    warnings: dict[str, list[str]]
    seeds: dict[str, int]
    random_seed: int
    partial: bool = False

    def __post_init__(self) -> None:
        # A q-value depends on its own p-value and on all larger ones, so any bound there makes it
        # a bound. A step's own p-value is the highest of its star so far.
        table = self.signals
        blind = table[table["q_value"].notna()]
        highest = blind["p_value"][blind["upper_bound"]].max()
        bound = blind.groupby("star")["p_value"].cummax() <= highest
        table = following(table, "q_value", q_upper_bound=table.index.isin(blind.index[bound]))
        object.__setattr__(self, "signals", Table.of(table))

    def _account(self) -> Account:
        table, rows = self.signals, []
        known, accepted = table["known"], table["accepted"]
        for row in table[accepted].to_dict("records"):
            q, mass = row["q_value"], row.get("minimum_mass", math.nan)
            doubts = ["flagged"] * bool(row["flags"]) + ["close call"] * row["close_call"]
            cells = {
                "star": row["star"],
                "planet": row["name"] * row["known"],
                "P (d)": f"{row['period']:.6g}",
                "K (m/s)": f"{row['amplitude']:.3g}",
                "m sin i (Earths)": f"{mass:.3g}" * (mass > 0),
                "p-value": brief(row["p_value"], math.log10(row["p_value"]), row["upper_bound"]),
                "q-value": brief(q, math.log10(q), row["q_upper_bound"]) if q > 0 else "",
                "doubts": ", ".join(doubts),
            }
            rows.append(cells)
        answer = words.survey(
            table["star"].nunique(), int((accepted & ~known).sum()), len(self.failures)
        )
        if known.any():
            answer += f" {planets.detected(int((accepted & known).sum()), int(known.sum()))}."
        notes = [words.Q_VALUES] * bool((accepted & ~known).any())
        notes += [BOUNDS] * bool(table["upper_bound"][accepted].any())
        notes += [words.DOUBTS] * any(row["doubts"] for row in rows)
        notes += words.troubles(list(self.warnings), self.failures, _MOST_FAILURES)
        return Account([answer + words.PARTIAL * self.partial], rows, notes)
