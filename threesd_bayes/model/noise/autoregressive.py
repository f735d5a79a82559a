"""Autoregressive noise, and its Yule-Walker estimates from training series."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from astropy import units as u
from pytensor.graph import Variable

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.periodogram.grid import lattice_step
from threesd_bayes.data.training import regular_sample
from threesd_bayes.model.likelihood.pieces import Pieces, distinct_lags
from threesd_bayes.model.noise.base import Noise
from threesd_bayes.model.parts import DAYS, Builder, Parameter

_HIGHEST_ORDER = 20
_FEWEST_PAIRS = 5


@dataclass(frozen=True)
class Autoregression:
    """Estimates for an order p, with their large-sample standard errors."""

    partial: Array
    """(p,): the partial autocorrelations."""
    partial_error: Array
    sigma: float
    log_sigma_error: float


def _autocovariances(index: Array, series: Array, lags: Array) -> tuple[Array, Array]:
    """Mean products at each lag, and the length of a gapless series that has as many pairs.

    Without gaps these are the usual estimates, whose sums are divided by the whole length.
    """
    covariances, lengths = np.zeros(len(lags)), np.zeros(len(lags))
    for k, lag in enumerate(lags):
        later = index.searchsorted(index + lag).clip(max=len(index) - 1)
        found = index[later] == index + lag
        if (pairs := len(series) * found.sum()) >= _FEWEST_PAIRS:
            lengths[k] = pairs / (1 - lag / (index[-1] - index[0] + 1))
            covariances[k] = (series[:, found] * series[:, later[found]]).sum() / lengths[k]
    return covariances, lengths


def _levinson(covariances: Array, lengths: Array) -> Array:
    """Partial autocorrelations, up to the first lag that the sample cannot tell."""
    partial: list[float] = []
    weights, error = np.empty(0), covariances[0]
    for k in range(1, len(covariances)):
        value = (covariances[k] - weights @ covariances[k - 1 : 0 : -1]) / error
        if lengths[k] <= 2 * k:
            break
        # With gaps, each lag has its own pairs, so the estimates can contradict each other.
        if abs(value) >= 1:
            if k == 1:
                partial.append(np.sign(value) * (1 - 1 / lengths[k]))
            break
        partial.append(value)
        weights, error = np.append(weights - value * weights[::-1], value), error * (1 - value**2)
    return np.array(partial)


def _best_order(partial: Array, lengths: Array) -> int:
    """The order, 1 or more, of least final prediction error (Akaike 1969).

    The error ``variance (n + p) / (n - p)`` is built up lag by lag, each with its own length n.
    """
    p = np.arange(1, len(partial) + 1)
    n = lengths[p]
    ratios = (1 - partial**2) * (n + p) / (n - p) * (n - p + 1) / (n + p - 1)
    return int(np.cumprod(ratios).argmin()) + 1 if len(partial) else 1


def yule_walker(index: Array, series: Array, order: int | None, stride: int = 1) -> Autoregression:
    """Fit series (L, M) at sorted lattice points (M,), with a lag of ``stride`` points.

    A partial autocorrelation that the sample cannot tell is 0, with an error of 1.
    """
    lags = stride * np.arange((order or _HIGHEST_ORDER) + 1)
    centred = series - series.mean(axis=1, keepdims=True)
    covariances, lengths = _autocovariances(index, centred, lags)
    known = _levinson(covariances, lengths)
    order = order or _best_order(known, lengths)
    count = min(order, len(known))
    partial, errors = np.zeros(order), np.ones(order)
    partial[:count] = known[:count]
    errors[:count] = np.sqrt((1 - known[:count] ** 2) / lengths[1 : count + 1])

    sigma = float(centred.std())
    # Neighbours repeat each other; the first lag says by how much.
    redundancy = 1 + 2 * lengths[1] / series.size * partial[0] ** 2 / (1 - partial[0] ** 2)
    return Autoregression(partial, errors, sigma, np.sqrt(redundancy * stride / (2 * series.size)))


_WIDTH = 3  # of the default priors, in standard errors
_BLIND_WIDTH = 0.5  # their least width when the data themselves gave the centres
_STATIONARY = (-1 + 1e-9, 1 - 1e-9)
_TINY = 1e-30  # added to correlations, as subnormal numbers slow a factorization down


def _transition(partial: Variable, order: int) -> Variable:
    """The matrix H (p, p) for which ``(H**k)[0, 0]`` is the autocorrelation at lag k.

    It advances the normalized backward prediction errors by one step. Its norm is at most 1, so
    its powers are accurate where those of the usual companion matrix are not.
    """
    upper, below = np.triu(np.ones((order, order))), np.eye(order, k=-1)
    log_shrink = pt.log1p(-pt.sqr(partial)) / 2
    total = pt.dot(log_shrink, upper - np.eye(order))
    previous = np.eye(order)[0] - pt.dot(below, partial)
    shrink = pt.exp(upper * (total - total[:, None]))
    return upper * previous[:, None] * partial * shrink + below * pt.exp(log_shrink)


def _powers(start: Array, matrix: Variable, doublings: int) -> tuple[Variable, Variable]:
    """The rows ``start @ matrix**k`` for k below ``2**doublings``, and the next power."""
    rows = pt.as_tensor(start[None])
    for _ in range(doublings):
        rows, matrix = pt.concatenate([rows, pt.dot(rows, matrix)]), pt.dot(matrix, matrix)
    return rows, matrix


def _autocorrelation(partial: list[Variable], lags: Array) -> Variable:
    """At whole lags (K,), each split into a short and a long stride whose powers are tabulated."""
    # PyTensor would expand the powers of a 1 x 1 matrix into one product of thousands of factors.
    order = max(len(partial), 2)
    matrix = _transition(pt.stack([*partial, 0.0][:order]), order)
    doublings, first = (int(lags.max()).bit_length() + 1) // 2, np.eye(order)[0]
    short, leap = _powers(first, matrix, doublings)
    long, _ = _powers(first, leap.T, doublings)
    leaps, steps = np.divmod(lags, 2**doublings)
    if lags.max() < 10 * order * len(lags):  # one matrix product then beats picking rows
        return pt.dot(long, short.T)[leaps, steps]
    return pt.dot(short[steps] * long[leaps], np.ones(order))


def _lattice(time: Array, step: float) -> Array:
    """The lattice point (N,) of each epoch."""
    gaps = np.diff(time) / step
    whole = np.rint(gaps)
    # A long gap may be off by 0.1%, which leaves its correlation as it is.
    if (off := np.abs(gaps - whole) > np.maximum(0.25, 1e-3 * gaps)).any():
        i = off.argmax()
        raise ValueError(
            f"AR needs epochs a whole number of steps apart, but the gap after time {time[i]:.5f} "
            f"is {gaps[i]:.2f} steps of {step:.6g} days. Give another step=, or use a process in "
            "continuous time, such as Harvey or Exponential."
        )
    return np.concatenate([[0], np.cumsum(whole)]).astype(np.int64)


@dataclass(frozen=True, eq=False, repr=False)
class AR(Noise):
    """A stationary autoregression (Sulis et al. 2022, Section 4), for epochs on a lattice.

    Its parameters are the partial autocorrelations, so every draw is stationary. Gaps are exact.
    The default priors are centred on the Yule-Walker estimates. From a training sample they are
    three standard errors wide. Without one the estimates come from what the linear nuisance terms
    leave of the data, and the priors are broad.

    Parameters
    ----------
    order : int, optional
        By default the length of `partial`, or else that of least final prediction error, from 1
        to 20. It is chosen once, when the model is built.
    sigma : float or prior, optional
        The standard deviation of the process (not of its innovations), in m/s.
    partial : sequence of float or prior, optional
        The partial autocorrelation at each lag from 1 to the order, between -1 and 1.
    step : float, optional
        In days. By default that of the training sample's times, or else the shortest gap. Gaps
        are rounded to whole steps, by at most a quarter of a step or 0.1% of the gap.
    training : array_like of shape (L, N), or (times, series), optional
        Noise in m/s at the observed epochs, or L series (L, M) at M regular times in days.
    name : str, optional
        The prefix of the variables' names.
    """

    order: int | None = None
    sigma: Parameter = None
    partial: Sequence[Parameter] | None = None
    _: KW_ONLY
    step: float | u.Quantity | None = None
    training: Any = field(default=None, repr=False)
    name: str | None = None

    def __post_init__(self) -> None:
        if self.order is not None and not (isinstance(self.order, Integral) and self.order > 0):
            raise ValueError(f"order must be a whole number, 1 or more; got {self.order!r}.")
        if self.step is not None and not 0 < u.Quantity(self.step, DAYS).value < np.inf:
            raise ValueError(f"step must be a positive number of days; got {self.step!r}.")
        if self.partial is None:
            return
        listed = isinstance(self.partial, list | tuple | np.ndarray) and len(self.partial)
        if not listed or self.order not in (None, listed):
            raise ValueError(
                f"partial must list a number, a prior or None for each lag up to the order, such "
                f"as (0.5, 0.2); got {self.partial!r} with order={self.order}."
            )
        if self.training is not None and all(x is not None for x in (self.sigma, *self.partial)):
            raise ValueError(
                "training= sets the order and the default priors, and all of these are given. "
                "Leave it out."
            )

    @property
    def _order(self) -> int | None:
        return self.order if self.partial is None else len(self.partial)

    def _step(self, time: Array, fine: float | None) -> float:
        if self.step is not None:
            return float(u.Quantity(self.step, DAYS).value)
        if step := fine or lattice_step(time, tolerance=0.01):
            return step
        raise ValueError(
            "AR needs epochs on a regular lattice (gaps are allowed), and found none. If they are "
            "close to one, give its step= in days. Otherwise use a process in continuous time, "
            "such as Harvey or Exponential."
        )

    def _estimate(self, builder: Builder) -> tuple[Array, Autoregression]:
        """The lattice points (N,) of the epochs, and the Yule-Walker estimates."""
        time, fine, series = builder.data.time, None, builder.residuals[None]
        if self.training is not None:
            fine, series = regular_sample(builder.data, self.training)
        step = self._step(time, fine)
        index = _lattice(time, step)
        if fine is None:
            return index, yule_walker(index, series, self._order)
        stride = round(step / fine)
        if abs(step / fine - stride) > 0.01 * stride:
            raise ValueError(
                f"step={self.step} must be a multiple of the training sample's step, {fine:.6g} "
                "days. Leave step= out to use that one."
            )
        return index, yule_walker(np.arange(series.shape[1]), series, self._order, stride)

    def build(self, builder: Builder) -> Pieces:
        name = builder.unique(self.name or "ar")
        index, fit = self._estimate(builder)
        widths = _WIDTH * fit.partial_error
        if self.training is None:
            widths, sigma = np.maximum(widths, _BLIND_WIDTH), self.sigma
        elif (sigma := self.sigma) is None:
            sigma = pm.LogNormal.dist(np.log(fit.sigma), _WIDTH * fit.log_sigma_error)
        variance = pt.sqr(builder.amplitude(f"{name}_sigma", sigma))

        def coefficient(k: int) -> Variable:
            return builder.parameter(
                f"{name}_partial_{k + 1}",
                None if self.partial is None else self.partial[k],
                lambda: pm.TruncatedNormal.dist(fit.partial[k], widths[k], lower=-1, upper=1),
                within=_STATIONARY,
            )

        lags, places = distinct_lags(index)
        correlations = _autocorrelation([coefficient(k) for k in range(len(widths))], lags)
        return Pieces(dense=[(variance * (correlations + _TINY))[places]])
