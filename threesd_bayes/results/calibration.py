"""A result of `calibrate`, as a table and in words."""

import math

import pandas as pd

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.results.display import Account, Table, following
from threesd_bayes.results.reading import flat
from threesd_bayes.words import studies as words
from threesd_bayes.words.pvalues import brief, with_error

_FALSE_DOUBT = 0.05
"""How often chance alone may make a right test look too lenient, over all modes and levels."""


def _p_values(idata: InferenceData) -> pd.DataFrame:
    """With no exceedance, a rank is only the least that its count can give."""
    table, own, ranked = flat(idata, "p_value", "mode"), [], []
    for row in table.to_dict("records"):
        p, is_bound = row["p_value"], row["calibrated_lower"] == 0
        own.append(f"= {with_error(p, row['mcse'], 2)}" if row["exceedances"] else f"<= {p:.2g}")
        rank = row["calibrated_upper" if is_bound else "calibrated_p_value"]
        ranked.append("= " * (not is_bound) + brief(rank, math.log10(rank), is_bound))
    table = following(
        table, "p_value", upper_bound=table["exceedances"] == 0, quote=[f"p {x}" for x in own]
    )
    return following(table, "calibrated_p_value", calibrated_quote=[f"p {x}" for x in ranked])


def table(idata: InferenceData) -> pd.DataFrame:
    """A row for each mode and level."""
    return Table.of(flat(idata, "false_alarms", "mode", "level").merge(_p_values(idata), on="mode"))


def account(idata: InferenceData) -> Account:
    """Whether the false alarms keep to their levels, and the real data's p-values."""
    from scipy.special import bdtrc  # which the other accounts need not wait for

    rates, total = table(idata), groups_of(idata)["simulated"].sizes["dataset"]
    chance = bdtrc(rates["count"] - 1, total, rates["level"])
    lenient = rates[chance * len(rates) < _FALSE_DOUBT]["mode"].unique().tolist()
    rows: dict[str, dict[str, str]] = {}
    for row in rates.to_dict("records"):
        cells = rows.setdefault(row["mode"], {"mode": row["mode"]})
        cells[f"at {row['level']:.0%}"] = words.rate(row["rate"], row["lower"], row["upper"])
    for row in rates.to_dict("records"):
        rows[row["mode"]] |= {"real data": row["quote"], "calibrated": row["calibrated_quote"]}
    notes = [words.RATES, words.calibrated(rates["period"].iloc[0])]
    return Account([words.false_alarms(lenient, total)], list(rows.values()), notes)
