"""Fits of the noise that set wild points aside.

Each point is an outlier with probability `SHARE`. An outlier's distance r from what the other
points predict has the density ``1 / (2 |r| log(range))``, which favours no size. A fit takes the
most probable set of outliers, and sets each aside by giving it a linear term of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.least_squares import LinearFit
from threesd_bayes.core.fit.optimizer import Optimizer, Optimum
from threesd_bayes.planets.orbit_fit import Residuals

SHARE = 0.02
"""About the share of bad exposures in long surveys. With it, a point is set aside from 3.7 sigma,
which Gaussian noise reaches once in 5,000 points."""

_RANGE = 1000.0
"""Outliers lie between 3 and 3,000 standard deviations out."""
_MOST, _POINTS_EACH = 24, 8
"""At most so many points are set aside, and one in eight: more are a signal, or another noise."""
_SUSPECT = 3.0
"""Robust standard deviations. A series with no point so far out is not examined further."""
NONE = -1
"""Fills the unused places in a list of outliers."""


@dataclass(frozen=True, eq=False)
class RobustFit:
    """The null model fitted to R series, with some points set aside."""

    points: Array
    """(R, D): the non-linear parameters."""
    outliers: Array
    """(R, O): the indices of those points in descending order, and then `NONE`."""
    loss: Array
    """(R,): the negative log probability, which compares with `Optimum.loss`."""

    def take(self, index: Array) -> "RobustFit":
        """Select members of the batch."""
        return RobustFit(self.points[index], self.outliers[index], self.loss[index])

    def improved(self, index: Array, other: "RobustFit") -> "RobustFit":
        """With the fits of ``other`` in the places ``index``, wherever they are more probable."""
        lower, own = other.loss < self.loss[index], self.take(np.arange(len(self.loss)))
        for name, values in vars(other).items():
            getattr(own, name)[index[lower]] = values[lower]
        return own


def price_of_size(distance: Array) -> Array:
    """In log probability: what a size of so many standard errors costs, if none is favoured."""
    return np.log(2 * np.log(_RANGE) / np.sqrt(2 * np.pi) * np.maximum(distance, _SUSPECT))


def indices(outliers: Array) -> Array:
    """The points in one series' list of outliers, in ascending order and without `NONE`."""
    return np.sort(outliers[outliers != NONE])


def unit_columns(outliers: Array, size: int) -> Array:
    """Columns (R, O, N) that are 1 at one outlier each, for as many as any series has."""
    used = outliers[:, : (outliers != NONE).sum(axis=1).max(initial=0)]
    return (used[..., None] == np.arange(size)).astype(float)


def room_in(size: int) -> int:
    """How many of so many points may be set aside."""
    return min(size // _POINTS_EACH, _MOST)


def plain(optimum: Optimum) -> RobustFit:
    """A fit that sets nothing aside."""
    room = room_in(optimum.fit.innovations.shape[2])
    return RobustFit(optimum.points, np.full((len(optimum.loss), room), NONE), optimum.loss)


def priced(optimum: Optimum, outliers: Array) -> RobustFit:
    """From a fit whose last columns are the `unit_columns` of these outliers (R, O).

    That fit gives each outlier the peak density of a Gaussian, which the outliers' own replaces.
    """
    fit, count = optimum.fit, (outliers != NONE).sum(axis=1).max(initial=0)
    if not count:
        return RobustFit(optimum.points, outliers, optimum.loss)
    weighted = fit.covariance.whiten(fit.basis[:, -count:], transpose=True)
    precision = np.take_along_axis(weighted, outliers[:, :count, None], axis=2)[..., 0]
    distance = np.abs(precision * fit.coefficients[:, 0, -count:]) / np.sqrt(fit.scale)[:, None]
    cost = (price_of_size(distance) - np.log(SHARE)) * (outliers[:, :count] != NONE)
    return RobustFit(optimum.points, outliers, optimum.loss + cost.sum(axis=1))


def linear_fit(optimizer: Optimizer, series: Array, robust: RobustFit) -> LinearFit:
    """The linear part of such fits of series (R, N). Its last columns are the outliers'."""
    columns = unit_columns(robust.outliers, series.shape[1])
    return optimizer.solve(series[:, None], robust.points, None, columns)


def mended(optimizer: Optimizer, series: Array, robust: RobustFit) -> Array:
    """Series (R, N) with each outlier moved to what the other points predict for it."""
    columns = unit_columns(robust.outliers, series.shape[1])
    coefficients = linear_fit(optimizer, series, robust).coefficients
    return series - (coefficients[:, :, coefficients.shape[2] - columns.shape[1] :] @ columns)[:, 0]


def refit(optimizer: Optimizer, series: Array, points: Array, outliers: Array) -> RobustFit:
    """Fit the noise of series (R, N) from points (R, D), with these outliers (R, O) set aside."""
    columns = unit_columns(outliers, series.shape[1])
    return priced(optimizer.refit(series[:, None], points, columns), outliers)


def most_probable(residuals: Residuals, room: int, least_gain: float = 0.0) -> Array:
    """The outliers (R, room) of series from which none has been set aside.

    Points are set aside one by one, the worst first, and the best count is kept. The noise's scale
    is free meanwhile, so several outliers cannot hide each other by inflating it. None is set aside
    unless they gain ``least_gain`` in log probability together.
    """
    series, found = residuals.series, np.full((len(residuals.series), room), NONE)
    covariance, size = residuals.covariance, series.shape[1]
    rough = np.abs(covariance.whiten(series[:, None], transpose=True) * covariance.deviation)[:, 0]
    suspect = rough.max(axis=1) > _SUSPECT * 1.48 * np.median(rough, axis=1)
    if not room or not len(members := np.flatnonzero(suspect)):
        return found
    own, each = residuals.take(members), np.arange(len(members))
    listed = np.argsort(-rough[members], axis=1)[:, : room + 2]
    seen = own.seen(unit_columns(listed, size))
    gram, along = seen @ seen.swapaxes(1, 2), (seen @ own.series[..., None])[..., 0]
    floor = 1e-6 / (own.covariance.variance.max(axis=1) * own.deviation**2)
    freedom = size - np.broadcast_to(own.basis.any(axis=2).sum(axis=1), len(members))
    chi2, order, gains = np.vecdot(own.series, own.series), [], [np.zeros(len(members))]
    for taken in range(room):
        norm = np.einsum("rii->ri", gram)
        drops = np.where(norm > floor[:, None], along**2 / norm.clip(floor[:, None]), 0)
        worst = drops.argmax(axis=1)
        drop, left = drops[each, worst], freedom - taken
        rest = np.maximum(chi2 - drop, 1e-12 * chi2 + 1e-300)
        distance = np.sqrt(drop * np.maximum(left - 1, 0) / rest)
        gain = left / 2 * np.log((rest + drop) / rest) - price_of_size(distance) + np.log(SHARE)
        gains.append(gains[-1] + np.where(left > 2 * room, gain, -np.inf))
        order.append(listed[each, worst])
        share = gram[each, worst] / norm[each, worst].clip(floor)[:, None]
        along, chi2 = along - share * along[each, worst, None], rest
        gram = gram - share[..., None] * gram[each, worst][:, None]
    gains[0] += least_gain
    kept = np.arange(room) < np.argmax(gains, axis=0)[:, None]
    found[members] = -np.sort(-np.where(kept, np.transpose(order), NONE), axis=1)
    return found


def reviewed(
    optimizer: Optimizer, series: Array, robust: RobustFit, fit: LinearFit | None = None
) -> RobustFit:
    """Fits of series (R, N) with their outliers chosen anew, where that is more probable.

    ``fit`` saves work: it is the linear fit at the same points, with nothing set aside.
    """
    members = np.arange(len(series))
    for _ in range(3):  # the noise shrinks without the worst points, which may expose others
        own = robust.take(members)
        fit = fit or linear_fit(
            optimizer, series[members], replace(own, outliers=own.outliers[:, :0])
        )
        proposed = most_probable(Residuals.of(fit), own.outliers.shape[1])
        if not len(new := np.flatnonzero((proposed != own.outliers).any(axis=1))):
            break
        members, fit = members[new], None
        again = refit(optimizer, series[members], own.points[new], proposed[new])
        lower, robust = again.loss < own.loss[new], robust.improved(members, again)
        if not len(members := members[lower]):
            break
    return robust


def robust(optimizer: Optimizer, series: Array, optimum: Optimum) -> tuple[RobustFit, LinearFit]:
    """The plain fit of series (R, N) after it is `reviewed`, and the linear fit under that."""
    null = reviewed(optimizer, series, plain(optimum), optimum.fit)
    wild = (null.outliers != NONE).any()
    return null, linear_fit(optimizer, series, null) if wild else optimum.fit
