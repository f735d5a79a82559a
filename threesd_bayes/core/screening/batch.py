"""Screening for series that share one covariance, or whose noise is white.

One reference form, times a number for each series, then bounds the power at every frequency.
"""

import threading
from dataclasses import replace

import numpy as np

from threesd_bayes.core.arrays import Array, packed
from threesd_bayes.core.covariance.base import Diagonal
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.kernels.compiler import kernel
from threesd_bayes.core.kernels.lanes import SINGLES
from threesd_bayes.core.kernels.trig import fill_waves
from threesd_bayes.core.periodogram.power import (
    LombScargle,
    Whitened,
    half_inverse,
    periodogram,
)
from threesd_bayes.core.screening.bounds import Reference, Screen

# White variances may differ from their reference's by this factor, overall. A looser bound leaves
# more frequencies to evaluate, but saves references, which cost more on a large problem.
_SPREAD, _LARGE_SPREAD = 1.8, 3.0
_LARGE = 2**21  # epochs times frequencies
_CELLS = 2**16  # screened at once in each lane, so that they stay in the cache


@kernel
def _exact_sums(
    time: Array, frequency: Array, member: Array, series: Array, weight: Array
) -> tuple[Array, Array]:
    """``sum_n y[n] (cos, sin)`` and ``sum_n w[n] (cos^2, cos sin, sin^2)`` of ``2 pi f t[n]``.

    Each of K pairs has a ``frequency`` (K,) and a ``member`` (K,) of ``series`` y (R, M, N) and
    ``weight`` w (R, N), which may be empty. Returns the sums (M, 2, K) and the gram (3, K).
    """
    sums = np.zeros((series.shape[1], 2, len(member)))
    gram = np.zeros((3, len(member)))
    cos, sin = np.empty(len(time)), np.empty(len(time))
    for k in range(len(member)):
        fill_waves(frequency[k], time, cos, sin)
        for m in range(series.shape[1]):
            row, c, s = series[member[k], m], 0.0, 0.0
            for n in range(len(time)):
                c += row[n] * cos[n]
                s += row[n] * sin[n]
            sums[m, 0, k], sums[m, 1, k] = c, s
        if len(weight):
            row, cc, cs, ss = weight[member[k]], 0.0, 0.0, 0.0
            for n in range(len(time)):
                cc += row[n] * cos[n] * cos[n]
                cs += row[n] * cos[n] * sin[n]
                ss += row[n] * sin[n] * sin[n]
            gram[0, k], gram[1, k], gram[2, k] = cc, cs, ss
    return sums, gram


class BatchScreen(Screen):
    """Finds the maxima of a batch that has one covariance, or white ones."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._local = threading.local()
        small = len(self.waves.time) * len(self.searched) < _LARGE
        self._spread = _SPREAD if small else _LARGE_SPREAD

    def __call__(self, fit: LinearFit) -> tuple[Array, Array] | None:
        """The maximum (R,) and its index in the grid, or None if no bound applies to the fit."""
        whitened = isinstance(self.kind, Whitened)
        noise = fit.covariance if whitened or fit.noise is None else fit.noise
        if len(noise) == 1 or not (whitened or self.standardize):
            return self._maximum(fit, self._shared_reference(fit), None)
        plain = whitened or (type(self.kind) is LombScargle and self.kind.weight is None)
        if not plain or not isinstance(noise, Diagonal) or not np.isfinite(noise.variance).all():
            return None

        fit = replace(fit, noise=None) if whitened else fit
        value, index = np.empty(len(fit)), np.empty(len(fit), dtype=int)
        left = np.arange(len(fit))
        while len(left):
            reference = self._white_reference(fit.take(left[:1]), noise.variance[left[0]])
            ratio = noise.variance[left] / self._variance(reference.fit)
            near = ratio.max(axis=1) <= self._spread * ratio.min(axis=1)
            near[0] = True
            # The projected precision falls, and the mean power rises, with every variance.
            bound = ratio[near].max(axis=1) if whitened else 1 / ratio[near].min(axis=1)
            members, left = left[near], left[~near]
            value[members], index[members] = self._maximum(fit.take(members), reference, bound)
        return value, index

    def _variance(self, fit: LinearFit) -> Array:
        return (fit.covariance if fit.noise is None else fit.noise).variance[0]

    def _shared_reference(self, fit: LinearFit) -> Reference:
        last: Reference | None = getattr(self._local, "last", None)
        independent = isinstance(self.kind, LombScargle) and not self.standardize
        if last is not None and (
            independent or (last.fit.covariance is fit.covariance and last.fit.noise is fit.noise)
        ):
            return last
        first = fit.take(slice(0, 1))
        if len(fit.covariance) == 1:
            first = replace(first, covariance=fit.covariance)
        self._local.last = reference = self.reference(first)
        return reference

    def _white_reference(self, fit: LinearFit, variance: Array) -> Reference:
        kept = self.kept
        if kept:
            ratio = variance / np.array([self._variance(reference.fit) for reference in kept])
            spread = ratio.max(axis=1) / ratio.min(axis=1)
            if spread.min() <= self._spread:
                return kept[spread.argmin()]
        return self.keep(fit)

    def _maximum(
        self, fit: LinearFit, reference: Reference, bound: Array | None
    ) -> tuple[Array, Array]:
        """The maxima (R,) and their indices, if no form exceeds ``bound`` (R,) references."""
        series = self.kind.series(fit)
        if self.standardize and not isinstance(self.kind, Whitened):
            series = series / np.sqrt(fit.scale)[:, None, None]
        norm = np.linalg.norm(series[:, 0], axis=1)
        value, index = np.full(len(fit), -1.0), np.zeros(len(fit), dtype=int)
        if len(reference.fragile):
            power, mean = periodogram(
                self.kind, fit, reference.fragile_waves, None, self.standardize
            )
            value, index = (power / mean).max(axis=1), reference.fragile[(power / mean).argmax(1)]
        if reference.stiffness > 0:
            exact = _Exact(self, fit, series, reference, varies=bound is not None)
            unit = series[:, 0] / np.where(norm > 0, norm, 1)[:, None]
            ceiling = (norm * reference.stiffness) ** 2 * (1.0 if bound is None else bound)
            group = SINGLES * max(_CELLS * self.sums.cell // len(self.searched), 1)
            for start in range(0, len(fit), group):
                members = np.arange(start, min(start + group, len(fit)))
                rough = self.sums.power(reference.screen, unit[members], self.sums.cell)
                top = rough.argmax(axis=1)
                column, row = self.inside(top)
                exact.improve(members[row], column, value, index)
                floor = (
                    np.sqrt(np.maximum(value[members], 0) / ceiling[members]) - self.sums.tolerance
                )
                rough[members - start, top] = 0
                floor = np.maximum(np.maximum(floor, 0) ** 2, 1e-30).astype(np.float32)
                row, cell = np.divmod(np.flatnonzero(rough >= floor[:, None]), rough.shape[1])
                column, which = self.inside(cell)
                exact.improve(members[row[which]], column, value, index)
        return np.where(np.isfinite(norm), value, np.nan), index


class _Exact:
    """The float64 standardized power of chosen members at chosen frequencies."""

    def __init__(
        self, screen: Screen, fit: LinearFit, series: Array, reference: Reference, varies: bool
    ) -> None:
        self.waves, self.reference = screen.waves, reference
        self.whitened = isinstance(screen.kind, Whitened)
        self.series, self.weight = packed(series), np.empty((0, series.shape[-1]))
        if varies and self.whitened:
            self.series = np.concatenate([series, fit.weighted_basis], axis=1)
            self.weight = packed(1 / fit.covariance.variance)
        elif varies:
            noise = fit.covariance if fit.noise is None else fit.noise
            self.weight = packed(noise.variance)

    def improve(self, member: Array, column: Array, value: Array, index: Array) -> None:
        """Raise ``value`` and move ``index`` wherever one of these pairs is higher."""
        frequency = self.waves.frequency[column]
        sums, gram = _exact_sums(self.waves.time, frequency, member, self.series, self.weight)
        form = self.reference.form[:, column]
        if len(self.weight) and self.whitened:
            form = half_inverse(gram[None], sums[None, 1:])[0]
        elif len(self.weight):
            form = form / (form[0] * gram[0] + 2 * form[1] * gram[1] + form[2] * gram[2])
        cos, sin = sums[0]
        power = form[0] * cos * cos + 2 * form[1] * cos * sin + form[2] * sin * sin
        np.fmax.at(value, member, power)
        best = power == value[member]
        index[member[best]] = column[best]
