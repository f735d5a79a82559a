"""`plot_data`: the velocities, the fitted model and the residuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import as_days
from threesd_bayes.plots import curves, style
from threesd_bayes.plots.curves import draw_curve, draw_points, mark_outliers
from threesd_bayes.plots.shared_activity import SharedCurve
from threesd_bayes.plots.steps import first_tested
from threesd_bayes.plots.stored import Observations, StoredResult, has_process, outliers
from threesd_bayes.results.orbits import fit_beside_orbits, is_orbits, planets_of
from threesd_bayes.results.search import SearchResult, joint_fit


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


def _range(between: Any, time: Array) -> tuple[float, float]:
    if between is None:
        return time[0], time[-1]
    ends = np.array([as_days(end) for end in between]) if np.iterable(between) else np.empty(0)
    if ends.size != 2 or not ((ends.ravel()[0] <= time) & (time <= ends.ravel()[1])).sum() > 1:
        raise ValueError(
            "between must be a first and a last time with points between them, on the scale of "
            f"the data, which run from {time[0]:.10g} to {time[-1]:.10g}; got {between!r}."
        )
    return ends.ravel()[0], ends.ravel()[1]


def _with_dashes(ax: Axes, points: Observations, fit: xr.Dataset, x: Array) -> tuple[Array, list]:
    """The velocities as they are, with the null at their epochs. Returns them, and the keys."""
    members = np.array(list(points.instruments.values()))
    sound = ~outliers(fit)
    constants = _zero_points(points.time[sound], fit["nuisance"].values[sound], members[:, sound])
    shift, null = constants @ members, fit["nuisance"].values + fit["process"].values
    keys = draw_points(ax, points, x, points.rv - shift, points.rv_err, "rv")
    for entry, value in zip(keys, constants, strict=True):
        sign = "+" if value <= 0 else "\N{MINUS SIGN}"
        entry.set_label(f"{entry.get_label()} {sign} {abs(value):.2f} m/s")
    label = "fitted null" + (" and process" if has_process(fit) else "")
    dashes: dict[str, Any] = {"color": style.INK, "markersize": 5, "markeredgewidth": 0.9}
    ax.set_ylabel(f"RV ({points.unit})")
    return points.rv - shift, keys + ax.plot(
        x, null - shift, "_", label=label, gid="null", **dashes
    )


def _with_curve(
    ax: Axes,
    points: Observations,
    fit: xr.Dataset,
    x: Array,
    ends: tuple[float, float],
    draws: list[dict[str, Array]],
    shared: list[SharedCurve],
) -> tuple[Array, list]:
    """The velocities less all that is known only at the epochs, with a curve of the rest."""
    fitted, curve = curves.in_time(fit, points.time, *ends, draws)
    for each in shared:
        at_epochs, between = each.in_velocities(points, fit, curve.x)
        fitted, curve = fitted + at_epochs, curves.Curve(curve.x, *(y + between for y in curve[1:]))
    values = fitted + (fit["residuals"] - fit["process"]).values
    keys = draw_points(ax, points, x, values, points.rv_err, "rv")
    count, drawn = fit.sizes.get("planet", 0), curves.kernel_of(fit) is not None
    parts = [f"{count} signal{'s' * (count > 1)}"] * (count > 0) + ["correlated noise"] * drawn
    parts += ["shared activity"] * bool(shared)
    shifted = curve._replace(x=curve.x - (points.time[0] - x[0]))
    keys.append(draw_curve(ax, shifted, " + ".join(parts), "model", 0.7))
    less = "nuisance \N{MINUS SIGN} process" if has_process(fit) and not drawn else "nuisance"
    less = fit["nuisance"].attrs.get("long_name", "other " * bool(shared) + less)
    ax.set_ylabel(f"RV \N{MINUS SIGN} {less} ({points.unit})")
    return values, keys


def plot_data(
    idata: InferenceData,
    *,
    between: tuple[float, float] | None = None,
    ax: Axes | Sequence[Axes] | Array | None = None,
) -> Axes | Array:
    """Plot the velocities with the fitted model, and below them the residuals.

    The model is the null, or for a search the null with the accepted signals. Those signals, and
    the conditional mean of a celerite noise, make a curve in a band of one standard error. The
    nuisance is then subtracted from the points, since it is known only at the epochs. A null with
    neither is drawn as dashes, and each instrument is shifted by the constant in the legend.

    The velocities carry their own error bars, if any; the residuals carry the fitted white noise,
    jitter included. Outliers are crossed out.

    A `noise.SharedActivity` is part of the curve. A new figure then has a further panel for each
    of its indicators, less their offsets and their own walks; ``figure.axes`` lists those too.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance`, `search`, `orbits` or `load`. The curve of `orbits` is the mean and the
        spread of its posterior, over all aliases.
    between : pair of float, optional
        The first and the last time to show, in days on the scale of the data. By default all.
    ax : pair of matplotlib.axes.Axes, optional
        By default, those of a new figure. A single Axes gets the velocities alone.

    Returns
    -------
    ndarray of matplotlib.axes.Axes, shape (2,)
        Or the single Axes that was given. Days are along x, and m/s along y.
    """
    if is_orbits(idata):
        fit, draws = fit_beside_orbits(idata), [planet.draws for planet in planets_of(idata)]
    else:
        joint, draws = joint_fit(idata) if isinstance(idata, SearchResult) else None, []
        fit = StoredResult(first_tested(idata)).group("fit") if joint is None else joint
    points = Observations.of(idata)
    time, wild = points.time, outliers(fit)
    start, end = _range(between, time)
    unit = 10 ** max(np.floor(np.log10(end - start)), 0)
    epoch = np.floor(start / unit) * unit if start > 0 else 0.0

    shared = SharedCurve.all_of(idata, time, start, end)
    indicators = [(x, i) for x in shared for i in range(x.group.sizes["indicator"]) if ax is None]
    heights = (2, 1, *[1] * len(indicators))
    top, *below = style.panels(ax, 4.4 * sum(heights) / 3, sharex=True, height_ratios=heights)
    if "signal" in fit or shared or curves.kernel_of(fit) is not None:
        values, keys = _with_curve(top, points, fit, time - epoch, (start, end), draws, shared)
    else:
        values, keys = _with_dashes(top, points, fit, time - epoch)
    style.legend_above(top, keys + mark_outliers(top, time - epoch, values, wild))
    for panel in (top, *below) if between is not None else ():
        panel.set_xlim(start - epoch, end - epoch)
    if not below:
        _time_axis(top, epoch)
        return top

    bottom, left = below[0], (fit["residuals"] - fit["process"]).values
    draw_points(bottom, points, time - epoch, left, fit["white_sigma"].values, "residuals")
    mark_outliers(bottom, time - epoch, left, wild)
    bottom.axhline(0, color=style.GREY, linewidth=0.6, zorder=0)
    bottom.set_ylabel("Residual (m/s)")
    for panel, (each, indicator) in zip(below[1:], indicators, strict=True):
        each.draw(panel, indicator, points, epoch)
    _time_axis(below[-1], epoch)
    if not top.get_shared_x_axes().joined(top, bottom):
        _time_axis(top, epoch)
    return np.array([top, bottom])
