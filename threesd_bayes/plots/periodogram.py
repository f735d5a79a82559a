"""`plot_periodogram` and `plot_window`: spectra on a period axis, with what can make a peak."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.core.periodogram.grid import window_peaks
from threesd_bayes.plots import style
from threesd_bayes.plots.levels import Levels, draw_levels, highest, supported_levels
from threesd_bayes.plots.steps import first_tested, for_each_step
from threesd_bayes.plots.stored import GAIN, StoredResult

_BINS = 8000
_FEW = 20  # so few frequencies are separate trials, not a curve


def _envelope(period: Array, power: Array, searched: Array) -> Array:
    """Which points keep the look of a long curve: the extremes of each narrow range of period."""
    if len(period) <= 2 * _BINS:
        return np.ones(len(period), dtype=bool)
    position = np.log(period / period[0])
    bins = (position * (_BINS / position[-1])).astype(int)
    first = np.r_[True, (np.diff(bins) != 0) | (np.diff(searched) != 0)]
    starts, owner = np.flatnonzero(first), np.cumsum(first) - 1
    highest, lowest = (f.reduceat(power, starts)[owner] for f in (np.fmax, np.fmin))
    return (power == highest) | (power == lowest)


def _shade_excluded(ax: Axes, period: Array, searched: Array) -> None:
    edges = np.r_[period[0], np.sqrt(period[1:] * period[:-1]), period[-1]]
    ends = edges[np.flatnonzero(np.diff(np.r_[True, searched, True]))].reshape(-1, 2)
    ax.broken_barh(
        [(low, high - low) for low, high in ends],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        color="#EBEBEB",
        zorder=0,
        gid="excluded ranges",
    )


def draw_spectrum(ax: Axes, frequency: Array, power: Array, searched: Array) -> None:
    """Power (F,) against period, pale where not searched."""
    order = np.argsort(-frequency)
    period, power, searched = 1 / frequency[order], power[order], searched[order]
    few = len(period) < _FEW
    if not few and not searched.all():
        _shade_excluded(ax, period, searched)
    kept = _envelope(period, power, searched)
    x, y, searched = period[kept], power[kept], searched[kept]
    for name, part, colour in (("power", searched, style.INK), ("excluded", ~searched, style.PALE)):
        if few and part.any():
            ax.vlines(x[part], 0, y[part], color=colour, linewidth=1)
            ax.plot(x[part], y[part], "o", color=colour, markersize=3, gid=name)
        elif part.any():
            ax.plot(x, np.where(part, y, np.nan), color=colour, linewidth=0.6, gid=name)
    style.period_axis(ax)
    pad = 1.5 if few else (period[-1] / period[0]) ** 0.02
    ax.set_xlim(period[0] / pad, period[-1] * pad)


_NUMBERS = np.arange(1, HARMONICS + 1)
_DIGIT = 7  # points that a harmonic's number needs


def _in_view(ax: Axes, periods: Array) -> Array:
    low, high = ax.get_xlim()
    return (low < periods) & (periods < high)


def mark_rotation(ax: Axes, rotation_periods: Sequence[float]) -> list[Line2D]:
    """A numbered line at each harmonic in view, on axes whose limits are set; returns the keys."""
    periods = np.divide.outer(rotation_periods, _NUMBERS).ravel()
    shown = _in_view(ax, periods)
    if not shown.any():
        return []
    periods, numbers = periods[shown], np.resize(_NUMBERS, len(shown))[shown]
    top = ax.get_xaxis_transform()
    line: dict[str, Any] = {"color": style.GREY, "linewidth": 0.7, "linestyle": (0, (1, 2))}
    ax.vlines(periods, 0, 0.92, transform=top, zorder=1, gid="rotation", **line)
    taken: list[float] = []
    for period, number in zip(periods, numbers, strict=True):
        place = top.transform((period, 0))[0] * 72 / ax.figure.dpi
        if all(abs(place - other) > _DIGIT for other in taken):
            taken.append(place)
            ax.text(period, 0.925, str(number), transform=top, ha="center", fontsize="small")
    given = ", ".join(f"{period:.3g}" for period in rotation_periods)
    return [style.key(f"harmonics of {given} d", **line)]


def mark_rotation_aliases(ax: Axes, rotation_periods: Sequence[float], time: Array) -> list[Line2D]:
    """A tick where the window's strongest peak copies each harmonic; returns the keys."""
    if not rotation_periods:
        return []
    harmonics = np.divide.outer(_NUMBERS, rotation_periods).ravel()
    strongest = window_peaks(time, 1 / ax.get_xlim()[0] + harmonics.max())[0][:1]
    copies = np.abs(np.add.outer([-strongest, strongest], harmonics)).ravel()
    periods = 1 / copies[copies > 0]
    if not len(periods := periods[_in_view(ax, periods)]):
        return []
    tick: dict[str, Any] = {"color": style.GREY, "markersize": 5, "markeredgewidth": 0.7}
    tick |= {"label": "their aliases", "gid": "rotation aliases"}
    heights = np.full(len(periods), 0.895)
    return ax.plot(periods, heights, "|", transform=ax.get_xaxis_transform(), **tick)


def mark_aliases(ax: Axes, periods: Array, heights: Array) -> list[Line2D]:
    """A diamond at each rival period (A,) in view; returns the keys."""
    if not (shown := _in_view(ax, periods)).any():
        return []
    diamond: dict[str, Any] = {"color": style.INK, "markerfacecolor": "white", "markersize": 5}
    diamond |= {"markeredgewidth": 0.7, "label": "its aliases", "gid": "aliases"}
    return ax.plot(periods[shown], heights[shown], "D", **diamond)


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


_OVERSAMPLING = 10
_MOST = 4_000_000  # frequencies
_BLOCK = 1000  # epochs at a time, to bound the memory


def _window(time: Array, highest: float) -> tuple[Array, Array]:
    """Frequencies (F,) from one cycle over the span, and the window's power there."""
    step = 1 / (_OVERSAMPLING * np.ptp(time))
    count = int(np.clip(highest / step, 10 * _OVERSAMPLING, _MOST))
    # A frequency is a coarse plus a fine part, so that all the sums are one matrix product.
    fine = np.arange(int(np.sqrt(count)) + 1)
    sums = np.zeros((len(fine), len(fine)), dtype=complex)
    for start in range(0, len(time), _BLOCK):
        turn = 2j * np.pi * step * (time[start : start + _BLOCK] - time[0])
        sums += np.exp(np.outer(fine * len(fine), turn)) @ np.exp(np.outer(turn, fine))
    index = np.arange(_OVERSAMPLING, count + 1)
    return index * step, np.abs(sums.ravel()[index] / len(time)) ** 2


def plot_window(idata: InferenceData, *, ax: Axes | None = None) -> Axes:
    """Plot the window function, ``|mean(exp(2 pi i f t))|**2``, and the observed period.

    A peak of the window at a frequency w copies a signal at f to ``|f - w|`` and ``f + w``. The
    window has its own grid, from one cycle over the span to the highest frequency of the search
    or 2.1 per day, whichever is higher, in at most 4 million steps.

    Parameters
    ----------
    idata : InferenceData or Search
        From `significance` or `load`. Of a search, the first peak is marked.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With periods in days along x.
    """
    stored = StoredResult(first_tested(idata))
    highest = max(1.05 * float(stored.group("periodogram")["frequency"].max()), 2.1)
    frequency, power = _window(stored.group("constant_data")["time"].values, highest)
    ax = style.axes(ax, 2.6)
    draw_spectrum(ax, frequency, power, np.ones(len(power), dtype=bool))
    low, high = ax.get_xlim()
    observed = style.mark_observed(ax, stored.period, f"peak at {stored.period:.5g} d")
    observed.set(color=style.GREY, linestyle="--")
    ax.set_xlim(min(low, stored.period / 1.1), max(high, stored.period * 1.1))
    ax.set(ylim=(0, 1.1 * power.max()), ylabel="Window power")
    style.legend_above(ax, [observed])
    return ax
