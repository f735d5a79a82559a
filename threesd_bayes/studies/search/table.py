"""The steps of a search, as a table of signals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from threesd_bayes.bridge.null import Null
from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.data import RVData
from threesd_bayes.results.reading import p_values
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.search import flags
from threesd_bayes.studies.search.orbits import orbits


@dataclass(frozen=True, eq=False)
class Step:
    """The test of one peak."""

    result: InferenceData
    period: float
    """Of the peak on the grid, in days."""
    p_joint: float
    """NaN if the second test was not made."""
    accepted: bool
    model: pm.Model
    """The model that was tested, with this peak added."""
    name: str
    """The prefix of the peak's variables there."""


def _elements(
    data: RVData, steps: Sequence[Step], options: dict[str, Any]
) -> list[dict[str, float]]:
    """One fit for the accepted signals, and another with the peak that was not."""
    rows = []
    for accepted in (True, False):
        if own := [step for step in steps if step.accepted == accepted]:
            try:
                detector = Detector(data, own[-1].model, **options)
                rows += orbits(detector, [step.name for step in own])
            except (ValueError, np.linalg.LinAlgError):  # too few points are left for this fit
                unknown = dict.fromkeys(("period_error", "amplitude", "amplitude_error"), np.nan)
                rows += [{"period": step.period} | unknown for step in own]
    return rows


def _p_values(step: Step) -> dict[str, Any]:
    found = p_values(step.result)
    worst = max(found.values(), key=lambda p: p.value)
    row = {"p_value": worst.value, "upper_bound": worst.is_bound}
    row |= {f"p_{mode}": p.value for mode, p in found.items()}
    return row | {"p_joint": step.p_joint, "accepted": step.accepted}


def _rotations(null: Null, step: Step) -> list[float]:
    fitted = groups_of(step.result)["estimates"].sel(estimate="value")
    return flags.rotation_periods(null, {str(name): x.values for name, x in fitted.items()})


def signal_table(
    data: RVData,
    steps: Sequence[Step],
    threshold: float,
    rotations: Sequence[float],
    options: dict[str, Any],
) -> pd.DataFrame:
    """The table that `Search` describes."""
    span, rows = float(np.ptp(data.time)), _elements(data, steps, options)
    null = Null(data, steps[0].model, options.get("latent_noise"))
    periods = [row["period"] for row in rows]
    for i, (row, step) in enumerate(zip(rows, steps, strict=True)):
        period, snr = row["period"], row["amplitude"] / row["amplitude_error"]
        periodogram = groups_of(step.result)["periodogram"]
        # The fitted rotation may move once a sinusoid takes its place, so look before and after.
        spins = [*rotations, *_rotations(null, step), *_rotations(null, steps[-1])]
        doubts = {
            "alias": flags.alias(period, snr, periods[:i], periodogram, span),
            "rotation_harmonic": flags.rotation_harmonic(period, spins, span),
            "in_indicator": flags.in_indicator(period, data),
            "orbit_harmonic": flags.orbit_harmonic(period, periods[:i], span),
            "absorbed": "the fitted noise absorbs it" if step.p_joint <= threshold else "",
        }
        row |= _p_values(step) | {name: bool(words) for name, words in doubts.items()}
        row["flags"] = "; ".join(filter(None, doubts.values()))  # type: ignore[assignment]
    return pd.DataFrame(rows, index=pd.RangeIndex(1, len(rows) + 1, name="step"))
