"""Jumps in an instrument's zero point that no label marks, weighed against the orbits of a fit.

A jump is a linear term that is 1 along a stretch of one instrument's nights. It lasts to the end,
from a date that is uniform over the span; or it is a run of bad nights, which begins on any night
and has no favoured length. Its size has the density ``1 / (2 |size| log(range))``. That size and an
orbit's elements are integrated by Laplace's method, and the stretch by a sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logsumexp

from threesd_bayes.core.arrays import Array
from threesd_bayes.data import RVData
from threesd_bayes.planets import outliers
from threesd_bayes.planets.kepler import eccentricity
from threesd_bayes.planets.orbit_fit import Residuals
from threesd_bayes.planets.system_fit import SystemFit

_JUMP_ODDS, _RUN_ODDS = 0.02, 0.05
"""Of a lasting jump in one instrument's data, and of a run of bad nights. Upgrades come once a
decade, and most are labelled."""
_LONGEST_RUN = 30
"""Nights, and a quarter of the instrument's at most: about a season. More are two jumps."""
_ORBIT_PRICE = 6.1
"""In log probability: a long orbit that is z standard errors strong costs this plus 3 log z. One
star in twenty has a giant with a period near the span. The data narrow its period, phase and size
to 0.6 / z, 0.4 / z and 0.2 / z of their ranges. Its eccentricity costs the prior's tail."""
_RAREST = 1e-4
"""The least such share, which the default prior has above 0.94."""
_FEWEST_NIGHTS = 2
"""On each side of a lasting jump."""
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
    """The middle of the most probable gap before it."""
    earliest: float
    latest: float
    """The ends of the gaps that hold 95% of the probability."""
    until: float
    """The time of the last point that it moves."""
    lasting: bool
    """Whether that is the instrument's last. If not, the jump is a run of bad nights."""
    probability: float
    """Against the orbit that it replaces, or else against no jump."""

    def column(self, data: RVData) -> Array:
        """(N,): 1 where it acts."""
        during = (self.time < data.time) & (data.time <= self.until)
        return ((data.instrument == self.instrument) & during) * 1.0


class _Stretches:
    """The K stretches of one instrument's nights that a jump may move.

    Each lies between two of M + 1 cuts: before each of the M nights, and after the last.
    """

    def __init__(self, data: RVData, instrument: str) -> None:
        self._instrument, own = instrument, np.flatnonzero(data.instrument == instrument)
        time, cuts = data.time[own], np.flatnonzero(np.diff(data.night[own], prepend=-1, append=-1))
        padded = np.concatenate([time[:1] - 1, time, time[-1:] + 1])
        self._before, self._after = padded[cuts], padded[cuts + 1]
        self._steps = np.zeros((len(cuts), len(data)))
        self._steps[:, own] = np.arange(len(own)) >= cuts[:, None]

        count = len(cuts) - 1
        first, last = np.triu_indices(len(cuts), 1)
        nights, longest = last - first, min(count // 4, _LONGEST_RUN)
        lasting = (last == count) & (np.minimum(first, nights) >= _FEWEST_NIGHTS)
        inner = ((first > 0) & (last < count)) | (nights < _FEWEST_NIGHTS)
        kept = lasting | (inner & (nights <= longest) & (cuts[last] - cuts[first] > 1))
        self._first, self._last, self._lasting = first[kept], last[kept], lasting[kept]
        dated = (self._after - self._before)[self._first] / (np.ptp(time) or 1)
        placed = 1 / (count * nights[kept] * (1 / np.arange(1, longest + 2)).sum())
        self.log_prior = np.log(np.where(self._lasting, _JUMP_ODDS * dated, _RUN_ODDS * placed))
        """(K,): the odds of each against none."""

    def columns(self, index: Array) -> Array:
        """(R, 1, N): 1 along each of some stretches (R,)."""
        return (self._steps[self._first[index]] - self._steps[self._last[index]])[:, None]

    def strengths(self, residuals: Residuals) -> Array:
        """(R, K): the size of a jump along each, in standard errors."""
        seen = residuals.seen(np.array([self._steps] * len(residuals.series)))
        gram, along = seen @ seen.swapaxes(1, 2), (seen @ residuals.series[..., None])[..., 0]
        a, b = self._first, self._last
        norm = gram[:, a, a] + gram[:, b, b] - 2 * gram[:, a, b]
        return np.abs(along[:, a] - along[:, b]) / np.sqrt(norm.clip(1e-10 * gram.max() + 1e-300))

    def jump(self, logs: Array, log_odds: float) -> Jump:
        """From the log probabilities (K,) of the stretches, less a constant."""
        best = int(logs.argmax())
        alike = np.flatnonzero(self._lasting == self._lasting[best])
        shares = np.exp(logs[alike] - logsumexp(logs[alike])).cumsum()
        ends = alike[shares.searchsorted([(1 - _CREDIBLE) / 2, (1 + _CREDIBLE) / 2])]
        cut, cuts = self._first[best], self._first[[*ends, best]]
        return Jump(
            instrument=self._instrument,
            time=float(self._before[cut] + self._after[cut]) / 2,
            earliest=float(self._before[cuts.min()]),
            latest=float(self._after[cuts.max()]),
            until=float(self._before[self._last[best]]),
            lasting=bool(self._lasting[best]),
            probability=float(expit(log_odds)),
        )


def beside_planets(fit: SystemFit, without: int | None = None) -> tuple[Array, Array]:
    """The series (1, 1, N) less all planets but one, and their and the outliers' columns."""
    columns = outliers.unit_columns(fit.system.outliers[None], len(fit.time))
    if not fit.system.planets:
        return fit.series[None, None], columns
    others = fit.linearized(without)
    return (fit.series - others.signal)[None, None], np.hstack([columns, others.columns[None]])


def _orbit_price(fit: SystemFit, index: int) -> float:
    strength = float(np.linalg.norm(fit.alone(index).seen(fit.signals[None, [index]])))
    planet = fit.system.planets[index]
    shape, e = planet.prior.eccentricity, eccentricity(planet.coordinates)
    rarity = 1.0 if shape.fixed else max(1 - float(shape.cdf(e)), _RAREST)
    return _ORBIT_PRICE + float(3 * np.log(max(strength, _SUSPECT)) - np.log(rarity))


def _fitted(
    fit: SystemFit, without: int | None, stretches: _Stretches, tried: Array, points: Array
) -> Array:
    """The log odds (K,) of a jump along each stretch, against the fit's best likelihood.

    The noise is fitted beside two stretches that are ``tried`` (2,), from two ``points`` (2, D).
    """
    optimizer = fit.noises.optimizer
    series, extra = (x.repeat(2, axis=0) for x in beside_planets(fit, without))
    again = optimizer.refit(series, points, np.hstack([extra, stretches.columns(tried)]))
    best = [again.loss.argmin()]
    # A better optimum of the noise must not be put down to the jump.
    whole, columns = (x.repeat(2, axis=0) for x in beside_planets(fit))
    least = optimizer.refit(whole, np.vstack([points[0], again.points[best]]), columns).loss.min()
    own = optimizer.solve(series[:1], again.points[best], None, extra[:1])
    (strength,) = stretches.strengths(Residuals.of(replace(own, scale=again.fit.scale[best])))
    gain = least - again.loss[best] + (strength**2 - strength[tried[best]] ** 2) / 2
    return stretches.log_prior + gain - outliers.price_of_size(strength)


def probable_jump(
    data: RVData, fit: SystemFit, replaceable: Sequence[int], log_rival: float = 0.0
) -> Jump | None:
    """The jump that is more probably there than not, beside the planets or in place of one.

    ``replaceable`` are the indices of planets that may give way. ``log_rival`` is the log of the
    odds of all else that could be added to the fit, nothing included, against the fit as it is.
    """
    optimizer, fitted = fit.noises.optimizer, fit.system.noise
    assert fitted is not None
    each = [x for name in data.instruments if len((x := _Stretches(data, name)).log_prior)]
    # The fitted noise may have grown to cover a jump, so one is also sought under the typical one.
    moved = np.setdiff1d(optimizer.problem.noise_index, optimizer.problem.mean_index)
    points = np.array([fitted, fitted])
    points[1, moved] = optimizer.problem.centre[moved]

    best, highest, whole = None, 0.0, None
    for without in (None, *replaceable):
        series, extra = (x.repeat(2, axis=0) for x in beside_planets(fit, without))
        views = Residuals.of(optimizer.solve(series, points, None, extra))
        if (freedom := len(data) - views.basis.shape[1] - 1) < _LEAST_FREEDOM:
            return None
        chi2 = np.vecdot(views.series, views.series)
        whole = chi2 if whole is None else whole
        for stretches in each:
            drops = stretches.strengths(views) ** 2
            left = chi2 - drops.max(axis=1)
            if not ((chi2 - left > _SUSPECT**2 * left / freedom) & (left < _WORSE * whole)).any():
                continue
            logs = _fitted(fit, without, stretches, drops.argmax(axis=1), points)
            log_odds = logsumexp(logs) + (
                -log_rival if without is None else _orbit_price(fit, without)
            )
            if log_odds > highest:
                best, highest = stretches.jump(logs, log_odds), log_odds
    return best
