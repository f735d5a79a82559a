"""The planets that the data hold. Left in, they would count as noise and raise the limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from threesd_bayes.bridge.graph.priors import require_drawable_prior
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.model import with_linear_orbits
from threesd_bayes.results.reading import p_values
from threesd_bayes.studies.options import SignificanceOptions
from threesd_bayes.studies.search import search
from threesd_bayes.studies.search.procedure import Progress, SearchPlan

_SHARED = ("periodogram", "standardize", "training", "exclude", "latent_noise")
_OF_THE_RUN = ("progressbar", "executor", "checkpoint")
"""The options that the search takes over. The test, the grid and the threshold are not among them:
a planet adds to the scatter whatever the limits are asked for."""
_UNITS = {"period": "d", "amplitude": "m/s"}


@dataclass(frozen=True, eq=False)
class HeldPlanets:
    """What a search of the data accepts."""

    null: pm.Model
    """The user's model with those planets, which every replicate fits again."""
    table: pd.DataFrame
    """A row for each, with its elements and p-value as in `Search.signals`."""

    def groups(self) -> dict[str, xr.Dataset]:
        """The stored group, if there is a planet."""
        group = xr.Dataset.from_dataframe(self.table)
        for name, variable in group.items():
            if unit := _UNITS.get(str(name).removesuffix("_error")):
                variable.attrs["units"] = unit
        return {"removed_planets": group} if len(self.table) else {}


def held_planets(null: Null, options: SignificanceOptions, seed: int) -> HeldPlanets:
    """Search as `search` does by default. A planet that the model has is not found again."""
    keywords = {name: getattr(options, name) for name in (*_SHARED, *_OF_THE_RUN)}
    try:
        require_drawable_prior(null.model, null.sample)
    except ValueError:
        keywords["modes"] = "empirical"
    own = {name: x for name, x in (search.__kwdefaults__ or {}).items() if name != "planets"}
    plan = SearchPlan.of(own | keywords | {"random_seed": seed})
    if (found := Progress.start(plan, null.data, null.model, {}).finished()).partial:
        raise KeyboardInterrupt
    if not found.system.planets:
        return HeldPlanets(null.model, pd.DataFrame())
    with one_blas_thread():
        rows, orbits = [dict(row) for row in found.fit.elements], found.fit.linearized()
    for row, step in zip(rows, found.steps, strict=False):
        worst = max(p_values(step.result).values(), key=lambda p: p.value)
        row |= {"p_value": worst.value, "upper_bound": int(worst.is_bound)}
    table = pd.DataFrame(rows, index=pd.Index(1 + np.arange(len(rows)), name="planet"))
    return HeldPlanets(with_linear_orbits(null.data, null.model, orbits), table)
