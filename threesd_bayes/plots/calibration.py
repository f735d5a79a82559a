"""`plot_calibration`: the p-values of simulated data sets against the uniform distribution."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter
from scipy import special

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import probability, remarks

_COVERAGE = 0.95
_RANKS = 50
_TRIALS = 4000


def _simultaneous_band(count: int) -> tuple[Array, Array, Array]:
    """Rates (K,), and the p-values between which the ECDF of uniform values has them all at once.

    They are beta quantiles of the order statistics, at the one tail probability that gives the
    coverage in simulation (Aldor-Noiman et al. 2013).
    """
    spaced = np.r_[np.geomspace(1, count, _RANKS), np.linspace(1, count, _RANKS)]
    ranks = np.unique(np.r_[spaced, count + 1 - spaced].round())
    gaps = np.diff(np.r_[0, ranks, count + 1])
    ordered = np.random.default_rng(0).dirichlet(gaps, _TRIALS).cumsum(axis=1)[:, :-1]
    below = special.betainc(ranks, count + 1 - ranks, ordered)
    tail = np.quantile(np.minimum(below, 1 - below).min(axis=1), 1 - _COVERAGE)
    # The ECDF keeps the rate k / count from the k-th value to the next.
    ranks = np.r_[0, ranks]
    low = np.nan_to_num(special.betaincinv(ranks, count + 1 - ranks, tail), nan=0)
    high = np.nan_to_num(special.betaincinv(ranks + 1, count - ranks, 1 - tail), nan=1)
    return ranks / count, low, high


def plot_calibration(idata: InferenceData, *, scale: str = "log", ax: Axes | None = None) -> Axes:
    """Draw each mode's false-alarm rate against its p-value, with a simultaneous 95% band.

    A curve above the band raises too many false alarms; one below it is conservative. A marker
    shows the real data: their p-value, and their calibrated p-value.

    Parameters
    ----------
    idata : InferenceData
        A result of `calibrate`.
    scale : {"log", "linear"}
        Of both axes. "log" shows the small p-values, from one over the number of data sets.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    groups = groups_of(idata)
    if not {"simulated", "p_value", "false_alarms"} <= set(groups):
        raise ValueError(
            f"This is not a result of `calibrate`: it has the groups {list(groups)}. Pass what "
            "calibrate(data, model) returned."
        )
    if scale not in ("log", "linear"):
        raise ValueError(f"scale must be 'log' or 'linear'; got {scale!r}.")
    p_values, count = groups["simulated"]["p_value"], groups["simulated"].sizes["dataset"]
    ax, floor = style.axes(ax, 4.8), 0.7 / count if scale == "log" else 0.0

    label = f"uniform: {_COVERAGE:.0%} band for {count:,} data sets"
    ax.fill_betweenx(*_simultaneous_band(count), gid="band", label=label, **style.band(style.GREY))
    ax.plot([floor, 1], [floor, 1], color=style.GREY, linewidth=0.8)

    for mode in p_values["mode"].values.tolist():
        real = groups["p_value"].sel(mode=mode)
        p, calibrated = float(real["p_value"]), float(real["calibrated_p_value"])
        bound = float(real["calibrated_lower"]) == 0
        own, rank = (
            probability(p, np.log10(p)),
            float(real["calibrated_upper"]) if bound else calibrated,
        )
        label = f"{mode}: p {own if real['exceedances'] else own.replace('=', '≤')}, calibrated p "
        label += probability(rank, np.log10(rank), bound=bound)
        steps = np.r_[0, np.sort(p_values.sel(mode=mode).values), 1]
        rate = np.r_[np.arange(count + 1) / count, 1]
        ax.step(steps, rate, where="post", gid=f"ecdf {mode}", label=label, **style.mode_line(mode))
        marker = style.mode_marker(mode)
        marker.update(markersize=7, clip_on=False, zorder=4)
        if bound or p < floor:  # drawn at the edge
            marker["markerfacecolor"] = "white"
        ax.plot(max(p, floor), calibrated, gid=f"observed {mode}", **marker)

    ax.set(xscale=scale, yscale=scale, xlim=(floor, 1), ylim=(floor, 1))
    ax.set(xlabel="p-value", ylabel="False-alarm rate")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    keys = [style.key(remark) for remark in remarks(idata, in_speed=False)]
    style.legend_above(ax, ax.get_legend_handles_labels()[0] + keys, columns=1)
    return ax
