"""A Gaussian approximation of the parameters that shape a non-Gaussian likelihood."""

import numpy as np
from scipy.optimize import minimize

from threesd_bayes.core.arrays import Array
from threesd_bayes.model.graph.priors import lineage
from threesd_bayes.model.null.null import SAMPLE_SIZE, Null
from threesd_bayes.model.posterior.density import in_batches, posterior_coordinates

_STEP = 1e-3
"""Of finite differences, in prior standard deviations: well below any posterior's width."""
_FLAT_GRADIENT = 1e-2
"""The search stops at this slope per prior standard deviation, which moves no draw visibly."""
_HIGHEST_LOSS = 1e100
"""Stands for the infinite loss outside the model's domain, so that differences stay finite."""


def laplace_draws(
    null: Null,
    centre: dict[str, Array],
    training: Array | None,
    width: float,
    count: int,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Draws (count, ...) of the parameters that shape the likelihood; the rest stay at ``centre``.

    They are N(mode, width^2 H^-1), where H is the Hessian of minus the log posterior, floored so
    that no direction is wider than the prior. Terms that are in the covariance stay
    at one draw given the data.
    """
    free = null.model.free_RVs
    held = {*null.linear, *null.nonlinear, *lineage([*null.latent, *null.process.graphs], free)}
    names = [v.name for v in free if v not in held and "int" not in v.dtype]
    if null.process.count:
        drawn = null.conditional(centre, np.empty((1, 0, len(null.data))), rng)[0]
        for name, x in drawn.items():  # a bounded prior must hold it
            bounded = null.model.rvs_to_transforms[null.model[name]] is not None
            ends = null.sample[name].min(axis=0), null.sample[name].max(axis=0)
            centre = centre | {name: (x.clip(*ends) if bounded else x)[None]}
    if not names or any(variable.name not in centre for variable in null.latent):
        return {}
    coordinates = posterior_coordinates(null, training)
    start, index = coordinates.points(centre | null.observations, 1), coordinates.index(names)
    prior = coordinates.points(null.sample | null.observations, SAMPLE_SIZE)[:, index]
    scale = np.diff(np.nanquantile(prior, [0.16, 0.84], axis=0), axis=0)[0] / 2
    # One more coordinate shifts the series: a skewed likelihood's location is not its mean.
    series = coordinates.index([variable.name for variable in null.velocities.variables])
    level = float(np.std(null.data.rv - null.mean(centre | null.known))) / null.velocities.unit
    shifts = _STEP * np.eye(len(index) + 1)

    def points(steps: Array) -> Array:
        moved = np.repeat(start, len(steps), axis=0)
        moved[:, index] += steps[:, :-1] * scale
        moved[:, series] += steps[:, -1:] * level
        return moved

    def loss(step: Array) -> tuple[float, Array]:
        stencil = points(step + np.concatenate([0 * shifts[:1], shifts, -shifts]))
        values = np.minimum(-in_batches(coordinates, stencil, null.is_dense), _HIGHEST_LOSS)
        here, up, down = np.split(values, [1, 1 + len(shifts)])
        return float(here[0]), (up - down) / (2 * _STEP)

    best = minimize(
        loss, np.zeros(len(shifts)), jac=True, method="BFGS", options={"gtol": _FLAT_GRADIENT}
    ).x
    hessian = np.array([loss(best + shift)[1] - loss(best - shift)[1] for shift in shifts])
    curvature, axes = np.linalg.eigh((hessian + hessian.T) / (4 * _STEP))
    unit = rng.standard_normal((count, len(shifts))) / np.sqrt(np.maximum(curvature, 1))
    values = coordinates.values(points(best + width * unit @ axes.T))
    return {name: values[name] for name in names}
