"""The survey's stars as they are searched, and the scoring of claims against its known signals."""

from pathlib import Path

import numpy as np
import pandas as pd

import threesd_bayes as sd

STRONG = 7.5
UPGRADE = 2453236
"""The Julian date on which HIRES got a new detector, and so a new zero point."""


def read_star(path: Path) -> sd.RVData:
    """Two instruments, the S-index and H-alpha, binned by night."""
    time, rv, error, *columns = np.loadtxt(path, usecols=range(5)).T
    named = zip(("s_index", "halpha"), columns, strict=True)
    indicators = {name: np.where(x > 0, x, np.nan) for name, x in named if (x > 0).any()}
    instrument = np.where(time < UPGRADE, "before", "after")
    return sd.RVData(time, rv, error, instrument, indicators).bin_nightly()


def matches(claim: float, period: float, span: float, tolerance: float | None = None) -> bool:
    """Within a tolerance in frequency (0.7 / span), or both too long for the data to measure."""
    too_long = max(claim, period) > span and min(claim, period) > span / 2
    return too_long or abs(1 / claim - 1 / period) <= (tolerance or 0.7 / span)


def scored(
    known: pd.DataFrame, claims: list[float], span: float, tolerance: float | None = None
) -> list[dict]:
    """For one star: a row for each planet, found or not, and for each false claim."""
    rows, left = [], list(claims)
    for signal in known[known["kind"] == "planet"].sort_values("strength")[::-1].itertuples():
        hit = next((x for x in left if matches(x, signal.period, span, tolerance)), None)
        left = [x for x in left if x is not hit]
        kind = (
            "weak"
            if not signal.strength >= STRONG
            else "strong"
            if signal.period < span
            else "long"
        )
        row = {"period": signal.period, "amplitude": signal.amplitude, "strength": signal.strength}
        rows.append(row | {"kind": kind, "found": hit is not None})
    spared = known["period"][known["kind"] == "not_scored"]
    false = (x for x in left if not any(matches(x, period, span, tolerance) for period in spared))
    return rows + [{"period": x, "kind": "false", "found": True} for x in false]
