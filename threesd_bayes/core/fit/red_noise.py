"""Quick fits of one series that has no model of its own, by the best of tabulated covariances."""

from dataclasses import replace
from itertools import product

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.base import Semiseparable
from threesd_bayes.core.fit.least_squares import LeastSquares, LinearFit, misfit

# The tables step by about a factor of 3, which is fine enough to rank one model against another.
_VARIANCES = (1e-6, 0.1, 0.3, 1, 3, 10, 30, 100)  # relative to the white noise
_DECAYS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 500.0)  # days
_WALKS = np.array([[(x, 0, 1 / decay, 0)] for x, decay in product(_VARIANCES, _DECAYS)])

_CYCLE = 300  # days: the timescale of a walk that stands for a magnetic cycle
# The variances of three harmonics.
_SHAPES = ((1, 0.05, 0.01), (1, 0.4, 0.1), (0.4, 1, 0.3))  # line asymmetry peaks at half the period
_SPOTS = [variance * np.array(shape) for variance in (0.1, 0.5, 2.5, 12) for shape in _SHAPES]
_POINTS = 512  # periods times epochs that are tried at once, which then stay in the cache


class RedSeries:
    """Values (N,) as linear terms (P, N), a damped random walk, and white noise.

    The white variances (N,) are known up to a factor. Other ``noises`` (S, K, 4), each of K
    celerite terms, may take the place of the walks.
    """

    def __init__(
        self,
        time: Array,
        values: Array,
        columns: Array,
        white: Array | None = None,
        noises: Array = _WALKS,
    ):
        self.time, self._values, self.columns, self._noises = time, values, columns, noises
        self._white = np.ones(len(time)) if white is None else white / np.median(white)
        self._plain = self._loss(noises)

    def _fit(self, terms: Array, extra: Array | None = None) -> LinearFit:
        columns = self.columns if extra is None else np.concatenate([self.columns, extra])
        noise = Semiseparable.of(self.time, self._white[None], terms)
        solver = LeastSquares(noise, columns[None], True, len(columns) - len(self.columns))
        fit = solver(self._values[None, None], (0, np.inf))
        return replace(fit, restriction=solver.restriction(False))

    def _loss(self, terms: Array, extra: Array | None = None) -> Array:
        return misfit(self._fit(terms, extra))

    def gain(self, extra: Array) -> float:
        """The gain in log likelihood from more linear terms (E, N), with the noise refitted."""
        return float(self._plain.min() - self._loss(self._noises, extra).min())

    def redness(self, extra: Array) -> float:
        """The gain in log likelihood from the walk over white noise, with more terms (E, N)."""
        loss = self._loss(_WALKS, extra)
        return float(loss[0] - loss.min())

    def best_fit(self) -> LinearFit:
        """Under the likeliest noise of the table."""
        return self._fit(self._noises[[self._plain.argmin()]])

    def with_terms(self, extra: Array) -> "RedSeries":
        """With more linear terms (E, N)."""
        columns = np.concatenate([self.columns, extra])
        return RedSeries(self.time, self._values, columns, self._white, self._noises)

    def with_spots(self, period: float, lifetime: float) -> "RedSeries":
        """With the harmonics of one period in its noise, as `rotation_gains` has them."""
        noises = self._spotted(np.array([period]), lifetime).reshape(-1, 4, 4)
        return RedSeries(self.time, self._values, self.columns, self._white, noises)

    def _spotted(self, periods: Array, lifetime: float) -> Array:
        """For each of K periods, the terms (K, ..., 4, 4) of a walk and three harmonics."""
        # Rotation may take over the fast part of the red noise, and leave the magnetic cycle.
        beside = [_WALKS[self._plain.argmin(), 0], *((x, 0, 1 / _CYCLE, 0) for x in (0.1, 1, 10))]
        terms = np.zeros((len(periods), len(beside), len(_SPOTS), 4, 4))
        terms[..., 0, :], terms[..., 1:, 0] = np.array(beside)[:, None], _SPOTS
        period = periods.reshape(-1, 1, 1, 1)
        terms[..., 1:, 2] = 1 / (lifetime * period)
        terms[..., 1:, 3] = (2 * np.pi * np.arange(1, 4) / period) ** 2
        return terms

    def rotation_gains(self, periods: Array, lifetime: float) -> Array:
        """The gains (K,) in log likelihood from three harmonics of each of some periods (K,) in
        days, which last ``lifetime`` rotations.
        """
        terms, gains = self._spotted(periods, lifetime), np.empty(len(periods))
        for block in blocks(len(periods), max(_POINTS // len(self.time), 1)):
            loss = self._loss(terms[block].reshape(-1, 4, 4)).reshape(len(block), -1)
            gains[block] = self._plain.min() - loss.min(axis=1)
        return gains
