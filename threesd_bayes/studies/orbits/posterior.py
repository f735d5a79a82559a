"""The joint posterior of some orbits and of a null model's own parameters.

The orbits are subtracted from the velocities by the compiled Kepler solver, and the null model
gives the density of what is left. A point holds the orbits' coordinates and then the null's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from threesd_bayes.bridge.graph.affine import flatten
from threesd_bayes.bridge.posterior.density import in_batches, posterior_coordinates
from threesd_bayes.bridge.posterior.noncentred import NonCentred
from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.mcmc.proposal import wrapped
from threesd_bayes.core.mcmc.sampler import PosteriorDensity
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY
from threesd_bayes.planets.orbit_fit import confined
from threesd_bayes.sources.generating import GeneratingModel
from threesd_bayes.sources.targets import (
    Target,
    joint_target_or_reason,
    marginal_of,
    marginal_target,
)
from threesd_bayes.statistics.detector import Detector
from threesd_bayes.studies.orbits.coordinates import OrbitCoordinates
from threesd_bayes.studies.orbits.start import Start
from threesd_bayes.words import orbits as words

_REACH = 3.0
"""Standard errors about the fit, from which the sampler's second search sets out. The search has
found each planet's peak, which tempering from the whole prior would only have to find again."""
_VALUES = 2**20
"""The most velocities that are held at once, of all points and planets."""
ORBITS = ""
"""A name that no variable of a PyMC model can have."""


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
    coordinates = posterior_coordinates(null, detector.training)
    non_centred = NonCentred(null, coordinates)

    def density(points: Array, signals: Array) -> Array:
        series = null.known | null.velocities.split(null.data.rv - signals)
        tail = flatten(series, coordinates.ancillary_series, len(points))
        whole, log_jacobian = non_centred.centred(np.hstack([points, tail]))
        return in_batches(coordinates, whole, null.is_dense) + log_jacobian

    return _Noise(target, density, lambda points, signals, rng: target.values(points, rng))


def _about_the_fit(
    coordinates: OrbitCoordinates, start: Start, count: int, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """The orbits' `Posterior.centre`, its errors, and ``count`` points that cover their peak."""
    prior, windows, orbits = coordinates.prior, coordinates.windows, start.orbits
    scale = np.diag(start.information) ** -0.5
    root = np.linalg.cholesky(start.information * np.outer(scale, scale))
    steps = np.linalg.solve(root.T, rng.standard_normal((len(root), count))).T * scale
    near = confined(prior, orbits + steps.reshape(count, *orbits.shape), windows)
    (centre,) = coordinates.points(orbits[None])
    error = wrapped(coordinates.points(near), coordinates.angles, centre).std(axis=0)

    wide, amplitude = coordinates.draws(count, rng), coordinates.elements == AMPLITUDE
    local = centre + _REACH * error * rng.standard_normal(wide.shape)
    local = np.where(amplitude, np.abs(local), local)
    cover = np.where(_REACH * error < wide.std(axis=0), local, wide)
    # The sampler scans a coordinate across its cover, which for a period finds any side lobes.
    period = coordinates.elements == FREQUENCY
    cover[:2, period] = wide.min(axis=0)[period], wide.max(axis=0)[period]
    return centre, error, cover


def orbit_target(
    detector: Detector, coordinates: OrbitCoordinates, start: Start, rng: np.random.Generator
) -> Target:
    """The posterior. Its ``values`` are the null's, and orbits (M, J, 5) named `ORBITS`."""
    noise = _marginal_noise(detector, start.detector) or _joint_noise(detector, start.detector)
    null, size = noise.at_the_fit.posterior, len(coordinates.names)
    step = max(_VALUES // (len(coordinates.time) * len(start.orbits)), 1)

    def density_of_block(points: Array) -> Array:
        _, signals, total = coordinates.at(points[:, :size])
        if (allowed := np.isfinite(total)).any():
            total[allowed] += noise.density(points[allowed, size:], signals[allowed])
        return total

    def density(points: Array) -> Array:
        return np.concatenate([density_of_block(points[i]) for i in blocks(len(points), step)])

    def values(points: Array, rng: np.random.Generator) -> dict[str, Array]:
        parts = []
        for block in blocks(len(points), step):
            orbits, signals, _ = coordinates.at(points[block, :size])
            parts.append(noise.values(points[block, size:], signals, rng) | {ORBITS: orbits})
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    own = *_about_the_fit(coordinates, start, len(null.prior), rng), coordinates.angles
    theirs = null.centre, null.error, null.prior, null.is_angle
    arrays = (np.concatenate(pair, axis=-1) for pair in zip(own, theirs, strict=True))
    names = [*coordinates.names, *map(repr, noise.at_the_fit.names)]
    return Target(PosteriorDensity(density, *arrays), values, names)
