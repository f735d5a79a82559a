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
from threesd_bayes.planets import outliers
from threesd_bayes.planets.jumps import Jump, beside_planets, probable_jump
from threesd_bayes.planets.model import jumps_in, with_jumps
from threesd_bayes.planets.system import PlanetPriors, System
from threesd_bayes.planets.system_fit import SystemFit
from threesd_bayes.results.search import SearchResult
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.search.procedure import Progress, SearchPlan
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.signals import BadNights, UnlabelledJump

_MOST_JUMPS = 3
"""More would be a noise that the model lacks. Each costs a whole search."""
_NO_DRIFT = -30.0
"""The unconstrained size of a `Drift` that is at the foot of its prior."""
_SAME_TERM = 1e-6
"""A term of which others leave less than this share is one of them."""


def _fit(progress: Progress) -> SystemFit:
    """That of the planets. With none it is the null's own, not the one beside the rejected peak."""
    if progress.system.planets:
        return progress.fit
    alone, fit = progress.alone, outliers.plain(progress.alone.optimum)
    if alone.statistic.sets_outliers_aside:
        fit = outliers.reviewed(alone.optimizer, alone.observed.series, fit, alone.optimum.fit)
    return alone.system_fit(System((), outliers.indices(fit.outliers[0]), fit.points[0]))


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
        return probable_jump(progress.alone.data, _fit(progress), blind, max(rejected, 0.0))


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


def _measured(
    alone: Detector, fit: SystemFit, wanted: Array, point: Array
) -> tuple[Array, Array, int]:
    """The weights (W,) of some columns (W, N), their covariance, and the degrees of freedom left.

    They are fitted freely beside the planets, under the noise at a ``point`` (D,), and in place of
    any terms of the model that they can stand for.
    """
    parameterization, problem = alone.parameterization, alone.problem
    (series,), (beside,) = beside_planets(fit)
    offset, (columns,) = problem.design(point[None])
    own = np.linalg.pinv(parameterization.linear_values(np.eye(len(columns)))) @ columns
    level = np.ones((1, len(alone.data)))
    basis = orthonormalize(np.vstack([level, wanted])[None])[0]
    left = np.linalg.norm(project(basis, own[None])[1][0], axis=1)
    own = own[left > _SAME_TERM * np.linalg.norm(own, axis=1)]
    terms = np.vstack([level, own, beside, wanted])[None]
    solver = LeastSquares(problem.covariance(point[None]), terms)
    free = solver(series[None] - offset)
    freedom = len(level[0]) - int(solver.basis.any(axis=2).sum())
    spread = solver.inverse_r[0, :, -len(wanted) :]
    if freedom < 1 or not np.diag(spread[-len(wanted) :]).all():
        return np.full(len(wanted), np.nan), np.full((len(wanted),) * 2, np.nan), freedom
    # Whatever the model leaves unexplained widens the errors.
    scale = chi_square(free.innovations)[0] / freedom
    scale = scale if problem.scale_range or not len(problem.noise_index) else max(scale, 1)
    return free.coefficients[0, 0, -len(wanted) :], scale * spread.T @ spread, freedom


def _drift(alone: Detector, fit: SystemFit, threshold: float) -> dict[str, Any]:
    """The fields of `Search.drift`."""
    time, point = alone.data.time, np.array(fit.system.noise)
    point[drift_entries(alone.parameterization)] = _NO_DRIFT
    epoch, half = (time[0] + time[-1]) / 2, np.ptp(time) / 2
    powers = np.array([1, 2])
    weights, covariance, freedom = _measured(
        alone, fit, ((time - epoch) / half) ** powers[:, None], point
    )
    p_value = stats.f.sf(weights @ np.linalg.solve(covariance, weights) / 2, 2, freedom)
    values, errors = (x / half**powers for x in (weights, np.sqrt(np.diag(covariance))))
    found = {"slope": values[0], "slope_error": errors[0]}
    found |= {"curvature": values[1], "curvature_error": errors[1], "epoch": epoch}
    return found | {"significant": bool(p_value <= threshold)}


def _jumps(alone: Detector, fit: SystemFit) -> list[dict[str, Any]]:
    """The rows of `Search.jumps`."""
    if not (jumps := jumps_in(alone.null.model)):
        return []
    columns = np.array([jump.column(alone.data) for jump in jumps])
    sizes, covariance, _ = _measured(alone, fit, columns, np.array(fit.system.noise))
    rows = zip(jumps, sizes, np.sqrt(np.diag(covariance)), strict=True)
    return [asdict(jump) | {"size": size, "size_error": error} for jump, size, error in rows]


def reported(progress: Progress) -> tuple[dict[str, str], list[Notice]]:
    """The drift and the jumps of a finished search as it stores them, and the jumps' notices."""
    with one_blas_thread():
        alone, fit = progress.alone, _fit(progress)
        drift, jumps = _drift(alone, fit, progress.plan.threshold), _jumps(alone, fit)
    kinds = [UnlabelledJump if row["lasting"] else BadNights for row in jumps]
    said = [x(*(row[name] for name in x.fields)) for x, row in zip(kinds, jumps, strict=True)]
    return {"drift": json.dumps(drift), "jumps": json.dumps(jumps)}, said


def with_stored_jumps(found: SearchResult, model: pm.Model) -> pm.Model:
    """The model with a term for each of a search's jumps."""
    rows = found.jumps[[field.name for field in fields(Jump)]].itertuples(index=False)
    return with_jumps(found.data, model, [Jump(*row) for row in rows])
