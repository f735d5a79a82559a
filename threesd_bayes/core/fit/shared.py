"""The fit of one quasi-periodic process to several activity indicators."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.covariance.shared import SharedProcess
from threesd_bayes.core.fit.least_squares import orthonormalize, project
from threesd_bayes.core.fit.newton import LossDerivatives, MultiStart, minimize

# Each prior is normal: a mean and a standard deviation. The series have a variance of about 1.
_LOADING = 0.0, 1.0
_LOG_SIZE_WIDTH = 0.7  # of a harmonic's amplitude, about 1 / order
_LOG_NOISE = np.log(0.3), 1.0  # of the standard deviation of a walk, and of a jitter
_LOG_WALK_TIME = np.log(20.0), 1.5  # in days: from a night's weather to a magnetic cycle

_START_LOADING = 0.7  # half of a series' variance
_START_PERIODS = 3  # the best of a scan, since seasons give the likelihood a dip for each fringe
_SCAN_REACH, _SCAN_STEP = 2.5, 0.02  # in the prior's widths; and in the logarithm of the period
_STEP = 1e-5  # of finite differences, in the priors' widths
_BLOCK_ENTRIES = 2**18  # members times points in one evaluation, which bounds its memory


@dataclass(frozen=True, eq=False)
class Indicators:
    """M values of S series in one sequence, in order of time. Each array has shape (M,)."""

    point: Array
    """The observation to which each belongs."""
    time: Array
    series: Array
    """From 0."""
    group: Array
    """From 0. The points of a group share an offset and a jitter: one series of one instrument."""
    values: Array
    """Scaled so that each series has a variance of about 1."""
    variance: Array
    """Of their error bars; 0 where there are none."""


class SharedFit:
    """The most probable `SharedProcess` of some indicators.

    G has a variance of 1. Its oscillators are the first ``harmonics`` multiples of the rotation's
    frequency, which all decay in ``lifetime`` rotations, and one that does not ring. ``period`` in
    days and ``lifetime`` are log-normal priors: a median, and the standard deviation of the
    logarithm, which is 0 for a fixed value.
    """

    def __init__(
        self,
        indicators: Indicators,
        period: tuple[float, float],
        lifetime: tuple[float, float],
        harmonics: int,
    ) -> None:
        self.indicators, self._order = indicators, np.arange(harmonics + 1)
        self._offsets = 1.0 * (indicators.group == np.unique(indicators.group)[:, None])
        count = indicators.series.max() + 1
        priors = [
            [(math.log(period[0]), period[1]), (math.log(lifetime[0]), lifetime[1])],
            [(-math.log(max(k, 1)), _LOG_SIZE_WIDTH) for k in range(harmonics + 1)],
            [_LOADING] * 2 * count,
            [_LOG_NOISE, _LOG_WALK_TIME] * count,
            [_LOG_NOISE] * len(self._offsets),
        ]
        self._cuts = np.cumsum([len(block) for block in priors])[:-1]
        self._centre, self._width = np.concatenate(priors).T

    def process_at(self, points: Array) -> SharedProcess:
        """At points (R, D), which count each parameter in widths of its prior from its centre."""
        shape, sizes, loadings, walks, jitters = np.split(
            self._centre + self._width * points, self._cuts, axis=1
        )
        period, lifetime = np.exp(shape.T)[..., None]
        variance = np.exp(2 * sizes) / np.exp(2 * sizes).sum(axis=1, keepdims=True)
        d = 2 * np.pi * self._order / period
        c = np.where(self._order, 1, 2) / (lifetime * period)  # either falls to 0.4 in a lifetime
        loadings, walks = (x.reshape(len(points), -1, 2) for x in (loadings, walks))
        own = self.indicators
        return SharedProcess(
            own.time,
            own.series,
            own.variance + np.exp(2 * jitters)[:, own.group],
            np.stack([variance, c, d], axis=2),
            loadings,
            np.exp(walks * [2, -1]),
        )

    def _innovations(self, points: Array) -> tuple[Array, Array, Array]:
        """The losses (R,), the whitened residuals (R, M) of the offsets, and their variances."""
        columns = np.vstack([self._offsets, self.indicators.values])
        whitened, variance = self.process_at(points).whiten(columns)
        errors = project(orthonormalize(whitened[:, :-1].copy())[0], whitened[:, -1:])[1][:, 0]
        squares = (errors**2 + np.log(variance)).sum(axis=1) + (points**2).sum(axis=1)
        return np.nan_to_num(squares / 2, nan=np.inf), errors, variance

    def _derivatives(self, _members: Array, points: Array) -> LossDerivatives:
        """By finite differences of the innovations and their variances (Harvey 1989, 3.4.6)."""
        size, each = points.shape[1], []
        for point in points:
            loss, errors, variance = self._innovations(point + _STEP * np.eye(size + 1, size, -1))
            gradient, d_errors, d_log = (
                (x[1:] - x[0]) / _STEP for x in (loss, errors, np.log(variance))
            )
            slopes = np.hstack([d_errors + d_log * errors[0] / 2, d_log / np.sqrt(2)])
            each.append((loss[0], gradient, np.eye(size) + slopes @ slopes.T))
        return LossDerivatives(*map(np.array, zip(*each, strict=True)))

    def _starts(self) -> Array:
        """Each series in turn as G itself, at the periods that suit it best."""
        count, size = self.indicators.series.max() + 1, len(self._centre)
        nodes = 2 * int(np.ceil(_SCAN_REACH * self._width[0] / _SCAN_STEP)) + 1
        points = np.zeros((count, nodes, size))
        points[..., 0] = np.linspace(-1, 1, nodes) * _SCAN_REACH * (nodes > 1)
        points[np.arange(count), :, self._cuts[1] + 2 * np.arange(count)] = _START_LOADING
        flat, most = points.reshape(-1, size), max(_BLOCK_ENTRIES // len(self.indicators.time), 1)
        loss = np.concatenate([self._innovations(flat[x])[0] for x in blocks(len(flat), most)])
        loss = loss.reshape(count, nodes)
        edged = np.pad(loss, ((0, 0), (1, 1)), constant_values=np.inf)
        loss = np.where((loss <= edged[:, 2:]) & (loss <= edged[:, :-2]), loss, np.inf)
        best = loss.argsort(axis=1)[:, :_START_PERIODS]
        each = np.arange(count)[:, None]
        return points[each, best][np.isfinite(loss[each, best])]

    @cached_property
    def point(self) -> Array:
        """(1, D): the most probable parameters."""
        starts = self._starts()
        members, free = np.arange(len(starts)), np.arange(starts.shape[1])
        rivals = MultiStart(0 * members, np.zeros(len(starts)))
        with np.errstate(all="ignore"):  # a trial step may overflow
            found = minimize(
                self._derivatives, members, starts, free, np.ones(len(free)), 0.0, rivals
            )
        return found.checked[rivals.winners(found.loss)]

    @cached_property
    def process(self) -> SharedProcess:
        """The fitted covariance, as a batch of one. G has the sign that makes the largest a > 0."""
        process = self.process_at(self.point)
        sign = np.copysign(1, max(process.loadings[0, :, 0], key=abs))
        return replace(process, loadings=sign * process.loadings)

    @cached_property
    def residuals(self) -> Array:
        """(M,): the values less the fitted offsets."""
        whitened = self.process.whiten(np.vstack([self._offsets, self.indicators.values]))[0][0]
        offsets = np.linalg.lstsq(whitened[:-1].T, whitened[-1])[0]
        return self.indicators.values - offsets @ self._offsets

    def predict(self, time: Array) -> Array:
        """The means (2, T) of G and of dG/dt at times (T,), in their standard deviations."""
        return self.process.predict(self.residuals, time)[0]
