"""`plot_phase`: the residuals folded at a period."""

from typing import Any

import numpy as np
from astropy import units as u
from matplotlib.axes import Axes

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.data.arrays import as_floats
from threesd_bayes.plots import style
from threesd_bayes.plots.series import draw_points
from threesd_bayes.plots.stored import StoredResult


def _days(period: Any) -> float:
    days = as_floats(period, "period", u.day)
    if days.size != 1 or not 0 < days.item() < np.inf:
        raise ValueError(f"period must be one positive number of days; got {period!r}.")
    return days.item()


def _columns(phase: Array) -> Array:
    angle = 2 * np.pi * phase
    return np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])


def plot_phase(
    idata: InferenceData,
    *,
    period: float | u.Quantity | None = None,
    subtract_process: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot the velocities less the fitted nuisance against phase, with their best sinusoid.

    The sinusoid and a constant are fitted to the points shown, by weighted least squares. Its
    semi-amplitude K describes the figure and is no measurement of a planet: the null model was
    fitted without the signal, and may have absorbed part of it. The error bars are the data's
    own, without jitter. Phase 0 is the first epoch.

    Parameters
    ----------
    idata : InferenceData
        From `significance` or `load`.
    period : float or Quantity, optional
        In days. By default, that of the highest peak.
    subtract_process : bool, default False
        Also subtract the conditional mean of the correlated noise, if the model has any. That
        lessens the scatter, but takes part of the signal with it. The legend says which was done.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With phase in cycles along x, and m/s along y.
    """
    stored = StoredResult(idata)
    days = stored.period if period is None else _days(period)
    fit, constant = stored.group("fit"), stored.group("constant_data")
    time, errors = constant["time"].values, constant["rv_err"].values
    values, process, sigma = (fit[name].values for name in ("residuals", "process", "white_sigma"))
    if subtract_process:
        values, variance = values - process, sigma**2
        label, remark = "nuisance \N{MINUS SIGN} process", "some signal is removed"
    else:
        variance = sigma**2 + np.mean(process**2)
        label, remark = "nuisance", "correlated noise left in"
    phase = (time - time[0]) / days % 1
    weights = variance**-0.5 if variance.all() else np.ones(len(time))
    coefficients = np.linalg.lstsq(_columns(phase) * weights[:, None], values * weights, 1e-6)[0]

    ax = style.axes(ax)
    keys = list(draw_points(ax, stored, phase, values, errors, "folded").values())
    cycle = np.linspace(0, 1, 201)
    name = f"K = {np.hypot(*coefficients[:2]):.3g} m/s"
    keys += ax.plot(cycle, _columns(cycle) @ coefficients, c=style.INK, label=name, gid="sinusoid")
    if stored.has_process:
        keys.append(style.key(remark))
    ax.set(xlim=(-0.02, 1.02), xlabel=f"Phase at {days:.5g} d (cycles)")
    label = label if stored.has_process else "nuisance"
    ax.set_ylabel(f"RV \N{MINUS SIGN} {label} ({stored.speed_unit})")
    style.legend_above(ax, keys)
    return ax
