"""The joint posterior of some orbits and of a null model's own parameters, and a sample of it.

The orbits are subtracted from the velocities by the compiled Kepler solver, and the null model
gives the density of what is left. A point holds each orbit's coordinates and then the null's.
Walkers start from the `modes` of every planet, and leap between them one planet at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.mcmc import sampler
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.proposal import wrapped
from threesd_bayes.core.mcmc.sampler import Chains, PosteriorDensity
from threesd_bayes.core.replicates import Replicates
from threesd_bayes.model.posterior.density import NonCentred, in_batches, signal_coordinates
from threesd_bayes.montecarlo.sources.generating import GeneratingModel
from threesd_bayes.montecarlo.sources.targets import (
    Target,
    joint_target_or_reason,
    marginal_of,
    marginal_target,
)
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY
from threesd_bayes.planets.modes import BROAD_SHARE, MOST_PEAKS, Conditional, CyclicMixture, Modes
from threesd_bayes.planets.orbit_fit import Residuals, fit_orbits, signal_of
from threesd_bayes.planets.posterior import OrbitSpace
from threesd_bayes.planets.priors import Priors
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.orbits.planets import SampledPlanet
from threesd_bayes.words import orbits as words
from threesd_bayes.words.notice import Notice
from threesd_bayes.words.samplers import ModesMayBeMissing

_ROUNDS, _STEPS, _STARTS = 2, 50, 4
"""Of the first fit: rounds of the noise and the orbits in turn, the most steps of the orbits in
each, and the new starts of an orbit, whose priors may not be those of the search."""
_MEASURED = 0.5
"""A change of the other planets is a linear term if the data give this share of what is known of
it. The priors hold the rest in place."""
_WIDER = 1.25
"""The factor on the widths of the null's proposal."""
_NOISE_LEAPS = 0.25
"""The share of leaps that go to the null. A jitter that trades with a red noise has a long tail,
which learned moves alone leave several times more slowly than they mix the orbits."""
_VALUES = 2**20
"""The most velocities that are held at once, of all points and planets."""


class _Noise(NamedTuple):
    """The null model's part. Its functions take its own points (M, D), and signals (M, N)."""

    at_the_fit: Target
    density: Callable[[Array, Array], Array]
    values: Callable[[Array, Array, np.random.Generator], dict[str, Array]]


def _marginal_noise(detector: Detector, rest: Detector) -> _Noise | None:
    """With the linear terms integrated out, if the model allows it."""
    marginal = marginal_of(rest)
    if marginal is None or not marginal.gives_every_parameter:
        return None
    coordinates, observed = marginal.parameterization.coordinates, detector.observed

    def density(points: Array, signals: Array) -> Array:
        likelihood = marginal.log_likelihood(points, observed, signals)[:, 0]
        return coordinates.log_density(points) + likelihood

    def values(points: Array, signals: Array, rng: np.random.Generator) -> dict[str, Array]:
        return marginal.values(points, observed.series - signals, rng)

    return _Noise(marginal_target(marginal, GeneratingModel(rest)), density, values)


def _joint_noise(detector: Detector, rest: Detector) -> _Noise:
    """With PyMC's own density of every parameter."""
    target = joint_target_or_reason(GeneratingModel(rest))
    if isinstance(target, str):
        raise ValueError(words.cannot_sample(target))
    null = detector.null
    coordinates = signal_coordinates(null, detector.training)
    non_centred = NonCentred(null, coordinates)

    def density(points: Array, signals: Array) -> Array:
        whole, log_jacobian = non_centred.centred(np.hstack([points, signals]))
        return in_batches(coordinates, whole, null.is_dense) + log_jacobian

    return _Noise(target, density, lambda points, signals, rng: target.values(points, rng))


def less(detector: Detector, signal: Array) -> Detector:
    """The null model, observing what a signal (N,) leaves of the velocities."""
    observed = detector.observed
    return detector.observing(Replicates(observed.series - signal, {}, observed.training))


class _Start(NamedTuple):
    """The best orbits on the search's own peaks, and the null model's fit of what they leave."""

    time: Array
    orbits: Array
    """(J, 5)"""
    information: Array
    """(5 J, 5 J), as in `OrbitFit`."""
    rest: Detector
    """Observes the velocities less the orbits of the round before."""
    residuals: Residuals
    """The velocities, under the noise of that fit."""


def _alone(residuals: Residuals, time: Array, priors: Priors, orbits: Array, j: int) -> Residuals:
    """The velocities less all the orbits (J, 5) but one."""
    others = orbits.copy()
    others[j, AMPLITUDE] = 0
    seen = residuals.seen(signal_of(time, priors, others[None])[None])[0]
    return replace(residuals, series=residuals.series - seen)


def _start(detector: Detector, planets: list[SampledPlanet], rng: np.random.Generator) -> _Start:
    time, priors = detector.time, Priors(tuple(planet.prior for planet in planets))
    peaks = np.array([planet.peak for planet in planets])
    orbits = priors.confined(np.array([planet.companion.coordinates for planet in planets]), peaks)
    for _ in range(_ROUNDS):
        rest = less(detector, (signal := signal_of(time, priors, orbits[None]))[0])
        residuals = Residuals.of(rest.optimum.fit, signal)
        for j, planet in enumerate(planets):
            left = _alone(residuals, time, priors, orbits, j)
            space = OrbitSpace(planet.prior, planet.period, planet.peak[None], time, left)
            own = Conditional(space, np.empty((0, len(time))), orbits[j])
            starts = own.starts(orbits[j, :1].repeat(_STARTS), 0, rng)
            fitted, _, loss = own.fitted(np.vstack([orbits[j], starts]))
            orbits[j] = fitted[loss.argmin()]
        fit = fit_orbits(time, residuals, priors, orbits[None], peaks[None], _STEPS)
        orbits = fit.orbits[0]
    return _Start(time, orbits, fit.information[0], rest, residuals)


def _conditionals(start: _Start, planets: list[SampledPlanet]) -> Iterator[Conditional]:
    """Each planet's posterior with the others as linear terms, over all of its reach."""
    time, orbits, priors = start.time, start.orbits, Priors(tuple(x.prior for x in planets))
    slopes = priors.derivatives(time, orbits) * priors.free[..., None]
    (slopes,) = start.residuals.seen(slopes.reshape(1, -1, len(time)))
    scale = np.diag(start.information) ** -0.5
    for j, planet in enumerate(planets):
        rest = np.flatnonzero(np.arange(len(scale)) // ELEMENTS != j)
        root = np.linalg.cholesky((start.information * np.outer(scale, scale))[np.ix_(rest, rest)])
        changes = np.linalg.solve(root, (slopes * scale[:, None])[rest])
        _, sizes, directions = np.linalg.svd(changes, full_matrices=False)
        left = _alone(start.residuals, time, priors, orbits, j)
        space = OrbitSpace(planet.prior, planet.period, planet.reach[None], time, left)
        yield Conditional(space, directions[sizes**2 > _MEASURED], orbits[j])


def _mixture_of(sample: Array, null: PosteriorDensity, rng: np.random.Generator) -> CyclicMixture:
    """For the null's leaps, from its draws (M, D) beside the best orbits.

    Those orbits have taken up some of the noise, so the components are widened.
    """
    count, size = sample.shape
    weights, floor = np.full(count, 1 / count), (null.guess[1] / 100) ** 2
    own = Mixture.fitted(sample, weights, Mixture.affordable(count, size), rng, floor)
    own = CyclicMixture(own.shares, own.centres, _WIDER * own.roots, angles=null.is_angle)
    return own.beside(Mixture.around(*null.broad), BROAD_SHARE)


@dataclass(frozen=True, eq=False)
class JointPosterior:
    """Over points (M, D) of every planet and of the null model."""

    modes: list[Modes]
    """For each planet."""
    noise: _Noise
    noise_sample: Array
    """(S, D): rough draws of the null's own coordinates."""
    noise_mixture: CyclicMixture | None
    """Fitted to such draws; None if the null has no coordinate."""
    notices: list[Notice]
    """Of modes that may be missing."""

    @classmethod
    def of(
        cls, detector: Detector, planets: list[SampledPlanet], rng: np.random.Generator
    ) -> "JointPosterior":
        """Find the modes of each planet, and those of the null model beside the best orbits."""
        start, notices = _start(detector, planets, rng), list[Notice]()
        noise = _marginal_noise(detector, start.rest) or _joint_noise(detector, start.rest)
        null, modes = noise.at_the_fit.posterior, []
        fit: LinearFit = start.rest.optimum.fit
        for j, (planet, own) in enumerate(zip(planets, _conditionals(start, planets), strict=True)):
            neighbours = np.delete(start.orbits[:, FREQUENCY], j)
            windows, peaks = own.periods(fit, planet.peak, planet.searched, neighbours)
            if len(peaks) > MOST_PEAKS and not planet.has_limit:
                notices.append(words.TooManyAliases(planet.label, len(peaks), MOST_PEAKS))
            own = replace(own, space=replace(own.space, windows=windows))
            modes.append(own.modes(peaks[:MOST_PEAKS], len(null.prior), rng))
        rough, mixture = null.prior, None
        if len(null.centre):
            rough, unconfirmed = sampler.explore(null, rng)
            if unconfirmed is not None:
                notices.append(ModesMayBeMissing(noise.at_the_fit.names[unconfirmed]))
            mixture = _mixture_of(rough, null, rng)
        rough = rough[rng.integers(len(rough), size=len(null.prior))]
        return cls(modes, noise, rough, mixture, notices)

    @cached_property
    def _places(self) -> list[slice]:
        """Of each planet's coordinates, and last of the null's."""
        ends = list(accumulate((len(own.space.names) for own in self.modes), initial=0))
        return [*(slice(*pair) for pair in pairwise(ends)), slice(ends[-1], None)]

    def _blocks(self, count: int) -> Iterator[Array]:
        return blocks(count, max(_VALUES // (len(self.modes[0].space.time) * len(self.modes)), 1))

    def _decoded(self, points: Array) -> tuple[Array, Array, Array]:
        """Orbits (M, J, 5), their velocities (M, J, N), and their log prior (M,)."""
        each = [x.space.at(points[:, i]) for x, i in zip(self.modes, self._places, strict=False)]
        orbits, signals, _, log_prior = zip(*each, strict=True)
        return np.stack(orbits, axis=1), np.stack(signals, axis=1), np.sum(log_prior, axis=0)

    def log_density(self, points: Array) -> Array:
        """(M,), up to a constant."""
        parts = []
        for block in self._blocks(len(points)):
            _, signals, total = self._decoded(own := points[block])
            if (allowed := np.isfinite(total)).any():
                null = own[allowed, self._places[-1]]
                total[allowed] += self.noise.density(null, signals.sum(axis=1)[allowed])
            parts.append(total)
        return np.concatenate(parts)

    def leap(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A `Leap`: at each point, one planet or the null is drawn afresh from its mixture."""
        new, ratio, count = points.copy(), np.zeros(len(points)), len(self.modes)
        mixtures = [*(own.mixture for own in self.modes), self.noise_mixture]
        shares = np.append(np.full(count, (1 - _NOISE_LEAPS) / count), _NOISE_LEAPS)
        shares *= [mixture is not None for mixture in mixtures]
        chosen = rng.choice(count + 1, len(points), p=shares / shares.sum())
        for j, (mixture, place) in enumerate(zip(mixtures, self._places, strict=True)):
            if mixture is not None and len(rows := np.flatnonzero(chosen == j)):
                new[rows, place], valid = mixture.proposed(len(rows), rng)
                back, forth = (mixture.log_density(x[rows, place]) for x in (points, new))
                ratio[rows] = np.where(valid, back - forth, -np.inf)
        return new, ratio

    def sample(self, shape: tuple[int, int], rng: np.random.Generator) -> Chains:
        """Chains of ``shape`` (chains, draws)."""
        null = self.noise.at_the_fit.posterior
        start = np.hstack([*(own.sample for own in self.modes), self.noise_sample])
        if not start.shape[1]:  # all is fixed or linear
            return Chains(np.empty((*shape, 0)), np.ones(shape), True, 0, None)
        broad = np.hstack([*(own.broad for own in self.modes), null.prior])
        angles = np.concatenate([*(own.space.angles for own in self.modes), null.is_angle])
        error = np.concatenate([*(own.error for own in self.modes), null.guess[1]])
        start = wrapped(start, angles, start[0])
        density = PosteriorDensity(self.log_density, start[0], error, broad, angles)
        nuisance = np.arange(len(angles)) >= self._places[-1].start
        return sampler.sample_with_leaps(density, start, self.leap, nuisance, shape, rng)

    def names(self, planets: list[SampledPlanet]) -> list[str]:
        """What each of the D coordinates stands for."""
        pairs = zip(planets, self.modes, strict=True)
        orbits = [f"the {name} of {x.label}" for x, own in pairs for name in own.space.names]
        return [*orbits, *map(repr, self.noise.at_the_fit.names)]

    def values(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array, dict]:
        """Orbits (M, J, 5), the mean of their velocities (J, N), and the null's parameters."""
        orbits, totals, null = [], [], []
        for block in self._blocks(len(points)):
            own, signals, _ = self._decoded(points[block])
            orbits.append(own)
            totals.append(signals.sum(axis=0))
            null.append(
                self.noise.values(points[block, self._places[-1]], signals.sum(axis=1), rng)
            )
        named = {name: np.concatenate([part[name] for part in null]) for name in null[0]}
        return np.concatenate(orbits), np.sum(totals, axis=0) / len(points), named
