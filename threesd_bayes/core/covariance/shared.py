"""Several series that see one process G as ``a G + b dG/dt``, each beside a noise of its own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.kernels import multiseries

_UNSEEN = 1e9
"""The white variance of a point that is only predicted, where G and its rate have a variance of 1.
Its say and the rounding error of its variance are then both far below 1e-5."""


@dataclass(frozen=True, eq=False)
class SharedProcess:
    """R covariances of M points of S series. Every operation is linear in M.

    G is a sum of K damped oscillators, each of which has a derivative::

        k(lag) = variance exp(-c lag) (cos(d lag) + c sin(d lag) / d)

    Each series adds white noise, and a walk with the kernel ``variance exp(-c lag)``.
    """

    time: Array
    """(M,), in order."""
    series: Array
    """(M,): the series of each point, from 0."""
    white: Array
    """(R, M): variances."""
    oscillators: Array
    """(R, K, 3): the variance, c and d of each."""
    loadings: Array
    """(R, S, 2): each series' a and b, for one standard deviation of G and of dG/dt."""
    walks: Array
    """(R, W, 2): the variance and c of the walks of the first W series."""

    @property
    def deviations(self) -> Array:
        """(R, 2): the standard deviations of G, and of dG/dt per day."""
        variance, c, d = np.moveaxis(self.oscillators, 2, 0)
        return np.sqrt([variance.sum(axis=1), (variance * (c**2 + d**2)).sum(axis=1)]).T

    def _noise(self) -> tuple[Array, ...]:
        """As the kernel takes it. An oscillator's two states are G and ``dG/dt + c G``."""
        (batch, count, _), own = self.oscillators.shape, np.arange(self.walks.shape[1])
        variance, c, d = np.moveaxis(self.oscillators[:, None], 3, 0)
        a, b = np.moveaxis((self.loadings / self.deviations[:, None])[:, :, None], 3, 0)
        terms = np.zeros((batch, count + len(own), 4))
        terms[:, :count, 2], terms[:, :count, 3] = c[:, 0], d[:, 0] ** 2
        terms[:, count:, 2] = self.walks[..., 1]
        reads, writes = np.zeros((2, batch, a.shape[1], terms.shape[1], 2))
        reads[:, :, :count, 0], reads[:, :, :count, 1] = a - b * c, b
        writes[:, :, :count, 0] = variance * a
        writes[:, :, :count, 1] = variance * (a * c + b * (c**2 + d**2))
        reads[:, own, count + own, 0], writes[:, own, count + own, 0] = 1, self.walks[..., 0]
        flat = (x.reshape(batch, a.shape[1], -1) for x in (reads, writes))
        return packed(self.white[:, None]), terms, *flat

    def _apply(self, columns: Array, solve: bool) -> tuple[Array, Array]:
        epochs, epoch = np.unique(self.time, return_inverse=True)
        points = np.diff(epochs, prepend=epochs[0]), epoch, np.array(self.series, np.intp)
        variance, out = (np.empty((len(self.white), n, len(epoch))) for n in (1, len(columns)))
        multiseries.innovations(points, self._noise(), packed(columns), solve, (variance, out))
        return out, variance[:, 0]

    def whiten(self, columns: Array) -> tuple[Array, Array]:
        """``L^-1 y`` (R, C, M) of columns y (C, M), and the squared diagonal (R, M) of L."""
        errors, variance = self._apply(columns, False)
        return errors / np.sqrt(variance)[:, None], variance

    def log_likelihood(self, values: Array) -> Array:
        """(R,): the log density of values (M,) with a mean of zero."""
        errors, variance = self._apply(values[None], False)
        return -(errors[:, 0] ** 2 / variance + np.log(2 * np.pi * variance)).sum(axis=1) / 2

    def smoothed(self, values: Array) -> Array:
        """(R, M): the mean of what is not white in values y (M,), ``y - white C^-1 y``."""
        return values - self.white * self._apply(values[None], True)[0][:, 0]

    def _with_points(self, time: Array) -> tuple[Self, Array]:
        """With unseen points of G and of dG/dt at some times (T,), and the order of all points."""
        batch, count, _ = self.loadings.shape
        times = np.concatenate([self.time, time, time])
        order = np.argsort(times, kind="stable")
        series = np.concatenate([self.series, count + np.arange(2).repeat(len(time))])
        white = np.hstack([self.white, np.full((batch, 2 * len(time)), _UNSEEN)])
        loadings = np.hstack([self.loadings, np.broadcast_to(np.eye(2), (batch, 2, 2))])
        more = {"time": times[order], "series": series[order], "white": white[:, order]}
        return replace(self, loadings=loadings, **more), order

    def predict(self, values: Array, time: Array) -> Array:
        """The means (R, 2, T) of G and of dG/dt at some times (T,), given the values (M,).

        Each is in units of its standard deviation.
        """
        whole, order = self._with_points(time)
        padded = np.concatenate([values, np.zeros(2 * len(time))])
        means = whole.smoothed(padded[order])[:, np.argsort(order)[len(values) :]]
        return means.reshape(len(means), 2, len(time))

    def unexplained(self, time: Array) -> Array:
        """The shares (R, 2, T) of the variances of G and of dG/dt that the points leave unknown.

        At any point that variance is ``white - white^2 C^-1``. The cost grows as T times M.
        """
        whole, order = self._with_points(time)
        places = np.argsort(order)[len(self.time) :]
        columns = 1.0 * (places[:, None] == np.arange(len(order)))
        precision = whole._apply(columns, True)[0][:, np.arange(len(places)), places]
        return _UNSEEN * (1 - _UNSEEN * precision).reshape(len(precision), 2, len(time))
