"""A result of `detection_limits`, as a table and in words."""

import numpy as np
import pandas as pd
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.results.display import Account
from threesd_bayes.results.reading import flat
from threesd_bayes.words import studies as words


def _removed(idata: InferenceData) -> str:
    """The planets that were taken out, as a cell of a table; empty if there is none."""
    planets = groups_of(idata).get("removed_planets")
    return "" if planets is None else words.planets(*_elements(planets))


def _elements(planets: xr.Dataset) -> list[list[float]]:
    return [planets[name].values.tolist() for name in ("period", "amplitude")]


def table(idata: InferenceData) -> pd.DataFrame:
    """A row for each period."""
    return flat(idata, "detection_limits", "period").assign(removed_planets=_removed(idata))


def account(idata: InferenceData) -> Account:
    """The limit at each period, and which planets were taken out."""
    groups, limits, notes = groups_of(idata), table(idata), []
    if (planets := groups.get("removed_planets")) is not None:
        detected = planets["accepted"].values.astype(bool)
        if detected.any():
            notes.append(words.removed(*_elements(planets.isel(planet=detected))))
        if not detected.all():
            notes.append(words.undetected(planets["name"].values[~detected].tolist()))
    rows = []
    for row in limits.to_dict("records"):
        size, mass = row["amplitude_limit"], row.get("mass_limit", np.nan)
        cells = f"{size:.3g}" if size > 0 else "outside those tried", f"{mass:.3g}" * (mass > 0)
        rows.append(
            {"P (d)": f"{row['period']:.4g}", "K (m/s)": cells[0], "m sin i (Earths)": cells[1]}
        )
    attrs, found = groups["detection_limits"].attrs, limits.dropna(subset="amplitude_limit")
    answer = [
        words.reach(found["amplitude_limit"].tolist(), found["period"].tolist()),
        words.meaning(attrs["threshold"], attrs["completeness"], bool(attrs.get("eccentricity"))),
    ]
    return Account(answer, rows, notes)
