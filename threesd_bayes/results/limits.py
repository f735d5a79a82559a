"""A result of `detection_limits`, in plain words."""

import numpy as np
import xarray as xr

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.words import studies as words


def removed_planets(idata: InferenceData) -> str:
    """The planets that were taken out, as a cell of a table; empty if there is none."""
    planets = groups_of(idata).get("removed_planets")
    return "" if planets is None else words.planets(*_elements(planets))


def _elements(planets: xr.Dataset) -> list[list[float]]:
    return [planets[name].values.tolist() for name in ("period", "amplitude")]


def introduction(idata: InferenceData) -> list[str]:
    """Which planets were taken out, and what a limit means."""
    groups = groups_of(idata)
    attrs, lines = groups["detection_limits"].attrs, []
    if (planets := groups.get("removed_planets")) is not None:
        detected = planets["accepted"].values.astype(bool)
        if detected.any():
            lines.append(words.removed(*_elements(planets.isel(planet=detected))))
        if not detected.all():
            lines.append(words.undetected(planets["name"].values[~detected].tolist()))
    eccentric = bool(attrs.get("eccentricity"))
    return [*lines, words.meaning(attrs["threshold"], attrs["completeness"], eccentric)]


def sentences(idata: InferenceData) -> list[str]:
    """The `introduction`, and the limit at each period."""
    limits, lines = groups_of(idata)["detection_limits"], introduction(idata)
    for period in limits["period"].values:
        own = limits.sel(period=period)
        size = float(own["amplitude_limit"])
        mass = f", or {float(own['mass_limit']):.3g} Earth masses" if "mass_limit" in own else ""
        limit = f"K = {size:.3g} m/s{mass}" if np.isfinite(size) else "outside the amplitudes tried"
        lines.append(f"At {period:.4g} d the limit is {limit}.")
    return lines
