"""The likelihood of an orbit, integrated over its priors across one peak of the periodogram.

The amplitude is integrated by quadrature. The other elements are integrated by importance sampling
on a fixed Sobol sequence, so the result is a deterministic function of the series. Each element is
drawn in turn, given those before it, from a mixture of its prior and of a Student-t that has the
curvature of the fit (Hesterberg 1995, Technometrics 37, 185).
"""

from functools import cache

import numpy as np
from scipy import special, stats

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.tabulated import Tabulated
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.orbit_fit import OrbitFit, Residuals
from threesd_bayes.planets.priors import OrbitPrior

_FREEDOM = 5
"""Of the Student-t: its tails cover a peak that is skewed, at little cost where it is not."""
_FROM_PRIOR = (0.3, 0.1, 0.1)
"""The shares of the eccentricity vector, frequency and phase that come from their priors. The
first is large as the data often leave the eccentricity free, and its prior may have a cusp."""
_ORDER = [H, K, FREQUENCY, PHASE]
_ENTRIES = 2**17
"""Numbers in the velocities of one block of orbits, which then stay in the processor's cache."""
_TURN = Tabulated(np.array([-0.5, 0.5]), np.ones(1))


@cache
def _sequence(count: int) -> Array:
    """(4, count): shares of the eccentricity, omega, frequency and phase."""
    return stats.qmc.Sobol(4, seed=0).random(count).T


def _split(shares: Array, from_prior: float) -> tuple[Array, Array]:
    """Which points come from the prior, and each point's share within its own component."""
    own = shares < from_prior
    return own, np.where(
        own, shares / from_prior, (shares - from_prior) / max(1 - from_prior, 1e-9)
    )


def _student(unit: Array, dimensions: int) -> Array:
    """The density of a standard Student-t at the squared distance ``unit``."""
    power = (_FREEDOM + dimensions) / 2
    norm = special.poch(_FREEDOM / 2, dimensions / 2) / (np.pi * _FREEDOM) ** (dimensions / 2)
    return norm * (1 + unit / _FREEDOM) ** -power


@cache
def _student_quantiles(count: int, row: int, from_prior: float) -> Array:
    return special.stdtrit(_FREEDOM, _split(_sequence(count)[row], from_prior)[1])


def _draw_shape(
    prior: OrbitPrior, centre: Array, root: Array, count: int, from_prior: float
) -> tuple[Array, Array]:
    """Eccentricity vectors (T, S, 2), and the density (T, S) that they were drawn from."""
    (own, share), angle = _split(_sequence(count)[0], from_prior), 2 * np.pi * _sequence(count)[1]
    circle, room = np.column_stack([np.cos(angle), np.sin(angle)]), prior.room(centre[:, FREQUENCY])
    vector, shape = centre[:, None, H : K + 1], prior.eccentricity
    radius = np.sqrt(_FREEDOM * ((1 - share) ** (-2 / _FREEDOM) - 1))
    drawn = np.where(
        own[:, None],
        room[:, None, None] * (shape.quantile(share)[:, None] * circle),
        vector + (radius[:, None] * circle) @ root.swapaxes(1, 2),
    )
    unit = (drawn - vector) @ np.linalg.inv(root).swapaxes(1, 2)
    near = _student((unit**2).sum(axis=2), 2) / (root[:, 0, 0] * root[:, 1, 1])[:, None]
    wide = _shape_density(shape, drawn, room[:, None])
    return drawn, from_prior * wide + (1 - from_prior) * near


def _shape_density(shape: Tabulated, vectors: Array, room: Array) -> Array:
    """The prior density of eccentricity vectors (..., 2) in their plane."""
    e = np.hypot(vectors[..., 0], vectors[..., 1]).clip(1e-300)
    return shape.density(e / room) / (2 * np.pi * e * room)


def _draw_one(
    own_prior: Tabulated, bounds: Array, centre: Array, width: Array, row: int, from_prior: float
) -> tuple[Array, Array]:
    """Values (T, S) of one element, and their prior density over the one they were drawn from.

    The Student-t has a ``centre`` (T, S) and a ``width`` (T, 1). The prior is confined to
    ``bounds`` (T, 2), and is not normalized again.
    """
    count, (low, high) = centre.shape[1], bounds.T[..., None]
    own, share = _split(_sequence(count)[row], from_prior)
    below, mass = own_prior.cdf(low), own_prior.cdf(high) - own_prior.cdf(low)
    near = centre + width * _student_quantiles(count, row, from_prior)
    drawn = np.where(own, own_prior.quantile(below + mass * share), near)
    wanted = own_prior.density(drawn) * (drawn >= low) * (drawn <= high)
    offered = (1 - from_prior) * _student(((drawn - centre) / width) ** 2, 1) / width
    return drawn, wanted / (offered + from_prior * wanted / mass.clip(1e-300) + 1e-300)


def _sample(
    prior: OrbitPrior, centre: Array, covariance: Array, windows: Array, count: int, shares: tuple
) -> tuple[Array, Array]:
    """Orbits (T, S, 5) around a ``centre`` (T, 5), and their weights (T, S).

    ``covariance`` (T, 4, 4) is that of the elements in the order in which they are drawn.
    """
    orbits, weight = np.repeat(centre[:, None], count, axis=1), np.ones((len(centre), count))
    root, shape = np.linalg.cholesky(covariance), prior.eccentricity
    if shape.fixed and not prior.circular:
        # Only omega is free. It is drawn as a turn from the fit's, along the circle's tangent.
        tangent = centre[:, [K, H], None] * [[-1], [1]] / shape.centre
        width = np.linalg.norm(root[:, :2, :2].swapaxes(1, 2) @ tangent, axis=1) / shape.centre
        bounds = np.tile(_TURN.edges, (len(centre), 1))
        turns, weight = _draw_one(_TURN, bounds, 0 * weight, width / (2 * np.pi), 0, shares[0])
        omega = np.arctan2(centre[:, K], centre[:, H])[:, None] + 2 * np.pi * turns
        orbits[..., H], orbits[..., K] = shape.centre * np.cos(omega), shape.centre * np.sin(omega)
    elif not prior.circular:
        orbits[..., H : K + 1], offered = _draw_shape(
            prior, centre, root[:, :2, :2], count, shares[0]
        )

    def expected(place: int) -> Array:
        """The mean (T, S) of an element, given those that are drawn before it."""
        slopes = np.linalg.solve(covariance[:, :place, :place], covariance[:, :place, place, None])
        moved = (orbits - centre[:, None])[..., _ORDER[:place]]
        return centre[:, None, _ORDER[place]] + (moved @ slopes)[..., 0]

    if prior.frequency is not None:
        drawn = _draw_one(prior.frequency, windows, expected(2), root[:, 2:3, 2], 2, shares[1])
        orbits[..., FREQUENCY], weight = drawn[0], weight * drawn[1]
    if not shape.fixed:
        wanted = _shape_density(shape, orbits[..., H : K + 1], prior.room(orbits[..., FREQUENCY]))
        weight = weight * wanted / (offered + 1e-300)
    if prior.free[PHASE]:
        phase, mean = prior.transit_time or _TURN, expected(3)
        zero = mean * (prior.transit_time is None)  # a free phase has one turn about its mean
        bounds = np.tile(phase.edges[[0, -1]], (len(centre), 1))
        drawn = _draw_one(phase, bounds, mean - zero, root[:, 3:, 3], 3, shares[2])
        orbits[..., PHASE], weight = zero + drawn[0], weight * drawn[1]
    return orbits, weight


def _log_terms(
    time: Array, residuals: Residuals, prior: OrbitPrior, orbits: Array, weight: Array
) -> Array:
    """Each orbit's term (T, S) of the integral. Sets the orbits' amplitudes to their best."""
    along, norm = np.empty((2, *weight.shape))
    for block in blocks(len(orbits), max(_ENTRIES // (weight.shape[1] * len(time)), 8)):
        own = residuals.take(block)
        seen = own.seen(kepler.unit_velocities(time, prior.elements(orbits[block])))
        along[block], norm[block] = (seen @ own.series[..., None])[..., 0], np.vecdot(seen, seen)
    orbits[..., AMPLITUDE] = along / (norm + 1e-200)
    with np.errstate(divide="ignore"):  # an orbit outside the priors has no weight
        return np.log(weight / weight.shape[1]) + prior.over_amplitude(along, norm)


def over_the_prior(
    time: Array, residuals: Residuals, prior: OrbitPrior, windows: Array, count: int
) -> tuple[Array, Array]:
    """From draws of the priors alone: the log integral (T,), and the best draw (T, 5)."""
    centre = np.zeros((len(windows), ELEMENTS))
    centre[:, FREQUENCY], centre[:, H] = windows.mean(axis=1), prior.eccentricity.centre
    centre[:, PHASE] = (prior.transit_time or _TURN).centre
    unit = np.tile(np.eye(4), (len(windows), 1, 1))
    orbits, weight = _sample(prior, centre, unit, windows, count, (1.0, 1.0, 1.0))
    terms = _log_terms(time, residuals, prior, orbits, weight)
    return special.logsumexp(terms, axis=1), orbits[np.arange(len(orbits)), terms.argmax(axis=1)]


def log_integral(
    time: Array, residuals: Residuals, prior: OrbitPrior, fit: OrbitFit, windows: Array, count: int
) -> Array:
    """``log int p(orbit) exp(gain(orbit))`` (T,) over the frequencies in ``windows`` (T, 2).

    The gain is half the drop in chi-square. ``fit`` holds one orbit for each series, at its best,
    and ``count`` orbits are drawn around it.
    """
    scale = 1 / np.sqrt(np.einsum("tii->ti", fit.information))
    scale = scale[:, None] * scale[..., None]
    covariance = (np.linalg.inv(fit.information * scale) * scale)[:, _ORDER][:, :, _ORDER]
    count = count if prior.free[:AMPLITUDE].any() else 1
    orbits, weight = _sample(prior, fit.orbits[:, 0], covariance, windows, count, _FROM_PRIOR)
    return special.logsumexp(_log_terms(time, residuals, prior, orbits, weight), axis=1)
