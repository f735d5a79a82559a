"""`plot_phase`: the velocities folded at the period of a signal."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr
from astropy import units as u
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import as_floats
from threesd_bayes.planets import kepler
from threesd_bayes.planets.kepler import AMPLITUDE, FREQUENCY
from threesd_bayes.plots import curves, style
from threesd_bayes.plots.curves import draw_curve, draw_points, mark_outliers
from threesd_bayes.plots.steps import chosen_rows, heading, stacked, verdict
from threesd_bayes.plots.stored import Observations, StoredResult, has_process, outliers, typeset
from threesd_bayes.results.orbits import fit_beside_orbits, is_orbits, planets_of
from threesd_bayes.results.search import SearchResult, fit_of
from threesd_bayes.words import orbits as words
from threesd_bayes.words.pvalues import with_error

_BINS, _PER_BIN = 10, 8
"""Means over so many bins of phase are drawn once each has about this many points."""


def _days(period: Any) -> float:
    days = as_floats(period, "period", u.day)
    if days.size != 1 or not 0 < days.item() < np.inf:
        raise ValueError(f"period must be one positive number of days; got {period!r}.")
    return days.item()


def _columns(phase: Array) -> Array:
    angle = 2 * np.pi * phase
    return np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])


def _draw_bins(ax: Axes, phase: Array, values: Array, sigma: Array) -> list[Any]:
    if len(phase) < _BINS * _PER_BIN or not sigma.all():
        return []
    members = (np.floor((phase + 0.5) * _BINS) == np.arange(_BINS)[:, None]) / sigma**2
    members = members[members.any(axis=1)]
    total = members.sum(axis=1)
    look: dict[str, Any] = {
        "color": style.INK,
        "markersize": 4.5,
        "markeredgecolor": "white",
        "zorder": 3,
    }
    means = members @ phase / total, members @ values / total, total**-0.5
    return [ax.errorbar(*means, fmt="D", label="binned", linewidth=1, markeredgewidth=0.6, **look)]


class _Fold(NamedTuple):
    """One planet, at its period in days."""

    period: float
    phase: Array
    """(N,): of the epochs."""
    signal: Array
    """(N,): its velocities there."""
    curve: curves.Curve
    label: str
    name: str = "orbit"
    detected: bool = True


def _fold_of_a_fit(fit: xr.Dataset, time: Array, amplitude: str) -> _Fold:
    (phase, curve), orbit = curves.folded(fit, time), fit["orbit"].values
    name = "orbit" if kepler.eccentricity(orbit) else "sinusoid"
    return _Fold(
        1 / orbit[FREQUENCY], phase, fit["signal"].values, curve, f"K = {amplitude} m/s", name
    )


def _draw_orbit(
    ax: Axes, points: Observations, fit: xr.Dataset, subtract: bool, fold: _Fold
) -> None:
    """One planet, with the residuals of a fit about it."""
    phase, values = fold.phase, fold.signal + (fit["residuals"] - subtract * fit["process"]).values
    sigma, wild = fit["white_sigma"].values, outliers(fit)
    keys = draw_points(ax, points, phase, values, sigma, "folded")
    # A process leaves whatever orbit it was fitted beside, which means would show as sure.
    if subtract and (fold.detected or not has_process(fit)):
        keys += _draw_bins(ax, phase[~wild], values[~wild], sigma[~wild])
    keys.append(draw_curve(ax, fold.curve, typeset(fold.label), fold.name, 1.3))
    keys += mark_outliers(ax, phase, values, wild)
    if has_process(fit) and not (subtract and fold.detected):
        keys.append(style.key(f"correlated noise {'subtracted' if subtract else 'left in'}"))
    if removed := fit["nuisance"].attrs.get("long_name"):
        keys.append(style.key(f"only {removed} are removed"))
    ax.set(xlim=(-0.5, 0.5), xlabel=f"Phase at {fold.period:.6g} d (cycles)")
    ax.set_ylabel(f"RV ({points.unit})")
    style.legend_above(ax, keys)


def _draw_residuals(
    ax: Axes, points: Observations, fit: xr.Dataset, subtract: bool, days: float
) -> None:
    """What the null's own fit leaves, with a sinusoid through it."""
    values, process, sigma = (fit[name].values for name in ("residuals", "process", "white_sigma"))
    if subtract:
        values, variance = values - process, sigma**2
        label, remark = "nuisance \N{MINUS SIGN} process", "some signal is removed"
    else:
        variance = sigma**2 + np.mean(process**2)
        label, remark = "nuisance", "correlated noise left in"
    phase = (points.time - points.time[0]) / days % 1
    weights = variance**-0.5 if variance.all() else np.ones(len(phase))
    coefficients = np.linalg.lstsq(_columns(phase) * weights[:, None], values * weights, 1e-6)[0]

    keys = draw_points(ax, points, phase, values, points.rv_err, "folded")
    cycle = np.linspace(0, 1, 201)
    name = f"K = {np.hypot(*coefficients[:2]):.3g} m/s"
    keys += ax.plot(cycle, _columns(cycle) @ coefficients, c=style.INK, label=name, gid="sinusoid")
    keys += mark_outliers(ax, phase, values, outliers(fit))
    keys += [style.key(remark), style.key("noise not refitted")] * has_process(fit)
    ax.set(xlim=(-0.02, 1.02), xlabel=f"Phase at {days:.5g} d (cycles)")
    ax.set_ylabel(f"RV \N{MINUS SIGN} {label if has_process(fit) else 'nuisance'} ({points.unit})")
    style.legend_above(ax, keys)


def _of_a_search(found: SearchResult, steps: Any, subtract: bool, ax: Any) -> Axes | Array:
    table = found.signals
    shown = table["accepted"] | table["known"]
    rows = chosen_rows(found, steps, table.index[shown].tolist() or [1])
    fits = {row: fit for row in rows if (fit := fit_of(found, row)) is not None}
    if unfitted := [row for row in rows if row not in fits]:
        raise ValueError(f"The signals in rows {unfitted} have no fit: too few points were left.")
    panels = stacked(ax, len(rows), 2.9)
    for row, panel in zip(rows, panels, strict=True):
        amplitude = with_error(table.loc[row, "amplitude"], table.loc[row, "amplitude_error"], 3)
        fit, points = fits[row].sel(planet=row), Observations.of(found)
        fold = _fold_of_a_fit(fit, points.time, amplitude)
        _draw_orbit(
            panel, points, fit, subtract, fold._replace(detected=table.loc[row, "accepted"])
        )
        title = "" if (outcome := verdict(found, row)) == "accepted" else f": {outcome}"
        style.head_legend(panel, heading(found, row) + title)
    return panels[0] if len(panels) == 1 else np.array(panels)


def _of_orbits(idata: InferenceData, steps: Any, subtract: bool, ax: Any) -> Axes | Array:
    planets = {planet.number: planet for planet in planets_of(idata)}
    chosen = list(planets) if steps is None else np.atleast_1d(steps).tolist()
    if not chosen or not set(chosen) <= set(planets):
        raise ValueError(f"steps must be among {list(planets)}, the planets; got {steps!r}.")
    panels, points, fit = (
        stacked(ax, len(chosen), 2.9),
        Observations.of(idata),
        fit_beside_orbits(idata),
    )
    for number, panel in zip(chosen, panels, strict=True):
        planet = planets[number]
        folded, row = curves.folded_draws(planet.likeliest, points.time), planet.row()
        fold = _Fold(row["period"], *folded, words.amplitude(row), detected=row["accepted"])
        _draw_orbit(panel, points, fit, subtract, fold)
        style.head_legend(panel, style.literal(words.heading(planet.label, row)))
    return panels[0] if len(panels) == 1 else np.array(panels)


def plot_phase(
    idata: InferenceData,
    *,
    period: float | u.Quantity | None = None,
    subtract_process: bool | None = None,
    steps: int | Sequence[int] | None = None,
    ax: Axes | Sequence[Axes] | Array | None = None,
) -> Axes | Array:
    """Fold the velocities at a signal's period, with the other signals and the noise taken out.

    The curve, its band of one standard error and its semi-amplitude K are those of the fit of the
    signal together with the noise: for a search, the fit in its table. The error bars include the
    jitter, and outliers are crossed out. At phase 0 a planet would transit. For a result
    of `orbits` they are the median and the 68% band of the posterior, on the most probable alias.

    At any other `period` no such fit is stored. The plot then shows what the null's own fit leaves,
    from the first epoch on, and its K only describes the figure.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance`, `search`, `orbits` or `load`.
    period : float or Quantity, optional
        In days, for a result of `significance`. By default, that of its peak.
    subtract_process : bool, optional
        Whether to subtract the conditional mean of the correlated noise. By default it is, except
        at another `period`, where it would take part of the signal with it.
    steps : int or list of int, optional
        For a search: rows of its table, from 1. By default the known and the accepted ones, or else
        the first. For orbits: planets, by default all.
    ax : matplotlib.axes.Axes, or one for each signal, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes, or an array of them for several signals
        With phase in cycles along x, and m/s along y.
    """
    if is_orbits(idata):
        if period is not None:
            raise ValueError("Orbits are folded at their own periods. Choose planets with steps=.")
        return _of_orbits(idata, steps, subtract_process is None or subtract_process, ax)
    if isinstance(idata, SearchResult):
        if period is not None:
            raise ValueError(
                "A search is folded at the periods of its table. Choose rows with steps=, or fold "
                "one step at any period with plot_phase(found.steps[0], period=...)."
            )
        return _of_a_search(idata, steps, subtract_process is None or subtract_process, ax)
    stored, points = StoredResult(idata), Observations.of(idata)
    if steps is not None:
        raise ValueError("steps= chooses rows of a search, and this result is none. Leave it out.")
    days, given = stored.period if period is None else _days(period), cast(Any, ax)
    # A period that was typed is the peak's if their phases part by under 0.05 over the span.
    if (
        "peak_fit" in stored.groups
        and abs(1 / days - 1 / stored.period) * np.ptp(points.time) < 0.05
    ):
        fit = stored.groups["peak_fit"].isel(planet=0)
        error = np.sqrt(fit["orbit_covariance"].values[AMPLITUDE, AMPLITUDE])
        amplitude = with_error(fit["orbit"].values[AMPLITUDE], error, 3)
        subtract = subtract_process is None or subtract_process
        fold = _fold_of_a_fit(fit, points.time, amplitude)
        _draw_orbit(panel := style.axes(given), points, fit, subtract, fold)
    else:
        fit = stored.group("fit")
        _draw_residuals(panel := style.axes(given), points, fit, bool(subtract_process), days)
    return panel
