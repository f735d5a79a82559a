"""The result of `compare`: its tables, its sentences and its stored groups."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of, inference_data
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.results.display import Account, Table
from threesd_bayes.results.layout import safe_text
from threesd_bayes.results.reading import p_value_table, p_values
from threesd_bayes.results.search import Composite
from threesd_bayes.words import studies as words
from threesd_bayes.words.pvalues import BOUNDS, brief

Pair = tuple[str, str]
_PAIR = ["generator", "detector"]
_UNRELIABLE = 0.7
"""The Pareto k above which a point's score is not to be trusted (Vehtari et al. 2017)."""


def _brief(p: PValue) -> str:
    return brief(p.value, p.log10, p.is_bound)


def _largest(modes: Mapping[str, PValue]) -> PValue:
    return max(modes.values(), key=lambda p: p.log10)


def _texts(names: list[str]) -> np.ndarray:
    return np.array([safe_text(name) for name in names], dtype=object)


def leave_one_out_group(pointwise: Mapping[str, np.ndarray]) -> xr.Dataset:
    """From each null's scores and Pareto k, stacked as (2, N)."""
    elpd, pareto_k = np.stack(list(pointwise.values()), axis=1)
    dims = "null", "observation"
    coords = {"null": _texts(list(pointwise)), "observation": np.arange(elpd.shape[1])}
    return xr.Dataset({"elpd": (dims, elpd), "pareto_k": (dims, pareto_k)}, coords)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Composite):
    """The p-value for each pair of a model that is simulated and one that detects.

    `summary`, `explain`, `export_summary`, `save` and `plot_comparison` take it.

    Attributes
    ----------
    nulls : pandas.DataFrame
        A row for each null: the ``period`` that it tests; its own p-value in each mode and its
        ``worst_case``, as one would quote them; and the columns of `loo`.
    loo : pandas.DataFrame
        How well each null predicts a point from all the others. ``elpd_loo`` is the sum of the log
        densities, ``elpd_diff`` its distance from the best null's, and ``elpd_diff_error`` the
        standard error of that. ``unreliable_points`` counts those whose Pareto k is above 0.7.
    table : pandas.DataFrame
        p-values, with a row per generator and a column per detector; of several modes, the highest.
        Upper bounds print as such, and `upper_bound` is True for them.
    worst_case : pandas.DataFrame
        For each detector, the row of `details` with the highest p-value. Each detector has a
        highest peak of its own, so quote a p-value with its period.
    details : pandas.DataFrame
        The `summary` of every pair, indexed by generator, detector and mode, with the generator's
        `loo` beside it.
    results : dict
        The InferenceData of each (generator, detector).
    partial : bool
        Whether Ctrl-C cut it short, so that the worst case may be worse than shown.
    """

    results: dict[Pair, InferenceData]
    attrs: dict[str, Any]
    _scores: xr.Dataset

    @cached_property
    def p_values(self) -> dict[Pair, dict[str, PValue]]:
        """Those of each pair, by mode."""
        return {pair: p_values(result) for pair, result in self.results.items()}

    @property
    def loo(self) -> pd.DataFrame:
        points = self._scores["elpd"].to_pandas()
        total = points.sum(axis=1, skipna=False)
        behind = points - points.loc[total.fillna(-np.inf).idxmax()]
        columns = {
            "elpd_loo": total,
            "elpd_diff": total - total.max(),
            "elpd_diff_error": behind.std(axis=1, ddof=0) * np.sqrt(points.shape[1]),
            "unreliable_points": (self._scores["pareto_k"].to_pandas() > _UNRELIABLE).sum(axis=1),
        }
        return pd.DataFrame(columns)

    @property
    def details(self) -> pd.DataFrame:
        tables = {pair: p_value_table(result) for pair, result in self.results.items()}
        table = pd.concat(tables, names=_PAIR)
        return Table.of(table.join(self.loo.rename_axis("generator")))

    def _by_pair(self, describe: Any) -> pd.DataFrame:
        """What a function makes of each pair's highest p-value."""
        highest = {pair: describe(_largest(own)) for pair, own in self.p_values.items()}
        names = self._scores["null"].values
        table = pd.Series(highest).rename_axis(_PAIR).unstack()
        return table.reindex(index=names, columns=names)

    @property
    def table(self) -> pd.DataFrame:
        return Table.of(self._by_pair(lambda p: p.value), dict(self.upper_bound.items()))

    @property
    def upper_bound(self) -> pd.DataFrame:
        """Which entries of `table` are 95% upper bounds."""
        return self._by_pair(lambda p: p.is_bound).eq(True)

    @property
    def worst_case(self) -> pd.DataFrame:
        details = self.details
        rows = details["log10_p_value"].groupby("detector", sort=False).idxmax()
        return details.loc[rows].reset_index().set_index("detector")

    @property
    def nulls(self) -> pd.DataFrame:
        rows = {}
        for name, worst in self.worst_case.iterrows():
            own = self.p_values.get((str(name), str(name)), {})
            rows[name] = {"period": worst["period"]} | {f"p_{m}": _brief(p) for m, p in own.items()}
            p = self.p_values[worst["generator"], str(name)][worst["mode"]]
            rows[name] |= {"worst_case": _brief(p), "worst_generator": worst["generator"]}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("null").join(self.loo)

    def _account(self) -> Account:
        scores, rows, allowed = self.loo.to_dict("index"), [], {}
        for name, null in self.nulls.to_dict("index").items():
            own, generator = self.p_values.get((str(name), str(name)), {}), null["worst_generator"]
            score = -null["elpd_diff"], null["elpd_diff_error"]
            cells = {"null": str(name), "peak (d)": f"{null['period']:.6g}"}
            cells |= {f"p {x}": brief(p.value, p.log10, p.is_bound, p.mcse) for x, p in own.items()}
            cells["worst case"] = f"{null['worst_case']} ({generator})" * (generator != name)
            cells["leave-one-out"] = words.prediction(*score, null["unreliable_points"] > 0)
            rows.append(cells)
            if own and not words.is_disfavoured(*score):
                allowed[str(name)] = null["period"], _largest(own)
        scored = {n: x["elpd_loo"] for n, x in scores.items() if np.isfinite(x["elpd_loo"])}
        answer = (
            [words.best_null(str(max(scored, key=scored.__getitem__)))] if len(scored) > 1 else []
        )
        if allowed:
            cautious = max(allowed, key=lambda name: allowed[name][1].log10)
            answer.append(words.claim(cautious, *allowed[cautious]))
        notes = [words.WORST_CASE] * any(row["worst case"] for row in rows)
        notes += [BOUNDS] * bool(self.details["upper_bound"].any())
        notes += [words.PREDICTIONS] * (len(scored) > 1)
        return Account(answer + [words.PARTIAL.strip()] * self.partial, rows, notes)

    def _groups(self) -> dict[str, xr.Dataset]:
        """All that is stored. Each pair's groups have a prefix such as ``pair1_``."""
        names = {n: ("pair", _texts([x[i] for x in self.results])) for i, n in enumerate(_PAIR)}
        pairs = xr.Dataset(names, {"pair": 1 + np.arange(len(self.results))})
        groups = {"pairs": pairs, "loo": self._scores}
        for number, result in enumerate(self.results.values(), 1):
            groups |= {f"pair{number}_{name}": x for name, x in groups_of(result).items()}
        return groups

    @classmethod
    def _from_stored(cls, stored: InferenceData) -> Self:
        groups, results = groups_of(stored), {}
        for number, row in groups["pairs"].to_dataframe().iterrows():
            own = prefixed(groups, f"pair{number}_")
            results[row["generator"], row["detector"]] = inference_data(own, own["p_value"].attrs)
        return cls(results, dict(stored.attrs), groups["loo"])


def prefixed(groups: Mapping[str, xr.Dataset], prefix: str) -> dict[str, xr.Dataset]:
    """The groups whose names have a prefix, without it."""
    return {n.removeprefix(prefix): group for n, group in groups.items() if n.startswith(prefix)}
