"""Jumps in an instrument's zero point that no label marks, weighed against the orbits of a fit.

A jump is a linear term that is 1 at one instrument's points after some date. Its date is uniform
over that instrument's span, and its size has the density ``1 / (2 |size| log(range))``. Its size
and an orbit's elements are integrated by Laplace's method, and its date by a sum over the gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.planets import outliers
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.system_fit import SystemFit

_PRIOR_ODDS = 0.02
"""Of a jump in one instrument's data. Upgrades come once a decade, and most are labelled."""
_ORBIT_PRICE = 7.3
"""In log probability: a long orbit that is z standard errors strong costs this plus 3 log z. One
star in twenty has a giant with a period near the span. The data narrow its period, phase and size
to 0.6 / z, 0.4 / z and 0.2 / z of their ranges, and its eccentricity to a third."""
_FEWEST_NIGHTS = 4
"""On each side of a jump. Fewer are outliers."""
_SUSPECT = 3.5
"""In standard errors: a weaker jump could not pay for its date and its size, and is not fitted."""
_WORSE = 2.0
"""Nor is one that leaves this many times the variance that the orbits leave."""
_LEAST_FREEDOM = 10
"""Points that the other terms must leave, to tell a jump from the noise."""
_CREDIBLE = 0.95


@dataclass(frozen=True)
class Jump:
    """Times are in days, on the scale of the data's."""

    instrument: str
    time: float
    """The middle of the most probable gap."""
    earliest: float
    latest: float
    """The ends of the gaps that hold 95% of the probability."""
    probability: float
    """Against the orbit that it replaces, or else against no jump."""

    def column(self, data: RVData) -> Array:
        """(N,): 1 where it acts."""
        return ((data.instrument == self.instrument) & (data.time > self.time)) * 1.0


class _Gaps:
    """The G gaps between an instrument's nights in which a jump may lie."""

    def __init__(self, data: RVData) -> None:
        before, after, spans, night = [], [], [], data.night
        for name in data.instruments:
            own = np.flatnonzero(data.instrument == name)
            last = np.flatnonzero(np.diff(night[own]))[_FEWEST_NIGHTS - 1 : 1 - _FEWEST_NIGHTS]
            before, after = [*before, *own[last]], [*after, *own[last + 1]]
            spans += [np.ptp(data.time[own])] * len(last)
        self.instrument, self.start, self.end = (
            data.instrument[before],
            data.time[before],
            data.time[after],
        )
        self.log_prior = np.log(_PRIOR_ODDS * (self.end - self.start) / spans)
        own = data.instrument == self.instrument[:, None]
        self.columns = (own & (data.time > self.start[:, None])) * 1.0

    def strengths(self, residuals: Residuals) -> Array:
        """(R, G): the size of a jump in each gap, in standard errors."""
        seen = residuals.seen(np.array([self.columns] * len(residuals.series)))
        norm = np.linalg.norm(seen, axis=2)
        along = np.abs(seen @ residuals.series[..., None])[..., 0]
        return along / np.maximum(norm, 1e-6 * norm.max(initial=1e-100))

    def jump(self, logs: Array, log_odds: float) -> Jump:
        """From the log probabilities (G,) of the gaps, less a constant."""
        best = int(logs.argmax())
        own = np.flatnonzero(self.instrument == self.instrument[best])
        shares = np.exp(logs[own] - logsumexp(logs[own])).cumsum()
        first, last = own[shares.searchsorted([(1 - _CREDIBLE) / 2, (1 + _CREDIBLE) / 2])]
        ends = self.start[min(first, best)], self.end[max(last, best)]
        middle = (self.start[best] + self.end[best]) / 2
        return Jump(str(self.instrument[best]), *map(float, (middle, *ends, expit(log_odds))))


def beside_planets(fit: SystemFit, without: int | None = None) -> tuple[Array, Array]:
    """The series (1, 1, N) less all planets but one, and their and the outliers' columns."""
    columns = outliers.unit_columns(fit.system.outliers[None], len(fit.time))
    if not fit.system.planets:
        return fit.series[None, None], columns
    others = fit.linearized(without)
    return (fit.series - others.signal)[None, None], np.hstack([columns, others.columns[None]])


def _orbit_price(fit: SystemFit, index: int) -> float:
    strength = np.linalg.norm(fit.alone(index).seen(fit.signals[None, [index]]))
    return _ORBIT_PRICE + 3 * float(np.log(max(strength, _SUSPECT)))


def probable_jump(
    data: RVData, fit: SystemFit, replaceable: Sequence[int], log_rival: float = 0.0
) -> Jump | None:
    """The jump that is more probably there than not, beside the planets or in place of one.

    ``replaceable`` are the indices of planets that may give way. ``log_rival`` is the log of the
    odds of all else that could be added to the fit, nothing included, against the fit as it is.
    """
    optimizer, gaps, fitted = fit.noises.optimizer, _Gaps(data), fit.system.noise
    assert fitted is not None
    if not len(gaps.columns):
        return None
    # The fitted noise may have grown to cover a jump, so one is also sought under the typical one.
    typical = fitted.copy()
    moved = np.setdiff1d(optimizer.problem.noise_index, optimizer.problem.mean_index)
    typical[moved] = optimizer.problem.centre[moved]
    points, found, variance = np.array([fitted, typical]), [], None
    for without in (None, *replaceable):
        series, extra = (x.repeat(2, axis=0) for x in beside_planets(fit, without))
        views = Residuals.of(optimizer.solve(series, points, None, extra))
        if (freedom := len(data) - views.basis.shape[1] - 1) < _LEAST_FREEDOM:
            return None
        strengths, chi2 = gaps.strengths(views), np.vecdot(views.series, views.series)
        left = (chi2 - strengths.max(axis=1) ** 2) / freedom
        variance = chi2 / freedom if variance is None else variance
        if not (
            (strengths.max(axis=1) ** 2 > _SUSPECT**2 * left) & (left < _WORSE * variance)
        ).any():
            continue
        tried = strengths.argmax(axis=1)
        again = optimizer.refit(series, points, np.hstack([extra, gaps.columns[tried, None]]))
        best = int(again.loss.argmin())
        # A better optimum of the noise must not be put down to the jump.
        whole, columns = (x.repeat(2, axis=0) for x in beside_planets(fit))
        least = optimizer.refit(whole, np.array([fitted, again.points[best]]), columns).loss.min()
        own = optimizer.solve(series[:1], again.points[[best]], None, extra[:1])
        (strength,) = gaps.strengths(Residuals.of(replace(own, scale=again.fit.scale[[best]])))
        logs = gaps.log_prior + strength**2 / 2 - outliers.price_of_size(strength)
        log_odds = logsumexp(logs) - strength[tried[best]] ** 2 / 2 + least - again.loss[best]
        log_odds += -log_rival if without is None else _orbit_price(fit, without)
        found += [(log_odds, logs)] if log_odds > 0 else []
    if not found:
        return None
    log_odds, logs = max(found, key=lambda x: x[0])
    return gaps.jump(logs, log_odds)
