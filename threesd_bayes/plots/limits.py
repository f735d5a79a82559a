"""The probability of detecting a planet, over period and amplitude."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import remarks

_AXES = {
    False: ("amplitude", "amplitude_limit", "Semi-amplitude", "m/s"),
    True: ("minimum_mass", "mass_limit", "Minimum mass", r"$M_\oplus$"),
}


def _edges(centres: Array, axis: int) -> Array:
    """The edges of cells, halfway between their centres on a logarithmic scale."""
    logs = np.moveaxis(np.log(centres), axis, 0)
    half = np.diff(logs, axis=0) / 2 if len(logs) > 1 else np.full_like(logs, 0.1)
    edges = np.concatenate([logs[:1] - half[:1], (logs[:-1] + logs[1:]) / 2, logs[-1:] + half[-1:]])
    return np.exp(np.moveaxis(edges, 0, axis))


def _planets(ax: Axes, planets: xr.Dataset, height: str, lowest: float) -> list[Line2D]:
    """Mark each at its period and ``height``, and name the known ones. Gives the legend's keys."""
    periods, sizes = planets["period"].values, planets[height].values.clip(lowest)
    detected, keys = planets["accepted"].values.astype(bool), []
    halo = [withStroke(linewidth=2, foreground="white")]
    for shown, label, marker in (
        (detected, "Planet", {"marker": "*", "markersize": 11, "mfc": style.PALETTE[4]}),
        (~detected, "Not detected", {"marker": "o", "markersize": 6, "mfc": "white"}),
    ):
        if shown.any():
            look: dict[str, Any] = {
                "linestyle": "none",
                "mec": style.INK,
                "mew": 0.7,
                "clip_on": False,
            } | marker
            keys += ax.plot(periods[shown], sizes[shown], label=label, gid="planets", **look)
    for index in np.flatnonzero(planets["known"].values):
        place, name = (periods[index], sizes[index]), style.literal(planets["name"].values[index])
        offset: dict[str, Any] = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
        ax.annotate(name, place, fontsize="small", path_effects=halo, **offset)
    return keys


def plot_detection_limits(
    idata: InferenceData, *, mass: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw the probability of detection, the limit curve, and the planets that were taken out.

    A star marks each planet that is detected, and an open circle each known planet that is not.
    One that lies below the map is drawn at its lower edge.

    Parameters
    ----------
    idata : InferenceData
        From `detection_limits` or `load`.
    mass : bool, default False
        Show minimum masses in place of semi-amplitudes. The result must have a ``stellar_mass``.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    groups = groups_of(idata)
    if "detection_limits" not in groups:
        raise ValueError(
            f"This is not a result of `detection_limits`: its groups are {list(groups)}."
        )
    limits, (height, curve, label, unit) = groups["detection_limits"], _AXES[bool(mass)]
    if curve not in limits:
        raise ValueError("mass=True needs a result of detection_limits(..., stellar_mass=).")

    ax, probability = style.axes(ax), limits["probability"]
    centres = (limits[name].broadcast_like(probability).values for name in ("period", height))
    x, y = (_edges(_edges(values, 0), 1) for values in centres)
    mesh = ax.pcolormesh(x, y, probability.values, cmap="Blues", vmin=0, vmax=1, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Probability of detection", pad=0.02)
    curves = ax.plot(
        limits["period"].values,
        limits[curve].values,
        color=style.PALETTE[1],
        marker="o",
        markersize=4,
        path_effects=[withStroke(linewidth=3, foreground="white")],
        label=f"{100 * limits.attrs['completeness']:g}% detected at "
        f"p \N{LESS-THAN OR EQUAL TO} {limits.attrs['threshold']:g}",
    )
    if (planets := groups.get("removed_planets")) is not None:
        curves += _planets(ax, planets, height, y.min())
    style.period_axis(ax)
    ax.set(yscale="log", ylabel=f"{label} ({unit})")
    if planets is not None:  # room for a name above the highest
        ax.set_ylim(y.min(), max(y.max(), 1.6 * float(planets[height].max())))
    ax.patch.set(hatch="////", edgecolor=style.PALE)  # any plain shade would read as a probability
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if y.max() < 1e3 * y.min() else (1,)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())
    keys = curves + [style.key(remark) for remark in remarks(idata)]
    style.legend_above(ax, keys, columns=2 if len(curves) > 1 else 4)
    return ax
