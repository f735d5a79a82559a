"""The planets that the data hold. Left in, they would count as noise and raise the limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from threesd_bayes.model.graph.priors import require_drawable_prior
from threesd_bayes.model.null.null import Null
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.ephemeris import mismatch
from threesd_bayes.planets.model import (
    fitted_orbits,
    with_linear_orbits,
    without_orbits,
    written_orbits,
)
from threesd_bayes.results.layout import safe_text
from threesd_bayes.results.reading import p_values
from threesd_bayes.studies.limits_curve import minimum_mass
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.search import search
from threesd_bayes.studies.search.known import stated_planets
from threesd_bayes.studies.search.procedure import Progress, SearchPlan
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.signals import OffEphemeris

_SHARED = ("periodogram", "standardize", "training", "exclude", "latent_noise")
_OF_THE_RUN = ("progressbar", "executor", "checkpoint")
"""The options that the search takes over. The test, the grid and the threshold are not among them:
a planet adds to the scatter whatever the limits are asked for."""
_UNITS = {"period": "d", "amplitude": "m/s", "minimum_mass": "M_earth"}


@dataclass(frozen=True, eq=False)
class HeldPlanets:
    """The known planets, and what a search of the data accepts beside them."""

    null: pm.Model
    """The user's model with those planets, which every replicate fits again."""
    table: pd.DataFrame
    """A row for each, with its elements and p-value as in `Search.signals`. The column ``added`` is
    False for one that the user's model has already."""
    notices: list[Notice]

    def groups(self, stellar_mass: float | None) -> dict[str, xr.Dataset]:
        """The stored group, if there is a planet. The star's mass is in Suns."""
        if not len(table := self.table.drop(columns="added")):
            return {}
        table = table.astype({"known": int, "accepted": int})
        table["name"] = table["name"].map(safe_text).astype(object)
        if stellar_mass is not None:
            circular = table["amplitude"] * np.sqrt(1 - table["eccentricity"] ** 2)
            arrays = table["period"].to_numpy(), circular.to_numpy()
            table["minimum_mass"] = minimum_mass(*arrays, stellar_mass)
        group = xr.Dataset.from_dataframe(table)
        for name, variable in group.items():
            if unit := _UNITS.get(str(name).removesuffix("_error")):
                variable.attrs["units"] = unit
        return {"removed_planets": group}


def held_planets(null: Null, planets: Any, options: SignificanceOptions, seed: int) -> HeldPlanets:
    """Search as `search` does by default. A planet that the model has is not found again."""
    keywords = {name: getattr(options, name) for name in (*_SHARED, *_OF_THE_RUN)}
    try:
        require_drawable_prior(null.model, null.sample)
    except ValueError:
        keywords["modes"] = "empirical"
    own = {name: x for name, x in (search.__kwdefaults__ or {}).items() if name != "planets"}
    plan, data = SearchPlan.of(own | keywords | {"random_seed": seed}), null.data
    known = stated_planets(data, null.model, planets)[0]
    model, written = without_orbits(data, null.model, known), written_orbits(null.model)
    if (found := Progress.start(plan, data, model, known).finished()).interrupted:
        raise KeyboardInterrupt

    rows = [row._asdict() | {"added": False} for row in fitted_orbits(model)]
    with one_blas_thread():
        elements = found.fit.elements
    for planet, step, row in zip(found.system.planets, found.steps, elements, strict=False):
        worst = max(p_values(step.result).values(), key=lambda p: p.value)
        about = {"name": planet.name, "known": planet.known, "accepted": step.accepted}
        about["added"] = planet.name not in written or planet.stated is not None
        rows.append(about | row | {"p_value": worst.value, "upper_bound": int(worst.is_bound)})
    table = pd.DataFrame(rows or {"added": []}, pd.Index(1 + np.arange(len(rows)), name="planet"))
    off = [x for x in found.system.planets if x.stated]
    notices: list[Notice] = [OffEphemeris(x.name, mismatch(x)) for x in off]
    if not table["added"].any():
        return HeldPlanets(null.model, table, notices)
    with one_blas_thread():
        return HeldPlanets(with_linear_orbits(data, model, found.orbits), table, notices)
