"""Screening of the whitened periodogram, when each series has its own noise or nuisance.

If a covariance is at most ``b`` times the reference's, its power is at most ``b`` times the
reference form of the same sums. Columns that the reference lacks take a share ``u`` of a
sinusoid's norm, and raise that bound by ``1 / (1 - u)``.
"""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.covariance import Covariance, Diagonal
from threesd_bayes.core.lanes import SINGLES
from threesd_bayes.core.linear import Fit
from threesd_bayes.core.periodograms import highest, tiles_of_power
from threesd_bayes.core.screening.reference import Reference, Screen
from threesd_bayes.core.waves import Waves

# Lanczos falls short by more than this margin with a probability under 1e-7 sqrt(N)
# (Kuczynski & Wozniakowski 1992, SIAM J. Matrix Anal. Appl. 13, 1094).
_STEPS, _MARGIN = 24, 0.13


def largest_ratio(covariance: Covariance, reference: Covariance) -> Array:
    """An upper bound (R,) of ``v' C v / v' reference v`` over all vectors v."""
    if isinstance(covariance, Diagonal):
        return (covariance.variance / reference.variance).max(axis=1)
    batch, size = covariance.variance.shape
    start = np.random.default_rng(0).standard_normal(size)
    vector, before = np.tile(start / np.linalg.norm(start), (batch, 1, 1)), np.zeros(1)
    small = np.zeros((batch, _STEPS + 1, _STEPS + 1))
    for k in range(_STEPS):
        half = covariance.color(reference.whiten(vector, transpose=True), transpose=True)
        small[:, k, k] = (half**2).sum(axis=(1, 2))
        following = reference.whiten(covariance.color(half)) - before
        following -= small[:, k, k, None, None] * vector
        length = np.linalg.norm(following, axis=2, keepdims=True)
        small[:, k + 1, k] = length[:, 0, 0]
        vector, before = following / np.where(length > 1e-10, length, np.inf), length * vector
    return np.linalg.eigvalsh(small[:, :-1, :-1])[:, -1] / (1 - _MARGIN)


@dataclass(eq=False)
class GeneralScreen(Screen):
    """The first ``fixed`` nuisance columns are the same for every series."""

    fixed: int
    _wasted: int = 0

    def __call__(self, fit: Fit) -> tuple[Array, Array]:
        """The maximum (R,) and its index in the grid."""
        found = []
        for start in range(0, len(fit), SINGLES):
            group = fit.take(slice(start, start + SINGLES))
            reference = self._nearest(group)
            ratios = np.broadcast_to(
                largest_ratio(group.covariance, reference.fit.covariance), len(group)
            )
            for r, bounds in enumerate(zip(*self._bounds(group, reference, ratios), strict=True)):
                value, index, tried = self._maximum(group.take(slice(r, r + 1)), reference, *bounds)
                self._wasted += tried if ratios[r] > 1.2 else 0
                found.append((value, index))
        values, indices = zip(*found, strict=True)
        return np.array(values), np.array(indices)

    def _nearest(self, group: Fit) -> Reference:
        """A kept reference; or a new one, once loose bounds have cost as much as making it."""
        shapes = np.log(group.covariance.variance)
        if (kept := self.kept) and self._wasted < 2 * len(self.searched):
            known = np.log([reference.fit.covariance.variance[0] for reference in kept])
            return kept[(known - shapes.mean(axis=0)).std(axis=1).argmin()]
        self._wasted, r = 0, (shapes - shapes.mean(axis=0)).std(axis=1).argmin()
        member = group.take(slice(r, r + 1))
        return self.keep(replace(member, basis=member.basis[:, : self.fixed]))

    def _bounds(self, fit: Fit, reference: Reference, ratios: Array) -> tuple[Array, Array]:
        """For each cell, the most that the power can be, as a numerator and a denominator."""
        extra = fit.weighted_basis[:, self.fixed :]
        extra = np.broadcast_to(extra, (len(fit), *extra.shape[1:]))
        series = np.concatenate([self.kind.series(fit), extra], axis=1)
        norm = np.linalg.norm(series, axis=2, keepdims=True)
        unit = (series / np.where(norm > 0, norm, 1)).reshape(-1, series.shape[2])
        rough = self.sums.power(reference.screen, unit, self.sums.cell)
        rough = rough.reshape(*series.shape[:2], -1)
        # (sqrt(x) + t)^2 is at most 1.05 (x + 20 t^2).
        rough += 20 * self.sums.tolerance**2 * reference.reach
        rough *= (1.05 * ratios[:, None, None] * (norm * reference.stiffness) ** 2).astype(
            np.float32
        )
        return rough[:, 0], 1 - 2 * rough[:, 1:].sum(axis=1)

    def _maximum(
        self, fit: Fit, reference: Reference, power: Array, kept: Array
    ) -> tuple[float, int, int]:
        """The maximum of one series, its index, and how many frequencies a loose bound added."""
        likely = np.zeros(len(power), dtype=bool)
        likely[np.argpartition(power, -min(8, len(power)))[-8:]] = True
        first = np.union1d(self.inside(np.flatnonzero(likely))[0], reference.fragile)
        best = self._exact(fit, first) if len(first) else (0.0, 0)
        others = self.inside(np.flatnonzero((power >= np.float32(best[0]) * kept) & ~likely))[0]
        return *(max(best, self._exact(fit, others)) if len(others) else best), len(others)

    def _exact(self, fit: Fit, index: Array) -> tuple[float, int]:
        waves = Waves(self.waves.time, self.waves.frequency[index])
        tiles = tiles_of_power(self.kind, fit, waves, None, False)
        value, place = highest(tiles, self.searched[index])
        return float(value[0]), int(index[place[0]])
