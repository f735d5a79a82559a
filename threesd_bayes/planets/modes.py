"""Every mode of one planet's posterior, as a mixture from which a sampler draws its leaps.

The noise is held at its fit, and the other planets are linear terms, so a trial orbit is cheap.

1. Periods. `rival_periods` shows which frequencies could take the planet's place.
2. Modes. Orbits are fitted from random starts at each peak there, and again from many more around
   the fits that have weight. Each distinct fit gives a component, as wide as its curvature says.
3. Shapes. Importance sampling then refits the components (Cappe et al. 2008, Stat. Comput. 18,
   447), and adds one wherever the mixture is too thin (Raftery & Bao 2010, Biometrics 66, 1162).

The mixture only proposes. The sampler accepts by the exact posterior, which so sets the weights.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import logsumexp, softmax

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.fit.least_squares import LinearFit, project
from threesd_bayes.core.kernels.trig import TrigTable
from threesd_bayes.core.mcmc.importance import effective_draws, evaluated, systematic
from threesd_bayes.core.mcmc.mixture import Mixture
from threesd_bayes.core.mcmc.proposal import wrapped
from threesd_bayes.planets.aliases import NEGLIGIBLE, rival_periods
from threesd_bayes.planets.kepler import AMPLITUDE, ELEMENTS, FREQUENCY, PHASE, H, K
from threesd_bayes.planets.orbit_fit import Residuals, fit_orbits
from threesd_bayes.planets.posterior import OrbitSpace

_CELLS_PER_PEAK = 5
"""Of the periodogram, in one cycle over the span."""
MOST_PEAKS = 1000
"""That are fitted. Two campaigns of a month, thirty years apart, leave a few hundred."""
_TRIALS, _STARTS_PER_PEAK, _FURTHER_STARTS, _STEPS = 64, 2, 96, 25
"""A fit starts from the best of so many random orbits, and takes at most so many steps."""
_MOST_ECCENTRIC_TRIAL = 0.9
"""Beyond it, a random orbit's periastron seldom meets an epoch. A fit can still go further."""
_CLOUD = 32
"""Draws that carry a fit's errors over to the sampler's coordinates, and that weigh a mode."""
_DRAWS, _DRAWS_PER_COMPONENT, _ROUNDS, _ENOUGH = 2000, 20, (3, 8), 0.5
"""Of importance sampling: a round's size, the fewest and most rounds, and the effective share of
its draws at which the mixture is good enough."""
_ADDED, BROAD_SHARE = 6, 0.04
"""The components that a round adds, and the share of one that is as wide as the priors."""
_ENTRIES = 2**20
"""The most velocities, or offsets from components, that are held at once."""


@dataclass(frozen=True, eq=False)
class CyclicMixture(Mixture):
    """A `Mixture` whose components end half a turn from their centres in each of some angles."""

    angles: Array = field(kw_only=True)
    """(D,)"""

    def offsets(self, points: Array) -> Array:
        """(K, M, D): of points (M, D) from each centre."""
        offsets = points - self.centres[:, None]
        offsets[..., self.angles] -= 2 * np.pi * np.rint(offsets[..., self.angles] / (2 * np.pi))
        return offsets

    def _squares(self, points: Array) -> Array:
        parts = blocks(len(points), max(_ENTRIES // self.centres.size, 1))
        units = (self.offsets(points[i]) @ self._whitening[0] for i in parts)
        return np.hstack([np.einsum("kmd,kmd->km", x, x) for x in units])

    def proposed(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points (count, D), and whether each lies within its component's half turn."""
        which = rng.choice(len(self.shares), count, p=self.shares)
        offsets = (self.roots[which] @ self.units(count, rng)[..., None])[..., 0]
        return self.centres[which] + offsets, (np.abs(offsets[:, self.angles]) <= np.pi).all(axis=1)

    def take(self, index: Array) -> Self:
        """Some of the components."""
        shares = self.shares[index] / self.shares[index].sum()
        return replace(self, shares=shares, centres=self.centres[index], roots=self.roots[index])

    def beside(self, other: Mixture, share: float) -> Self:
        """With the components of ``other`` too, which get this share."""
        both = self.mixed(other, share)
        return replace(self, shares=both.shares, centres=both.centres, roots=both.roots)

    def refitted(self, points: Array, weights: Array) -> Self:
        """After one step of expectation-maximization, on points (M, D) whose weights sum to 1.

        Each component leans on what it was, so one with few points keeps its shape.
        """
        own = weights * softmax(self._terms(self._squares(points)), axis=0) + 1e-150
        shares, size = own.sum(axis=1), points.shape[1]
        own /= shares[:, None]
        effective = np.minimum(1 / np.vecdot(own, own), shares * len(points))
        trust = (effective / (effective + 2 * size))[:, None]
        shifts, scatter = np.zeros(self.centres.shape), np.zeros(self.roots.shape)
        for i in blocks(len(points), max(_ENTRIES // self.centres.size, 1)):
            offsets = self.offsets(points[i])
            weighted = own[:, i, None] * offsets
            shifts += trust * weighted.sum(axis=1)
            scatter += weighted.swapaxes(1, 2) @ offsets
        before = self.roots @ self.roots.swapaxes(1, 2)
        moments = (
            before + trust[..., None] * (scatter - before) - shifts[..., None] * shifts[:, None]
        )
        shares = 0.9 * shares / shares.sum() + 0.1 * self.shares  # none is lost in one round
        return replace(self, shares=shares, centres=self.centres + shifts, roots=_roots(moments))


def _roots(covariances: Array) -> Array:
    """Cholesky factors, of matrices that rounding may have left singular."""
    return np.linalg.cholesky(covariances * (1 + 1e-9 * np.eye(covariances.shape[1])))


class Modes(NamedTuple):
    """What `Conditional.modes` found."""

    space: OrbitSpace
    """With only the windows that hold a mode."""
    mixture: CyclicMixture | None
    """None if every element is fixed."""
    sample: Array
    """(S, D): rough draws of the posterior."""
    broad: Array
    """(S, D): draws as wide as the priors."""
    error: Array
    """(D,): the standard errors within the weightiest mode."""


@dataclass(frozen=True, eq=False)
class Conditional:
    """One planet's posterior while the noise is held, and the other planets are linear terms."""

    space: OrbitSpace
    """Its noise holds the velocities less the other planets."""
    others: Array
    """(P, N): an orthonormal basis of the changes that those can make, as the noise sees them."""
    best: Array
    """(5,): the orbit that has been fitted so far."""

    def _clear(self, seen: Array) -> Array:
        """Whitened series (M, N), without what the other planets can take up."""
        return project(self.others[None], seen)[1]

    @cached_property
    def residuals(self) -> Residuals:
        """What the planet has to explain."""
        noise = self.space.noise
        basis = np.concatenate([noise.basis, self.others[None]], axis=1)
        return replace(noise, basis=basis, series=self._clear(noise.series))

    @cached_property
    def span(self) -> float:
        """Of the epochs, in days."""
        return float(np.ptp(self.space.time))

    def _misfit(self, seen: Array) -> Array:
        left = self.residuals.series - self._clear(seen)
        return np.vecdot(left, left)

    @cached_property
    def _scale(self) -> tuple[int, float]:
        """The degrees of freedom, and by how much the best chi-square falls short of them."""
        freedom = max(len(self.space.time) - self.residuals.basis.shape[1], 1)
        (least,) = self._misfit(self.best[AMPLITUDE] * self.space.shapes(self.best[None])[1])
        return freedom, max(freedom - least, 1e-9)

    def _log_likelihood(self, chi_square: Array) -> Array:
        """With the scale of the noise free, since a jitter would grow beside a poorer orbit."""
        freedom, shortfall = self._scale
        return -freedom / 2 * np.log(chi_square.clip(0) + shortfall)

    def _in_blocks(self, count: int, each: int = 1) -> list[Array]:
        return list(blocks(count, max(_ENTRIES // (each * len(self.space.time)), 1)))

    def log_density(self, points: Array) -> Array:
        """(M,), up to a constant, at points (M, D)."""

        def density(points: Array) -> Array:
            decoded = self.space.at(points)
            return decoded.log_prior + self._log_likelihood(self._misfit(decoded.seen))

        return np.concatenate([evaluated(density, points[i]) for i in self._in_blocks(len(points))])

    def periods(
        self, fit: LinearFit, peak: Array, searched: Array | None, neighbours: Array
    ) -> tuple[Array, Array]:
        """Step 1: windows (W, 2) inside the space's one, and the frequencies of their peaks.

        ``fit`` is that of the noise. With ``searched`` frequencies (F,), the windows hold the
        planet's own ``peak`` (2,) and its aliases among those; with None, all the range. They keep
        clear of the frequencies of its ``neighbours``, since two orbits on one peak could cancel.
        The peaks come in order of height.
        """
        space, own, width = self.space, self.best[FREQUENCY], 1 / self.span
        if not space.free[FREQUENCY]:
            return space.windows, np.array([own])
        count = int(np.ptp(space.windows) / width * _CELLS_PER_PEAK) + 2
        edges = np.linspace(space.windows.min(), space.windows.max(), count + 1)
        grid, series = (edges[1:] + edges[:-1]) / 2, self.residuals.series
        innovations = series[None] * self.residuals.deviation
        fit = replace(fit, basis=self.residuals.basis, innovations=innovations)
        prior, inside = space.log_period_prior(grid) - np.log(grid), np.ones(count, dtype=bool)
        shape, on_peak = None, (peak[0] <= edges[1:]) & (edges[:-1] <= peak[1])
        if searched is not None:
            near = np.searchsorted(np.sort(searched), [grid - width / 2, grid + width / 2])
            prior = np.where(on_peak | (near[0] < near[1]), prior, -np.inf)
            shape = space.shapes(self.best[None])[0][0]
        likely, tops = rival_periods(fit, TrigTable(space.time, grid), prior, own, shape)
        if searched is not None:
            inside = on_peak | binary_dilation(likely, iterations=_CELLS_PER_PEAK)
        for other in neighbours:
            inside &= np.abs(grid - other) >= np.minimum(np.abs(grid - own), width)
        inside[np.abs(grid - own).argmin()] = True
        windows = edges[np.flatnonzero(np.diff(inside, prepend=False, append=False))].reshape(-1, 2)
        return windows, np.append(own, grid[tops[inside[tops]]])

    def _random_orbits(self, frequency: Array, rng: np.random.Generator) -> Array:
        """Orbits (M, 5) of any phase and shape that the priors allow, at frequencies (M,)."""
        prior, orbits = self.space.prior, rng.random((len(frequency), ELEMENTS))
        if prior.transit_time is not None:
            orbits[:, PHASE] = prior.transit_time.quantile(orbits[:, PHASE])
        # Half ignore the prior's taste for round orbits, which good data overrule.
        e = np.where(
            np.arange(len(orbits)) < len(orbits) / 2,
            _MOST_ECCENTRIC_TRIAL * orbits[:, H],
            prior.eccentricity.quantile(orbits[:, H]),
        )
        pair = rng.permutation(e) * np.exp(2j * np.pi * orbits[:, K])
        orbits[:, FREQUENCY], orbits[:, H], orbits[:, K] = frequency, pair.real, pair.imag
        return prior.confined(orbits, self.space.window_of(frequency))

    def starts(self, frequency: Array, reach: float, rng: np.random.Generator) -> Array:
        """Orbits (R, 5): each the best of some random ones within ``reach`` of a frequency (R,)."""
        found = []
        for block in self._in_blocks(len(frequency), _TRIALS):
            centre = frequency[block].repeat(_TRIALS)
            low, high = np.clip([centre - reach, centre + reach], *self.space.window_of(centre).T)
            trials = self._random_orbits(rng.uniform(low, high), rng)
            seen = self._clear(self.space.shapes(trials)[1])
            along, norm = seen @ self.residuals.series[0], np.vecdot(seen, seen) + 1e-300
            sizes = (along / norm).clip(*self.space.prior.amplitude.edges[[0, -1]])
            trials[:, AMPLITUDE] = sizes
            best = (sizes * (2 * along - sizes * norm)).reshape(-1, _TRIALS).argmax(axis=1)
            found.append(trials[_TRIALS * np.arange(len(best)) + best])
        return np.concatenate(found)

    def fitted(self, starts: Array, steps: int = _STEPS) -> tuple[Array, Array, Array]:
        """Orbits (R, 5) fitted from as many, their information (R, 5, 5) and their loss (R,)."""
        space, fits = self.space, []
        for block in self._in_blocks(len(starts), ELEMENTS):
            own, windows = starts[block, None], space.window_of(starts[block, FREQUENCY])[:, None]
            residuals = self.residuals.take(np.zeros(len(own), dtype=int))
            fit = fit_orbits(space.time, residuals, space.prior, own, windows, steps)
            fits.append((fit.orbits[:, 0], fit.information, fit.loss))
        orbits, information, loss = map(np.concatenate, zip(*fits, strict=True))
        return orbits, information, loss

    def _distinct(self, orbits: Array, information: Array, loss: Array) -> Array:
        """The indices of the fits that may have weight, less any within 2 sigma of a better one."""
        height = self._log_likelihood(2 * loss)
        left, kept = np.argsort(loss), []
        left = left[height[left] > height.max() - NEGLIGIBLE]
        while len(left):
            kept.append(first := left[0])
            offsets = orbits[left] - orbits[first]
            if self.space.prior.transit_time is None:
                offsets[:, PHASE] -= np.rint(offsets[:, PHASE])
            left = left[np.vecdot(offsets @ information[first], offsets) > 4]
        return np.array(kept)

    def _components(
        self, orbits: Array, information: Array, rng: np.random.Generator
    ) -> CyclicMixture:
        """One for each orbit (K, 5), with the moments that its errors have as coordinates."""
        space, count = self.space, len(orbits)
        normals = np.linalg.qr(rng.standard_normal((_CLOUD // 2, ELEMENTS)))[0]
        normals = np.vstack([normals, -normals]) * np.sqrt(_CLOUD / 2)  # of exact mean and variance
        scale = np.diagonal(information, axis1=1, axis2=2)[..., None] ** -0.5
        root = _roots(information * scale * scale.swapaxes(1, 2))
        steps = (np.linalg.solve(root.swapaxes(1, 2), normals.T) * scale).swapaxes(1, 2)
        cloud = np.concatenate([orbits[:, None], orbits[:, None] + steps], axis=1)
        cloud = space.prior.confined(cloud, space.window_of(orbits[:, FREQUENCY])[:, None])
        flat = cloud.reshape(-1, ELEMENTS)
        points = np.concatenate([space.points(flat[i]) for i in self._in_blocks(len(flat))])
        points = points.reshape(count, _CLOUD + 1, -1)
        points = wrapped(points[:, 1:], space.angles, points[:, :1])
        offsets = points - (centres := points.mean(axis=1))[:, None]
        moments = offsets.swapaxes(1, 2) @ offsets / _CLOUD + 1e-24 * np.eye(centres.shape[1])
        shares = np.full(count, 1 / count)
        return CyclicMixture(shares, centres, _roots(moments), angles=space.angles)

    def _weighed(self, mixture: CyclicMixture, rng: np.random.Generator) -> Array:
        """The logarithm (K,) of the posterior's integral around each component, roughly."""
        units = mixture.units(_CLOUD, rng)
        points = mixture.centres[:, None] + units @ mixture.roots.swapaxes(1, 2)
        logs = self.log_density(points.reshape(-1, units.shape[1])).reshape(-1, _CLOUD)
        logs -= Mixture.around(0 * units[0], 1 + 0 * units[0]).log_density(units)
        return logsumexp(logs, axis=1) + np.linalg.slogdet(mixture.roots)[1]

    def _broad(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D) across the priors. K is near the fit's, as the data always bound it."""
        space, (low, high) = self.space, np.log(self.space.window_of(self.best[:1])[0])
        orbits = self._random_orbits(np.exp(rng.uniform(low, high, count)), rng)
        signal_to_noise = self.best[AMPLITUDE] * space.shapes(self.best[None])[2]
        sizes = rng.uniform(0, 2 * signal_to_noise + 3, count) / space.shapes(orbits)[2]
        orbits[:, AMPLITUDE] = sizes
        return space.points(orbits)

    def modes(self, peaks: Array, count: int, rng: np.random.Generator) -> Modes:
        """Steps 2 and 3, from the frequencies of some ``peaks``, with samples of ``count``."""
        if not self.space.free.any():
            return Modes(self.space, None, np.empty((count, 0)), np.empty((count, 0)), np.empty(0))
        around, fits = peaks.repeat(_STARTS_PER_PEAK), self.fitted(self.best[None])
        for _ in range(2):
            more = self.fitted(self.starts(around, 0.5 / self.span, rng))
            orbits, information, loss = map(np.concatenate, zip(fits, more, strict=True))
            kept = self._distinct(orbits, information, loss)
            fits = orbits[kept], information[kept], loss[kept]
            mixture = self._components(*fits[:2], rng)
            logs = np.maximum(self._weighed(mixture, rng), -1e300)
            # By the root of its weight, a minor mode too is searched for a better one beside it.
            around = fits[0][systematic(softmax(logs / 2), _FURTHER_STARTS, rng), FREQUENCY]
        error = np.linalg.norm(mixture.roots[logs.argmax()], axis=1)
        weighty = np.flatnonzero(logs >= logs.max() - NEGLIGIBLE)
        mixture = replace(mixture, shares=softmax(logs / 2)).take(weighty)
        held = np.append(self.best[FREQUENCY], fits[0][weighty, FREQUENCY])
        space = replace(self.space, windows=np.unique(self.space.window_of(held), axis=0))
        broad = self._broad(count, rng)
        wide = Mixture.around(broad.mean(axis=0), broad.std(axis=0))
        mixture, sample = replace(self, space=space)._shaped(mixture, wide, count, rng)
        return Modes(space, mixture, sample, broad, error)

    def _shaped(
        self, mixture: CyclicMixture, wide: Mixture, count: int, rng: np.random.Generator
    ) -> tuple[CyclicMixture, Array]:
        """Step 3: the refitted mixture with the ``wide`` one beside it, and ``count`` draws."""
        mixture = mixture.beside(wide, BROAD_SHARE)
        size = _DRAWS + _DRAWS_PER_COMPONENT * len(mixture.shares)
        for rounds in range(1, _ROUNDS[1] + 1):
            points, valid = mixture.proposed(size, rng)
            logs = self.log_density(points := points[valid]) - mixture.log_density(points)
            # No point may outweigh sqrt(size) average ones (Ionides 2008, JCGS 17, 295).
            weights = np.minimum(raw := softmax(logs), size**-0.5)
            weights /= weights.sum()
            mixture = mixture.refitted(points, weights)
            if rounds >= _ROUNDS[0] and effective_draws(raw) > _ENOUGH * size:
                break
            thin = np.argsort(-raw)[:_ADDED]
            thin = thin[raw[thin] > 0]
            added = self._components(*self.fitted(self.space.at(points[thin]).orbits, 0)[:2], rng)
            mixture = mixture.beside(added, min(weights[thin].sum(), 0.5))
        return mixture.beside(wide, BROAD_SHARE), points[systematic(weights, count, rng)]
