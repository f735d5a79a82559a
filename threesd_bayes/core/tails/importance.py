"""Importance sampling of "the maximum exceeds t", as a union of one event per frequency.

With the covariance known, the power at a frequency depends on the innovations only through their
projection on a plane, so each event has a known probability. Pick an event in proportion to it,
draw a series in that event, and count the S frequencies above t: the mean of (sum of the
probabilities) / S is unbiased (Owen, Maximov & Chertkov 2019, Electron. J. Stat. 13, 231).
If the covariance's scale is fitted, the same holds with the innovations on a sphere.
"""

from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit, project
from threesd_bayes.core.kernels.trig import Tile, TrigTable
from threesd_bayes.core.periodogram.power import Quadratic, fastest_tiles, tiles_of_power

_BATCH = 250  # series whose periodograms are taken at once
_QUADRATURE = 32  # midpoints for the integral over the angle, which is smooth and periodic
_STRATA = 256  # of the angle, among which one is drawn
_NUDGE = 1e-9  # relative; it turns a lost axis into a random one, and moves no other


class ImportanceSampler:
    """The exceedances of a standardized periodogram of Gaussian noise, off a linear nuisance."""

    def __init__(
        self,
        kind: Quadratic,
        solver: LeastSquares,
        waves: TrigTable,
        searched: Array,
        standardize: bool,
        spherical: bool,
    ) -> None:
        self.kind, self.solver, self.waves = kind, solver, waves
        self.searched, self.standardize, self.spherical = searched, standardize, spherical
        self.size = len(waves.time)
        self.freedom = self.size - int(solver.basis[0].any(axis=1).sum())
        self._sphere = self.size - int(solver.integrated[0])  # chi-square at the fitted scale
        self._fit = solver(np.zeros((1, 1, self.size)))

    def _divisor(self, tile: Tile) -> Array:
        return self.kind.expected(self._fit, tile)[0] if self.standardize else np.ones(1)

    def log_survival(self, radius: Array) -> Array:
        """The log probability that the squared projection on a plane exceeds ``radius``."""
        if not self.spherical:
            return -radius / 2
        with np.errstate(divide="ignore"):  # no projection is longer than the series
            return (self.freedom - 2) / 2 * np.log1p(-np.minimum(radius / self._sphere, 1))

    def _over_angle(self, eigenvalues: Array, level: float, nodes: Array) -> tuple[Array, Array]:
        """Squared sines (K, J) of angles in the plane, and log probabilities per unit of node.

        Nodes in (0, 1) are crowded toward the major axis, where a high level is reached.
        """
        high, low = eigenvalues[:, :, None]
        radius = level / high
        slope = radius / 2
        if self.spherical:
            slope = (self.freedom - 2) / 2 * radius / np.maximum(self._sphere - radius, 1e-12)
        squeeze = 1 / (1 + slope * (1 - low / high))
        cos2, sin2 = np.cos(nodes * np.pi / 2) ** 2, np.sin(nodes * np.pi / 2) ** 2
        norm = cos2 + squeeze * sin2
        sine = squeeze * sin2 / norm
        log_density = self.log_survival(level / (high - (high - low) * sine))
        return sine, log_density + np.log(np.sqrt(squeeze) / norm)

    def ranks(self) -> Array:
        """(F,): 2 where the nuisance leaves a sine and a cosine; 0 where nothing is searched."""
        eigenvalues = np.hstack(
            [
                self.kind.eigenvalues(self._fit, t)
                for _, t in fastest_tiles(self._fit, self.waves, 0)
            ]
        )
        return (eigenvalues > 0).sum(axis=0) * self.searched

    def log_probabilities(self, level: float) -> Array:
        """The log probability (F,) that each frequency's standardized power exceeds a level."""
        out, nodes = (
            np.full(len(self.searched), -np.inf),
            (np.arange(_QUADRATURE) + 0.5) / _QUADRATURE,
        )
        for place, tile in fastest_tiles(self._fit, self.waves, 0):
            eigenvalues = self.kind.eigenvalues(self._fit, tile) / self._divisor(tile)
            live = self.searched[place] & (eigenvalues[0] > 0)
            even = live & (eigenvalues[0] == eigenvalues[1])
            out[place][even] = self.log_survival(level / eigenvalues[0, even])
            if (uneven := live & ~even).any():
                density = self._over_angle(eigenvalues[:, uneven], level, nodes)[1]
                out[place][uneven] = logsumexp(density, axis=1) - np.log(len(nodes))
        return out

    def planes(self, index: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """At some frequencies: the eigenvalues (2, R), and their orthonormal axes (R, 2, N)."""
        tile = Tile(self.waves.time, self.waves.frequency[index])
        waves = tile.table.transpose(2, 1, 0).reshape(1, -1, self.size)
        vectors = self.kind.directions(self._fit, waves).reshape(len(index), 2, self.size)
        # Where a sine or cosine is lost, any direction among the residuals completes the plane.
        spare = self._innovations(2 * len(index), rng).reshape(vectors.shape)
        nudged = vectors + _NUDGE * np.abs(vectors).max(axis=(1, 2), keepdims=True) * spare
        axes = np.linalg.qr(nudged.transpose(0, 2, 1))[0].transpose(0, 2, 1)
        form = (self.kind.form(self._fit, tile)[0] / self._divisor(tile))[[0, 1, 1, 2]]
        inside = vectors @ axes.transpose(0, 2, 1)
        values, turn = np.linalg.eigh(inside.transpose(0, 2, 1) @ form.T.reshape(-1, 2, 2) @ inside)
        return np.maximum(values[:, ::-1].T, 0), turn[:, :, ::-1].transpose(0, 2, 1) @ axes

    def _innovations(self, count: int, rng: np.random.Generator) -> Array:
        return project(self.solver.basis, rng.standard_normal((1, count, self.size)))[1][0]

    def noise(
        self, axes: Array, sine: Array, log_survival: Array, rng: np.random.Generator
    ) -> Array:
        """Series (R, N) whose projection has this squared sine and this log tail probability."""
        count = len(axes)
        toward = np.sqrt([1 - sine, sine]).T * rng.choice([-1.0, 1.0], (count, 2))
        peak = (toward[:, None] @ axes)[:, 0]
        rest = project(axes, self._innovations(count, rng)[:, None])[1][:, 0]
        if self.spherical:
            left = np.exp(2 * log_survival / (self.freedom - 2))[:, None]
            rest *= np.sqrt(left) / np.linalg.norm(rest, axis=1, keepdims=True)
            innovations = (rest + np.sqrt(1 - left) * peak) * np.sqrt(
                rng.chisquare(self.freedom, (count, 1))
            )
        else:
            innovations = rest + np.sqrt(-2 * log_survival)[:, None] * peak
        return self.solver.covariance.color(innovations[None])[0]

    def _in_event(self, index: Array, level: float, rng: np.random.Generator) -> Array:
        eigenvalues, axes = self.planes(index, rng)
        nodes = (np.arange(_STRATA) + rng.random((len(index), 1))) / _STRATA
        sines, log_density = self._over_angle(eigenvalues, level, nodes)
        chosen = (log_density + rng.gumbel(size=nodes.shape)).argmax(axis=1)
        sine = sines[np.arange(len(index)), chosen]
        edge = self.log_survival(level / (eigenvalues[0] * (1 - sine) + eigenvalues[1] * sine))
        return self.noise(axes, sine, edge - rng.exponential(size=len(index)), rng)

    def fit(self, series: Array) -> LinearFit:
        """Fit series (R, N) under the known covariance."""
        fit = self.solver(series[:, None], (0, np.inf))
        return fit if self.spherical else replace(fit, scale=np.ones(len(fit)))

    def log_weights(self, level: float, count: int, rng: np.random.Generator) -> Array:
        """Logarithms (count,) of unbiased estimates of the probability of the union."""
        log_each = self.log_probabilities(level)
        if not np.isfinite(log_each).any():
            return np.full(count, -np.inf)
        log_total = logsumexp(log_each)
        index = rng.choice(len(log_each), count, p=np.exp(log_each - log_total))
        above = []
        for part in np.array_split(index, -(-count // _BATCH)):
            fit = self.fit(self._in_event(part, level, rng))
            tiles = tiles_of_power(self.kind, fit, self.waves, None, self.standardize)
            counts = (((p >= level * e) & self.searched[at]).sum(axis=1) for at, p, e in tiles)
            above.append(np.maximum(sum(counts), 1))  # the event itself, whatever the rounding
        return log_total - np.log(np.concatenate(above))
