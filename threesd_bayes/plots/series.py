"""`plot_data`: the velocities, the fitted null model and the residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import DEFAULT_INSTRUMENT
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import StoredResult


def draw_points(
    ax: Axes, stored: StoredResult, x: Array, y: Array, errors: Array, name: str
) -> dict[str, Any]:
    """Observations (N,) in each instrument's style; returns an entry of the legend for each."""
    keys, size = {}, float(np.clip(40 / np.sqrt(len(x)), 1.5, 4))
    unnamed = list(stored.instruments) == [DEFAULT_INSTRUMENT]
    for index, (instrument, own) in enumerate(stored.instruments.items()):
        marker: dict[str, Any] = style.series_marker(index) | {"markeredgewidth": 0.8}
        if index % 2:  # open and filled points differ in grey too
            marker["markerfacecolor"] = "white"
        if np.isfinite(errors[own]).any():
            ends = y[own] - errors[own], y[own] + errors[own]
            bars: dict[str, Any] = {"color": marker["color"], "linewidth": 0.6, "alpha": 0.6}
            ax.vlines(x[own], *ends, gid=f"{name} errors {instrument}", **bars)
        ax.plot(x[own], y[own], gid=f"{name} {instrument}", **marker)[0].set_markersize(size)
        keys[instrument] = style.key("data" if unnamed else style.literal(instrument), **marker)
    return keys


def _zero_points(time: Array, nuisance: Array, members: Array) -> Array:
    """The constant per instrument (I,) that leaves the nuisance most nearly continuous.

    Unlike each instrument's mean it keeps a trend whole, and it needs no parameter's name.
    """
    gaps = np.diff(time)
    weights = 1 / (gaps + 1e-4 * np.ptp(time))
    steps = np.diff(members.T.astype(float), axis=0)
    constants = np.linalg.lstsq(steps * weights[:, None], np.diff(nuisance) * weights)[0]
    return np.round(constants + np.mean(nuisance - constants @ members), 2)


def _time_axis(ax: Axes, epoch: float) -> None:
    ax.set_xlabel(f"Time \N{MINUS SIGN} {epoch:.0f} (d)" if epoch else "Time (d)")


def plot_data(
    idata: InferenceData, *, ax: Axes | Sequence[Axes] | Array | None = None
) -> Axes | Array:
    """Plot the velocities with the fitted null model, and below them the residuals.

    Each instrument is shifted by the constant in the legend, so that offsets of km/s do not fill
    the axis. The fitted null is the nuisance plus the conditional mean of any correlated noise. It
    is known at the epochs only, so it is drawn as dashes. The velocities carry their own error
    bars, if any; the residuals carry the fitted white noise, jitter included.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`.
    ax : pair of matplotlib.axes.Axes, optional
        By default, those of a new figure. A single Axes gets the velocities alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Or the single Axes that was given. Days are along x, and m/s along y.
    """
    stored = StoredResult(idata)
    fit, constant = stored.group("fit"), stored.group("constant_data")
    time, rv = constant["time"].values, stored.group("observed_data")["rv"].values
    null = fit["nuisance"].values + fit["process"].values
    members = np.array(list(stored.instruments.values()))
    constants = _zero_points(time, fit["nuisance"].values, members)
    shift, unit = constants @ members, 10 ** max(np.floor(np.log10(np.ptp(time))), 0)
    epoch = np.floor(time[0] / unit) * unit if time[0] > 0 else 0.0

    top, *below = style.panels(ax, 4.4, sharex=True, height_ratios=(2, 1))
    keys = draw_points(top, stored, time - epoch, rv - shift, constant["rv_err"].values, "rv")
    for entry, value in zip(keys.values(), constants, strict=True):
        sign = "+" if value <= 0 else "\N{MINUS SIGN}"
        entry.set_label(f"{entry.get_label()} {sign} {abs(value):.2f} m/s")
    label = "fitted null" + (" and process" if stored.has_process else "")
    dashes: dict[str, Any] = {"color": style.INK, "markersize": 5, "markeredgewidth": 0.9}
    fitted = top.plot(time - epoch, null - shift, "_", label=label, gid="null", **dashes)
    top.set_ylabel(f"RV ({stored.speed_unit})")
    style.legend_above(top, [*keys.values(), *fitted])
    if not below:
        _time_axis(top, epoch)
        return top

    (bottom,) = below
    draw_points(bottom, stored, time - epoch, rv - null, fit["white_sigma"].values, "residuals")
    bottom.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    bottom.set_ylabel("Residual (m/s)")
    _time_axis(bottom, epoch)
    if not top.get_shared_x_axes().joined(top, bottom):
        _time_axis(top, epoch)
    return np.array([top, bottom])
