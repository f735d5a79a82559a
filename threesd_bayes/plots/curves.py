"""The curves of a stored fit with their errors, and the observations that are drawn on them."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from threesd_bayes.core.arrays import Array, blocks
from threesd_bayes.core.kernels.trig import reference_epoch
from threesd_bayes.core.prediction import conditional, kernel_at
from threesd_bayes.data.arrays import DEFAULT_INSTRUMENT
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY, PHASE
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import Observations
from threesd_bayes.results.orbits import orbits_of

_NODES, _PER_CYCLE, _MOST_NODES = 2000, 40, 200_000
"""Of a curve in time: at least, in the shortest orbit, and at most."""
_MOST_EPOCHS = 3000
"""Beyond this the process between the epochs would take over ten seconds, and is left out."""
_FOLDED_DRAWS, _DRAWS_IN_TIME = 1000, 100
"""Of a posterior. A hundred give the band's width to 7%, and a curve in time has many nodes."""
_BLOCK = 10_000
"""Nodes at which all draws are evaluated at once."""
_SET_ASIDE = 1e8
"""The factor on an outlier's variance, which leaves it no say."""


class Curve(NamedTuple):
    """In m/s, over times in days or phases in cycles. Each has shape (T,)."""

    x: Array
    middle: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, x: Array, mean: Array, error: Array) -> "Curve":
        """In a band of one standard error."""
        return cls(x, mean, mean - error, mean + error)


def folded(fit: xr.Dataset, time: Array) -> tuple[Array, Curve]:
    """For one ``planet`` of a fit: the phases (N,) of the epochs, and its curve over one cycle.

    Phase 0 is the conjunction at which the planet would transit. The error is that at the period
    of the fold: the period's own error moves the points, and not the curve.
    """
    orbit, covariance = fit["orbit"].values, fit["orbit_covariance"].values
    transit = (kepler.longitude_at_transit(orbit) - orbit[PHASE]) / orbit[FREQUENCY]
    cycle = np.linspace(-0.5, 0.5, 401)
    slopes = kepler.derivatives(transit + cycle / orbit[FREQUENCY], orbit)
    if covariance[FREQUENCY, FREQUENCY] > 0:
        shared = np.outer(*[covariance[FREQUENCY]] * 2) / covariance[FREQUENCY, FREQUENCY]
        covariance = covariance - shared
    error = np.sqrt(np.einsum("at,ab,bt->t", slopes, covariance, slopes).clip(0))
    phase = ((time - fit["orbit"].attrs["epoch"] - transit) * orbit[FREQUENCY] + 0.5) % 1 - 0.5
    return phase, Curve.of(cycle, orbit[AMPLITUDE] * slopes[AMPLITUDE], error)


def _velocities(time: Array, orbits: Array) -> Array:
    """(..., N), of orbits (..., 5)."""
    return orbits[..., AMPLITUDE, None] * kepler.unit_velocities(time, orbits)


def _thinned(orbits: Array, count: int) -> Array:
    return orbits[:: max(len(orbits) // count, 1)]


def folded_draws(draws: dict[str, Array], time: Array) -> tuple[Array, Array, Curve]:
    """For one planet's elements (M,): the epochs' phases (N,), and its median there and as a curve.

    The fold is at the median period and conjunction. The band is that of the cycle amid the epochs.
    """
    period, middle = np.median(draws["period"]), np.median(time)
    orbits = _thinned(orbits_of(draws, middle), _FOLDED_DRAWS)
    transit = np.median(draws["transit_time"]) - middle
    transit -= period * np.rint(transit / period)
    cycle = np.linspace(-0.5, 0.5, 401)
    band = np.quantile(_velocities(transit + cycle * period, orbits), [0.5, 0.16, 0.84], axis=0)
    phase = ((time - middle - transit) / period + 0.5) % 1 - 0.5
    return phase, np.interp(phase, cycle, band[0]), Curve(cycle, *band)


def kernel_of(fit: xr.Dataset) -> Array | None:
    """The celerite terms (K, 4) by which a fit's process can be drawn between the epochs."""
    text, white = fit["process"].attrs.get("kernel"), fit["white_sigma"].values
    if text is None or not white.all() or len(white) > _MOST_EPOCHS:
        return None
    return np.array(json.loads(text))


def _errors(fit: xr.Dataset) -> Array:
    """(J, 5, 5): independent changes of each orbit's elements, of one standard error each."""
    if "orbit" not in fit:
        return np.empty((0, kepler.ELEMENTS, kepler.ELEMENTS))
    covariance = fit["orbit_covariance"].values
    scale = np.sqrt(np.einsum("jaa->ja", covariance).clip(1e-100))[:, None]
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance / scale / scale.swapaxes(1, 2)))
    return np.sqrt(variances.clip(0))[..., None] * axes.swapaxes(1, 2) * scale


def in_time(
    fit: xr.Dataset, time: Array, start: float, end: float, draws: list[dict[str, Array]]
) -> tuple[Array, Curve]:
    """The sum of some orbits and of a celerite process: at the epochs (N,), and as a curve.

    The orbits are the mean over each planet's posterior ``draws``, or else those of the fit, whose
    errors count to first order. The band holds their errors and the process's own.
    """
    epoch = reference_epoch(time)
    if draws:
        orbits = _thinned(np.stack([orbits_of(x, epoch) for x in draws], axis=1), _DRAWS_IN_TIME)
    else:
        orbits = fit["orbit"].values if "orbit" in fit else np.empty((0, kepler.ELEMENTS))

    def mean_and_spread(times: Array) -> tuple[Array, Array]:
        """The velocities (T,), and independent changes (M, T) of one standard error each."""
        if draws:
            each = _velocities(times - epoch, orbits).sum(axis=1)
            return each.mean(axis=0), (each - each.mean(axis=0)) / np.sqrt(len(each))
        slopes = kepler.derivatives(times - epoch, orbits)
        changes = (_errors(fit) @ slopes).reshape(-1, len(times))
        return orbits[:, AMPLITUDE] @ slopes[:, AMPLITUDE], changes

    cycles = (end - start) * orbits[..., FREQUENCY].max(initial=0)
    inside = time[(start <= time) & (time <= end)]
    coarse = np.union1d(np.linspace(start, end, _NODES), inside)
    at = np.union1d(coarse, np.linspace(start, end, min(int(_PER_CYCLE * cycles), _MOST_NODES)))
    fitted, seen = mean_and_spread(time)
    predicted, own = np.zeros((1 + len(seen), len(coarse))), np.zeros(len(coarse))
    if (terms := kernel_of(fit)) is not None:
        white = fit["white_sigma"].values ** 2
        left = (fit["residuals"] - fit["process"]).values
        if "signal" in fit:  # the null's own fit keeps its outliers
            white = white * np.where(fit["outlier"].values, _SET_ASIDE, 1)
        process = kernel_at(terms, time[:, None] - time) @ (left / white)
        predicted, own = conditional(time, white, terms, np.vstack([process + left, seen]), coarse)
        fitted = fitted + process
    mean, variance = np.empty(len(at)), np.interp(at, coarse, own)
    for part in blocks(len(at), _BLOCK):
        signal, changes = mean_and_spread(at[part])
        smooth = np.array([np.interp(at[part], coarse, each) for each in predicted])
        mean[part] = signal + smooth[0]
        variance[part] += ((changes - smooth[1:]) ** 2).sum(axis=0)  # the process makes up for them
    return fitted, Curve.of(at, mean, np.sqrt(variance))


_REACH = 0.5
"""Of the other points' range: an outlier further beyond it would squeeze them, so it is clipped."""
_MOST_SWINGS, _PALE = 120, "0.78"
"""A curve that crosses its own range more often than this leaves no gap between its strokes."""


def draw_points(
    ax: Axes, points: Observations, x: Array, y: Array, errors: Array, name: str
) -> list[Line2D]:
    """Observations (N,) in each instrument's style; returns an entry of the legend for each."""
    keys, size = [], float(np.clip(40 / np.sqrt(len(x)), 1.5, 4))
    unnamed = list(points.instruments) == [DEFAULT_INSTRUMENT]
    for index, (instrument, own) in enumerate(points.instruments.items()):
        marker: dict[str, Any] = style.series_marker(index) | {"markeredgewidth": 0.8}
        if index % 2:  # open and filled points differ in grey too
            marker["markerfacecolor"] = "white"
        if np.isfinite(errors[own]).any():
            ends = y[own] - errors[own], y[own] + errors[own]
            bars: dict[str, Any] = {"color": marker["color"], "linewidth": 0.6, "alpha": 0.6}
            ax.vlines(x[own], *ends, gid=f"{name} errors {instrument}", **bars)
        ax.plot(x[own], y[own], gid=f"{name} {instrument}", **marker)[0].set_markersize(size)
        keys.append(style.key("data" if unnamed else style.literal(instrument), **marker))
    return keys


def mark_outliers(ax: Axes, x: Array, y: Array, wild: Array) -> list[Line2D]:
    """Cross out the ``wild`` (N,) points, last of all. One far out goes on the edge."""
    if not wild.any():
        return []
    low, high = y[~wild].min(), y[~wild].max()
    reach = _REACH * (high - low)
    if (far := (y < low - reach) | (y > high + reach)).any():
        ax.set_ylim(y[~far].min() - reach / 2, y[~far].max() + reach / 2)
    bottom, top = ax.get_ylim()
    heights = y[wild].clip(bottom + 0.04 * (top - bottom), top - 0.04 * (top - bottom))
    cross: dict[str, Any] = {"color": style.INK, "markersize": 6, "markeredgewidth": 1.1}
    label = "outlier" + " (off the scale)" * bool(far.any())
    return ax.plot(x[wild], heights, "x", label=label, gid="outliers", zorder=4, **cross)


def draw_curve(ax: Axes, curve: Curve, label: str, name: str, width: float) -> Line2D:
    """A line in its band; returns the line, for the legend.

    One with so many swings that it would paint the panel black is drawn in pale grey.
    """
    x, middle, low, high = curve
    ax.fill_between(x, low, high, gid=f"{name} band", **style.band(style.INK))
    crowded = np.abs(np.diff(middle)).sum() > _MOST_SWINGS * np.ptp(middle)
    color = _PALE if crowded else style.INK
    return ax.plot(x, middle, color=color, linewidth=width, label=label, gid=name, zorder=1.5)[0]
