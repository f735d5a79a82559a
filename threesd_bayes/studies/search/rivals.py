"""What else a slow signal may be: a jump in a zero point, or the drift of a distant companion."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, chi_square, orthonormalize, project
from threesd_bayes.data import RVData
from threesd_bayes.model.star_drift import drift_entries
from threesd_bayes.montecarlo.workers import one_blas_thread
from threesd_bayes.planets.jumps import Jump, beside_planets, probable_jump
from threesd_bayes.planets.model import jumps_in, with_jumps
from threesd_bayes.planets.system import PlanetPriors
from threesd_bayes.results.search import SearchResult
from threesd_bayes.studies.search.procedure import Progress, SearchPlan

_MOST_JUMPS = 3
"""More would be a noise that the model lacks. Each costs a whole search."""
_NO_DRIFT = -30.0
"""The unconstrained size of a `Drift` that is at the foot of its prior."""
_SAME_TERM = 1e-6
"""A term of which others leave less than this share is one of them."""


def _next_jump(progress: Progress) -> Jump | None:
    """Only a test that weighs outliers by their evidence weighs jumps, and under Gaussian noise."""
    if progress.partial or not progress.alone.statistic.sets_outliers_aside:
        return None
    if not progress.alone.null.gaussian:
        return None
    rows = enumerate(zip(progress.system.planets, progress.steps, strict=False))
    blind = [row for row, (planet, step) in rows if not planet.known and not step.given]
    rejected = progress.steps[-1].log_bayes_factor if progress.system.rejected else -np.inf
    with one_blas_thread():
        return probable_jump(progress.alone.data, progress.fit, blind, max(rejected, 0.0))


def beside_jumps(
    plan: SearchPlan, data: RVData, null: pm.Model, known: Mapping[str, PlanetPriors]
) -> Progress:
    """A finished search, which begins again with each probable jump as a term of its null model.

    So every p-value is given the jumps, which the data and all their replicates fit alike.
    """
    progress = Progress.start(plan, data, null, known).finished()
    for number in range(1, _MOST_JUMPS + 1):
        if (jump := _next_jump(progress)) is None:
            break
        options, null = plan.options, with_jumps(data, null, [jump])
        if options.checkpoint is not None:
            path = Path(options.checkpoint)
            options = replace(options, checkpoint=path.with_stem(f"{path.stem}-jump{number}"))
        progress = Progress.start(replace(plan, options=options), data, null, known).finished()
    return progress


def _measured(progress: Progress, wanted: Array, point: Array) -> tuple[Array, Array, int]:
    """The weights (W,) of some columns (W, N), their covariance, and the degrees of freedom left.

    They are fitted freely beside the planets, under the noise at a ``point`` (D,), and in place of
    any terms of the model that they can stand for.
    """
    parameterization, problem = progress.alone.parameterization, progress.alone.problem
    (series,), (beside,) = beside_planets(progress.fit)
    offset, (columns,) = problem.design(point[None])
    own = np.linalg.pinv(parameterization.linear_values(np.eye(len(columns)))) @ columns
    level = np.ones((1, len(progress.alone.data)))
    basis = orthonormalize(np.vstack([level, wanted])[None])[0]
    left = np.linalg.norm(project(basis, own[None])[1][0], axis=1)
    own = own[left > _SAME_TERM * np.linalg.norm(own, axis=1)]
    terms = np.vstack([level, own, beside, wanted])[None]
    solver = LeastSquares(problem.covariance(point[None]), terms)
    fit = solver(series[None] - offset)
    freedom = len(level[0]) - int(solver.basis.any(axis=2).sum())
    spread = solver.inverse_r[0, :, -len(wanted) :]
    if freedom < 1 or not np.diag(spread[-len(wanted) :]).all():
        return np.full(len(wanted), np.nan), np.full((len(wanted),) * 2, np.nan), freedom
    # Whatever the model leaves unexplained widens the errors.
    scale = chi_square(fit.innovations)[0] / freedom
    scale = scale if problem.scale_range or not len(problem.noise_index) else max(scale, 1)
    return fit.coefficients[0, 0, -len(wanted) :], scale * spread.T @ spread, freedom


def _drift(progress: Progress) -> dict[str, Any]:
    """The fields of `Search.drift`."""
    time, point = progress.alone.data.time, np.array(progress.fit.system.noise)
    point[drift_entries(progress.alone.parameterization)] = _NO_DRIFT
    epoch, half = (time[0] + time[-1]) / 2, np.ptp(time) / 2
    powers = np.array([1, 2])
    weights, covariance, freedom = _measured(
        progress, ((time - epoch) / half) ** powers[:, None], point
    )
    p_value = stats.f.sf(weights @ np.linalg.solve(covariance, weights) / 2, 2, freedom)
    values, errors = (x / half**powers for x in (weights, np.sqrt(np.diag(covariance))))
    found = {"slope": values[0], "slope_error": errors[0]}
    found |= {"curvature": values[1], "curvature_error": errors[1], "epoch": epoch}
    return found | {"significant": bool(p_value <= progress.plan.threshold)}


def _jumps(progress: Progress) -> list[dict[str, Any]]:
    """The rows of `Search.jumps`."""
    if not (jumps := jumps_in(progress.alone.null.model)):
        return []
    columns = np.array([jump.column(progress.alone.data) for jump in jumps])
    sizes, covariance, _ = _measured(progress, columns, np.array(progress.fit.system.noise))
    rows = zip(jumps, sizes, np.sqrt(np.diag(covariance)), strict=True)
    return [asdict(jump) | {"size": size, "size_error": error} for jump, size, error in rows]


def attributes(progress: Progress) -> dict[str, str]:
    """The drift and the jumps of a finished search, as it stores them."""
    with one_blas_thread():
        return {"drift": json.dumps(_drift(progress)), "jumps": json.dumps(_jumps(progress))}


def with_stored_jumps(found: SearchResult, model: pm.Model) -> pm.Model:
    """The model with a term for each of a search's jumps."""
    rows = found.jumps[[field.name for field in fields(Jump)]].itertuples(index=False)
    return with_jumps(found.data, model, [Jump(*row) for row in rows])
