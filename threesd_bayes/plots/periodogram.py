"""`plot_periodogram`: the tested periodogram, with the levels that the null reaches."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import Levels, draw_levels, highest, supported_levels
from threesd_bayes.plots.marks import mark_aliases, mark_rotation, mark_rotation_aliases
from threesd_bayes.plots.spectrum import draw_spectrum
from threesd_bayes.plots.steps import for_each_step
from threesd_bayes.plots.stored import GAIN, StoredResult

_SPECTRUM = ("frequency", "standardized_power", "searched")
_RING: dict[str, Any] = {"color": style.INK, "markerfacecolor": "none", "markersize": 8}


def _heights(frequency: Array, power: Array, periods: Array) -> Array:
    """The power at the grid's nearest point to each period (A,), which may be refined off it."""
    nearest = np.array([np.abs(frequency - 1 / period).argmin() for period in periods], dtype=int)
    return power[nearest]


def _draw_peak(
    ax: Axes, spectrum: list[Array], period: float, top: float, name: str = "peak"
) -> list[Line2D]:
    """The curve and the winning peak, on axes that reach ``top`` at least; returns the keys."""
    frequency, power, searched = spectrum
    draw_spectrum(ax, frequency, power, searched.astype(bool))
    ax.set_ylim(min(np.nanmin(power), 0), 1.2 * max(np.nanmax(power), top))
    low, high = ax.get_xlim()
    if not low < period < high:  # the most probable period may be an alias off the grid
        ax.set_xlim(min(low, period / 1.1), max(high, period * 1.1))
    height = _heights(frequency, power, np.array([period]))
    keys = ax.plot(period, height, "o", label=f"{name} at {period:.5g} d", gid="peak", **_RING)
    unsearched = style.key("not searched", color=style.PALE, linewidth=3)
    return keys if searched.all() else [*keys, unsearched]


def _draw_gauge(ax: Axes, stored: StoredResult, levels: Levels) -> None:
    """A scale of its own beside the axes, for a statistic that is not a height on the curve."""
    corner: Any = ax.transAxes
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0, corner)
    beside = blended_transform_factory(inches, ax.transAxes)
    gauge = ax.inset_axes((0.33, 0, 0.22, 1), transform=beside, gid="gauge")
    values = [x.lower for by_mode in levels.values() for x in by_mode.values()]
    low, high = min(stored.statistic, *values, 0), max(stored.statistic, highest(levels))
    pad = 0.1 * (high - low) or 1.0
    gauge.set(
        xlim=(0, 1), xticks=[], ylim=(low - pad * (low < 0), high + pad), xlabel=stored.symbol
    )
    gauge.yaxis.set_major_locator(MaxNLocator(4, steps=(1, 2, 5, 10)))
    gauge.tick_params(labelsize="small", pad=1, length=2)
    gauge.plot(0.5, stored.statistic, "o", gid="statistic", zorder=3, **_RING)
    draw_levels(gauge, levels)


def _draw_result(ax: Axes, stored: StoredResult) -> list[Line2D]:
    spectrum = [stored.group("periodogram")[name].values for name in _SPECTRUM]
    levels, on_curve = {} if stored.is_rough else supported_levels(stored), stored.tests_the_maximum
    top, name = (
        highest(levels) if on_curve else -np.inf,
        "best orbit" if stored.is_bayes_factor else "peak",
    )
    keys = _draw_peak(ax, spectrum, stored.period, top, name)
    keys += mark_aliases(ax, stored.aliases, _heights(spectrum[0], spectrum[1], stored.aliases))
    keys += mark_rotation(ax, stored.rotation_periods)
    time = stored.group("constant_data")["time"].values
    keys += mark_rotation_aliases(ax, stored.rotation_periods, time)
    if levels and on_curve:
        draw_levels(ax, levels)
    elif levels:
        _draw_gauge(ax, stored, levels)
    drawn = dict.fromkeys(mode for by_mode in levels.values() for mode in by_mode)
    if stored.is_bayes_factor:  # no height on the curve says how significant the peak is
        keys.append(style.key(stored.observed))
        lines = {mode: style.mode_line(mode) if mode in drawn else {} for mode in stored.modes}
        keys += [style.key(stored.quote(mode), **line) for mode, line in lines.items()]
    else:
        keys += [style.key(mode, **style.mode_line(mode)) for mode in drawn]
    if not on_curve and not stored.is_bayes_factor:
        keys.append(style.key(f"t: {style.literal(stored.statistic_name)}"))
    ax.set_ylabel(stored.power_label)
    return keys + [style.key(remark) for remark in stored.remarks]


@for_each_step
def plot_periodogram(result: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot the tested periodogram, the peak that the test chose, and the false-alarm levels.

    Each mode's statistic exceeds the levels in 10%, 1% and 0.1% of all replicates. A level is
    drawn only if 10 replicates lie above it, and its band is its 90% Monte Carlo interval. The
    peak's three closest aliases, and the harmonics of any rotation period in the model, are marked.

    For the likelihood ratio, the curve is that ratio at the peaks where the noise was refitted,
    and elsewhere the power under the null's noise, which the ratio can only exceed. A statistic
    that is no height on the curve, such as Berk-Jones, has its levels on a narrow scale beside it.
    So has the Bayes factor B, which sums over all periods. Its curve is the gain in log probability
    from the best orbit at each peak, and its legend gives ln B and the p-values.

    Parameters
    ----------
    result : InferenceData, Search or Detection
        From `significance` or `load`; or from `detect`, which has no levels. A search takes and
        returns one Axes for each tested step.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With periods in days along x.
    """
    spectrum: list[Any] = [getattr(result, name, None) for name in _SPECTRUM]
    if all(isinstance(values, np.ndarray) for values in spectrum):
        ax = style.axes(ax)
        keys = _draw_peak(ax, spectrum, result.period, -np.inf)
        label = "Power" if (result.expected_power == 1).all() else "Standardized power"
        ax.set_ylabel(label if np.isnan(result.log_bayes_factor) else GAIN)
    else:
        stored = StoredResult(result)
        keys = _draw_result(ax := style.axes(ax), stored)
    style.legend_above(ax, keys)
    return ax
