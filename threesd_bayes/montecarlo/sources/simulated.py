"""The modes that need no MCMC: the priors, the paper's empirical draws, and the shuffle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real

import numpy as np

from threesd_bayes.core.arrays import Array, blocks, centred
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.core.seeds import Seeds
from threesd_bayes.model.graph import priors
from threesd_bayes.model.graph.batched import Values, parents
from threesd_bayes.model.graph.priors import RANDOM_STATE_LOCK
from threesd_bayes.model.null.domain import Domain
from threesd_bayes.model.posterior.laplace import laplace_draws
from threesd_bayes.montecarlo.sources.base import DatasetDraws, Draws, Source
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.statistics.detector import Detector

_LEAST_SHARE = 0.05
"""Of a prior that must lie in the likelihood's domain. With less, most of the time would go into
draws that are thrown away, and the prior is surely not the one that was meant."""
_FEWEST_REDRAWN = 16
"""Draws made at once to replace some: setting up a draw takes far longer than making it."""


class Prior(Source):
    """Forward draws of the free variables, and of the deterministic ones that follow from them.

    Draws that the likelihood does not allow, such as a negative scale, are replaced by others.
    """

    depends_on_data = False

    def __init__(self, generating: GeneratingModel) -> None:
        null = generating.null
        priors.require_drawable_prior(null.model, null.sample)
        super().__init__(generating)
        with priors.RANDOM_STATE_LOCK:
            self._inside = Domain(null)
        share = self._inside(null.sample, priors.SAMPLE_SIZE).mean()
        if share < _LEAST_SHARE:
            names = ", ".join(repr(variable.name) for variable in null.velocities.variables)
            raise ValueError(
                f"In {1 - share:.0%} of the prior's draws, {names} has parameters that PyMC does "
                "not allow, such as a negative scale. Give each scale a positive prior."
            )
        self.is_cut = bool(share < 1)
        """Whether enough draws are replaced that the priors as written cannot stand for these."""

    def _allowed(
        self, draw: Callable[[int, int], dict[str, Array]], count: int, seeds: Seeds
    ) -> dict[str, Array]:
        """``count`` draws inside the domain. ``draw`` takes a number of draws and a seed."""
        parts, size, missing = [], count, count
        while missing > 0:
            with priors.RANDOM_STATE_LOCK:
                values = draw(size, seeds.integer())
            inside = self._inside(values, size)
            parts.append({name: x[inside] for name, x in values.items()})
            missing -= int(inside.sum())
            size, seeds = max(2 * missing, _FEWEST_REDRAWN), seeds.below("again")
        return {name: np.concatenate([x[name] for x in parts])[:count] for name in values}

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        model = self.generating.null.model
        derived = [v for v in model.deterministics if not parents([v], model.observed_RVs)]
        values = self._allowed(partial(priors.draw, [*model.free_RVs, *derived]), count, seeds)
        return Draws.of(model, values, count)

    def fresh(self, numbers: range, seeds: Seeds) -> Draws:
        """The free variables alone, which can be drawn all at once."""
        observed, own = self.generating.detector.observed, seeds.below(numbers.start)
        (draws,) = self.draws_of_each(observed, len(numbers), own)
        return Draws.of(self.generating.null.model, draws.values or {}, len(numbers))

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        draw = partial(priors.prior_values, self.generating.null.model.free_RVs)
        return [DatasetDraws(self._allowed(draw, count, seeds))] * len(datasets)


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


def _bootstrap(generating: GeneratingModel, count: int, rng: np.random.Generator) -> Array:
    """Rows 3 and 4: simulate from the estimates, and estimate again. Gives points (count, D)."""
    detector, fitted = generating.detector, generating.fitted
    parameterization, points = detector.parameterization, []
    step = max(parameterization.optimizer.batch // (1 + detector.training_count), 1)
    for size in np.diff([*range(0, count, step), count]):
        batch = generating.simulate(generating.best, size, rng)
        found = np.repeat(fitted.point[None], size, axis=0)
        if batch.training is None or detector.null.subtracts_a_process:
            found = parameterization.points(detector.fit(batch))
        if batch.training is not None:
            ancillary_series = parameterization.pack_ancillary_series(batch.ancillary_series, size)
            learned = parameterization.points(
                parameterization.training_optimizer(centred(batch.training), ancillary_series)
            )
            found[:, parameterization.training_index] = learned[:, parameterization.training_index]
        points.append(found)
    return np.concatenate(points)


def _within_constraints(generating: GeneratingModel, points: Array) -> Array:
    """Points (count, D), with the fit in place of any that a hard ``pm.Potential`` forbids."""
    allowed = np.isfinite(generating.detector.parameterization.coordinates.log_density(points))
    return np.where(allowed[:, None], points, generating.fitted.point)


@dataclass(eq=False)
class Empirical(Source):
    """Bootstrap a coloured noise; draw a white noise and the nuisance around their estimates."""

    spread: Spread = Spread()

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        return self.around(count, seeds.rng())

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        if not self.generating.null.gaussian:
            with RANDOM_STATE_LOCK:
                _ = self.generating.null.joint  # built here once, for every data set to share
        each = list(self.generating.observing_each(datasets))
        pairs = enumerate(zip(each, self._bootstraps(each, count, seeds.rng()), strict=True))
        return [
            DatasetDraws(Empirical(own, self.spread).around(count, seeds.rng(i), boot).values)
            for i, (own, boot) in pairs
        ]

    def _bootstraps(
        self, each: list[GeneratingModel], count: int, rng: np.random.Generator
    ) -> list[Array | None]:
        """Rows 3 and 4 for several data sets in one fit, which is much faster than one by one."""
        detector = self.generating.detector
        parameterization, together = detector.parameterization, detector.fit.batch // count
        needed = not detector.is_white and len(parameterization.noise_index)
        if not needed or not together or detector.training is not None:
            return [None] * len(each)
        points: list[Array | None] = []
        for block in blocks(len(each), together):
            batch = Replicates.join([each[i].simulate(each[i].best, count, rng) for i in block])
            points += np.split(parameterization.points(detector.fit(batch)), len(block))
        return points

    def around(self, count: int, rng: np.random.Generator, boot: Array | None = None) -> Draws:
        """Draws about the fit. ``boot`` (count, D) holds bootstrap estimates, if already made."""
        generating, spread, fitted = self.generating, self.spread, self.generating.fitted
        null, parameterization = generating.detector.null, generating.detector.parameterization
        noise, nuisance = parameterization.noise_index, parameterization.problem.mean_index

        def near(spread: Spread, index: Array) -> Array:
            return spread.around(fitted.point, fitted.point_error, count, rng)[:, index]

        points = np.repeat(fitted.point[None], count, axis=0)
        points[:, nuisance] = near(spread, nuisance)  # row 13
        linear = spread.around(fitted.linear, fitted.linear_error, count, rng)
        if parameterization.is_white:  # row 10
            points[:, noise] = near(Spread("gaussian", spread.width), noise)
        elif len(noise):
            boot = _bootstrap(generating, count, rng) if boot is None else boot
            points[:, noise] = boot[:, noise]
        if null.model.potentials:
            points = _within_constraints(generating, points)
        values = generating.values_at(points, linear)

        if not null.likelihood.gaussian:
            # The fit matches two moments only, and says nothing of the weight of the tails.
            width = spread.width if parameterization.is_white else 1.0
            values |= laplace_draws(
                null, generating.best, generating.detector.training, width, count, rng
            )
        needed = {*generating.needs, *parameterization.values(points[:1], linear[:1])}
        return Draws.of(null.model, {n: x for n, x in values.items() if n in needed}, count)


class Shuffled(GeneratingModel):
    """The fitted nuisance, plus its residuals in a random order."""

    @property
    def needs(self) -> set[str]:
        return set()

    def simulate(self, values: Values, count: int, rng: np.random.Generator) -> Replicates:
        detector, fit = self.detector, self.optimum.fit
        residuals = fit.residuals[0, 0]
        size = fit.covariance.deviation[0, 0] if detector.is_white else np.ones(1)
        noise = size * rng.permuted(np.tile(residuals / size, (count, 1)), axis=1)
        training = None
        if detector.training is not None:
            training = rng.permuted(np.tile(detector.training, (count, 1, 1)), axis=2)
        series = detector.data.rv - residuals + noise
        return detector.completed(Replicates(series, {}, training), rng)


class Shuffle(Source):
    """A baseline, valid for white noise only."""

    def __init__(self, detector: Detector) -> None:
        super().__init__(Shuffled(detector))

    def _draws(self, count: int, seeds: Seeds) -> Draws:
        return Draws.of(self.generating.null.model, {}, count)

    def _draws_of_each(self, datasets: Replicates, count: int, seeds: Seeds) -> list[DatasetDraws]:
        return [DatasetDraws({})] * len(datasets)
