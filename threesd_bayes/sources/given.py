"""A posterior that the user already has, and the check that it is this model's."""

from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from threesd_bayes.bridge.graph.coordinates import Coordinates
from threesd_bayes.bridge.model.null import Null
from threesd_bayes.bridge.posterior.density import conditioned_model, in_batches, joint_coordinates
from threesd_bayes.compat import groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.sources.draws import Draws
from threesd_bayes.sources.sampling import described
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.words import samplers
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.runs import OtherDensities

_DRAWS, _COORDINATES = 100, 24
"""How many of each are checked. A slope costs two densities for each pair of them."""
_SAME_LOG_DENSITY = 1e-3
"""The spread allowed between recorded log densities and ours, which may be single precision."""
_STEP = 1e-4
"""Of finite differences, in standard deviations of the draws."""
_LEAST_SCATTER = 0.5
"""A floor on the scatter of a term of `_misfit`, which is about 1 for a normal posterior."""
_MOST_MISFIT = 8
"""Standard errors: well beyond chance, even for correlated draws and 48 tests."""


def _refuse(reason: str) -> ValueError:
    return ValueError(
        f"idata= does not belong to this model: {reason}. Pass the result of pm.sample on this "
        "model and these data, or leave idata= out to have it sampled."
    )


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, str | PathLike):
        with xr.open_datatree(idata) as tree:
            idata = tree.load()
    groups = groups_of(idata)
    if "posterior" not in groups:
        raise _refuse(f"it has no posterior group, only {list(groups)}")
    # A result of format 1 or 2 keeps its chains whole under these names.
    return groups | {n.removeprefix("full_"): g for n, g in groups.items() if n.startswith("full_")}


def _require_same_variables(null: Null, groups: dict[str, xr.Dataset]) -> None:
    posterior = groups["posterior"]
    for variable in null.model.free_RVs:
        name, shape = variable.name, null.sample[variable.name].shape[1:]
        if name not in posterior or not {"chain", "draw"} <= set(posterior[name].dims):
            raise _refuse(f"its posterior has no chains of {name!r}")
        if (found := posterior[name].transpose("chain", "draw", ...).shape[2:]) != shape:
            raise _refuse(f"{name!r} has shape {found} there and {shape} in the model")
    observed = groups.get("observed_data", xr.Dataset())
    for name, (series,) in null.velocities.split(null.data.rv[None]).items():
        seen = observed[name].values if name in observed else series
        if seen.shape != series.shape or not np.allclose(seen, series, 1e-9, 1e-9):
            raise _refuse("it was sampled on other velocities")


def _per_draw(stats: xr.Dataset | None, posterior: xr.Dataset) -> xr.Dataset | None:
    """A sampler's statistics, if they belong to the draws. Those of SMC belong to its stages."""
    dims = ("chain", "draw")
    if stats is None or any(stats.sizes.get(dim) != posterior.sizes[dim] for dim in dims):
        return None
    return stats


def _misfit(coordinates: Coordinates, points: Array, index: Array, dense: bool) -> float:
    """How far the draws are from two identities that any sample of the density obeys.

    For each coordinate, in standard deviations of the draws, the slope of the log density has
    mean 0, and its product with the coordinate has mean -1 (Stein's identities).
    """
    worst = 0.0
    for j in index[np.ptp(points[:, index], axis=0) > 0]:
        shift = np.zeros(points.shape[1])
        shift[j] = _STEP * points[:, j].std()
        up, down = (in_batches(coordinates, points + sign * shift, dense) for sign in (1, -1))
        slope, place = (
            (up - down) / (2 * _STEP),
            (points[:, j] - points[:, j].mean()) / points[:, j].std(),
        )
        for terms in (slope, slope * place + 1):
            worst = max(
                worst, abs(terms.mean()) / max(terms.std(), _LEAST_SCATTER) * np.sqrt(len(terms))
            )
    return worst


def given_posterior(detector: Detector, idata: Any) -> tuple[dict[str, xr.Dataset], list[Notice]]:
    """The chains and statistics of an InferenceData or its file, and any doubts about them."""
    null, groups = detector.null, _groups(idata)
    _require_same_variables(null, groups)
    kept = {"posterior": groups["posterior"]}
    if (own := _per_draw(groups.get("sample_stats"), groups["posterior"])) is not None:
        kept["sample_stats"] = own
    if "sampler" not in kept["posterior"].attrs:
        kept = described(kept, samplers.GIVEN, samplers.PASSED)
    draws = Draws(kept["posterior"])
    some = np.linspace(0, len(draws) - 1, min(_DRAWS, len(draws))).astype(int)
    draws = draws.pooled(some)

    coordinates = joint_coordinates(conditioned_model(null, detector.training), null.sample)
    points = coordinates.points(draws.values, len(draws))
    density = in_batches(coordinates, points, null.is_dense)
    if not np.isfinite(density).all():
        raise _refuse("the model gives some of its draws no probability")
    stats = Draws(kept["sample_stats"]).pooled(some).parameters if "sample_stats" in kept else {}
    recorded = next((stats[name].values[0] for name in ("lp", "logp") if name in stats), None)
    # Samplers differ in the sign and the constant that they record.
    if (
        recorded is not None
        and min(np.ptp(density - s * recorded) for s in (1, -1)) < _SAME_LOG_DENSITY
    ):
        return kept, []

    index = coordinates.index([v.name for v in null.model.free_RVs if "int" not in v.dtype])
    index = index[np.linspace(0, len(index) - 1, min(_COORDINATES, len(index))).astype(int)]
    given = "this model" if detector.training is None else "this model and the training series"
    if (misfit := _misfit(coordinates, points, index, null.is_dense)) > _MOST_MISFIT:
        raise _refuse(f"its draws are {misfit:.0f} standard errors from the posterior of {given}")
    return kept, [] if recorded is None else [OtherDensities(detector.training is not None)]
