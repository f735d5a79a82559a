"""Empirical mode: Algorithm 2 as printed, with parameters drawn around their estimates."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from threesd_bayes.bridge.estimates import Estimates
from threesd_bayes.bridge.laplace import laplace_draws
from threesd_bayes.bridge.simulator import Simulator
from threesd_bayes.core.arrays import Array
from threesd_bayes.inference.detector import Detector
from threesd_bayes.inference.draws.base import Draws
from threesd_bayes.inference.seeds import Seeds
from threesd_bayes.inference.training import centred


@dataclass(frozen=True)
class Spread:
    """The prior of row 13, in standard errors: a uniform's half-width or a Gaussian's sigma."""

    shape: str = "uniform"
    width: float = 1.0

    def __post_init__(self) -> None:
        if self.shape not in ("uniform", "gaussian"):
            raise ValueError(
                f"empirical_prior must be 'uniform' or 'gaussian'; got {self.shape!r}."
            )
        if not isinstance(self.width, Real) or not 0 <= float(self.width) < np.inf:
            raise ValueError(
                f"empirical_width counts standard errors, so is 0 or more; got {self.width!r}."
            )

    def around(self, centre: Array, error: Array, count: int, rng: np.random.Generator) -> Array:
        """Independent draws (count, len(centre))."""
        size = (count, len(centre))
        unit = rng.uniform(-1, 1, size) if self.shape == "uniform" else rng.standard_normal(size)
        return centre + self.width * error * unit


def values_at(detector: Detector, points: Array, linear: Array) -> dict[str, Array]:
    """The fitted parameters by name, and a typical value of any that the fit does not see."""
    null = detector.null
    fitted = detector.estimator.values(points, linear)
    unseen = [v.name for v in null.model.free_RVs if v.name not in fitted and v not in null.latent]
    typical = {name: np.quantile(null.sample[name], 0.5, 0, method="nearest") for name in unseen}
    return {name: np.repeat(x[None], len(points), axis=0) for name, x in typical.items()} | fitted


def _bootstrap(
    detector: Detector,
    simulator: Simulator,
    fitted: Estimates,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Rows 3 and 4: simulate from the estimates, and estimate again. Gives points (count, D)."""
    estimator, points = detector.estimator, []
    values = values_at(detector, fitted.point[None], fitted.linear[None])
    step = max(estimator.fitter.batch // (1 + detector.training_count), 1)
    for size in np.diff([*range(0, count, step), count]):
        batch = simulator(values, size, rng, detector.training_count)
        found = np.repeat(fitted.point[None], size, axis=0)
        if batch.training is None or detector.null.subtracts_a_process:
            found = estimator.points(detector.fit(batch))
        if batch.training is not None:
            carried = estimator.carry(batch.carried, size)
            learned = estimator.points(estimator.training_fitter(centred(batch.training), carried))
            found[:, estimator.training_index] = learned[:, estimator.training_index]
        points.append(found)
    return np.concatenate(points)


def empirical_draws(
    detector: Detector,
    simulator: Simulator,
    fitted: Estimates,
    spread: Spread,
    count: int,
    seeds: Seeds,
    bootstrapped: Array | None = None,
) -> Draws:
    """Bootstrap a coloured noise; draw a white noise and the nuisance around their estimates.

    ``bootstrapped`` (count, D) is the outcome of rows 3 and 4, if the caller has it already.
    """
    null, estimator, rng = detector.null, detector.estimator, seeds.rng()
    noise = estimator.noise_index
    points = np.repeat(fitted.point[None], count, axis=0)
    nuisance = estimator.problem.mean_index
    points[:, nuisance] = spread.around(fitted.point, fitted.point_error, count, rng)[:, nuisance]
    linear = spread.around(fitted.linear, fitted.linear_error, count, rng)
    if estimator.is_white:  # row 10
        gaussian = Spread("gaussian", spread.width)
        points[:, noise] = gaussian.around(fitted.point, fitted.point_error, count, rng)[:, noise]
    elif len(noise):
        if bootstrapped is None:
            bootstrapped = _bootstrap(detector, simulator, fitted, count, rng)
        points[:, noise] = bootstrapped[:, noise]
    values = values_at(detector, points, linear)

    if not null.likelihood.gaussian and not null.latent:
        # The fit matches two moments only, and says nothing of the weight of the tails.
        centre = values_at(detector, fitted.point[None], fitted.linear[None])
        width = spread.width if estimator.is_white else 1.0
        values |= laplace_draws(null, centre, detector.training, width, count, rng)
    needed = {*simulator.needs, *estimator.values(points[:1], linear[:1])}
    return Draws.of(null.model, {n: x for n, x in values.items() if n in needed}, count)
