"""`plot_evidence`: what speaks for each signal of a search, and what against it."""

from collections.abc import Callable, Sequence
from functools import partial
from textwrap import fill

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.plots import style
from threesd_bayes.plots.steps import chosen_rows, verdict
from threesd_bayes.plots.stored import StoredResult
from threesd_bayes.plots.style import Page
from threesd_bayes.studies.search import Search
from threesd_bayes.studies.search.evidence import FALSE_FLAG, Diagnostics

_MOST_INDICATORS = 6
_FLOOR = 1e-8  # of the p-values that are drawn
_SIGNAL, _DOUBT = style.PALETTE[:2]


def _neighbourhood(ax: Axes, evidence: Diagnostics, result: InferenceData) -> None:
    """The periodogram for an octave each way, with the harmonics as the sampling copies them."""
    group, period, near = groups_of(result)["periodogram"], evidence.period, evidence.harmonic
    periods, power = 1 / group["frequency"].values, group["standardized_power"].values
    shift = near.shift if near and near.distance <= 1 else 0.0
    low, high = (period / 1.25, period * 1.25) if shift else (period / 2, period * 2)
    shown = np.flatnonzero((periods >= low) & (periods <= high))
    shown = shown[np.argsort(periods[shown])]
    marker = "o" if len(shown) < 10 else ""
    ax.plot(periods[shown], power[shown], color=style.INK, linewidth=0.7, marker=marker)
    top = ax.get_xaxis_transform()
    ax.plot(period, 0.95, "v", color=_SIGNAL, transform=top, gid="signal")
    for rotation in evidence.rotations:
        for order in range(1, HARMONICS + 1):
            for copy in {abs(shift - order / rotation), shift + order / rotation}:
                if low * copy < 1 < high * copy:
                    ax.axvline(1 / copy, color=_DOUBT, linestyle=":", linewidth=1, gid="rotation")
                    ax.text(1 / copy, 0.8, f" {order}", transform=top, color=_DOUBT)
    ax.set(xlim=(low, high), ylim=(0, 1.2 * power[shown].max(initial=1)), ylabel="Power")
    style.period_axis(ax)


def _indicators(ax: Axes, evidence: Diagnostics) -> None:
    chances = evidence.indicators
    names = sorted(chances, key=chances.__getitem__)[:_MOST_INDICATORS][::-1]
    heights = -np.log10([max(chances[name], _FLOOR) for name in names])
    level = -np.log10(FALSE_FLAG / len(chances))
    colours = [_DOUBT if height > level else style.PALE for height in heights]
    ax.barh(list(map(style.literal, names)), heights, color=colours, gid="indicators")
    ax.axvline(level, color=style.GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=r"$-\log_{10} p$", xlim=(0, max(1.3 * level, 1.05 * heights.max())))


def _by_subset(ax: Axes, evidence: Diagnostics, start: float, name: str, unit: float) -> Array:
    """Draw one field of `Subsets` for each season and then each instrument, and give the values."""
    labels: list[str] = []
    values: list[float] = []
    for kind, subsets in enumerate([evidence.seasons, evidence.instruments]):
        if subsets is not None and len(subsets.time) > 1:
            own, errors = (unit * getattr(subsets, x) for x in (name, f"{name}_error"))
            ax.errorbar(len(labels) + np.arange(len(own)), own, errors, **style.series_marker(kind))
            labels += map(
                style.literal, subsets.names or [f"day {t - start:.0f}" for t in subsets.time]
            )
            values += own.tolist()
    ax.set_xticks(range(len(labels)), labels, fontsize="x-small", rotation=45, ha="right")
    ax.set_xlim(-0.5, len(labels) - 0.5)
    return np.array(values)


def _amplitudes(ax: Axes, evidence: Diagnostics, start: float, whole: float) -> None:
    typical = max(whole, np.median(_by_subset(ax, evidence, start, "amplitude", 1)))
    ax.axhline(whole, color=style.GREY, linestyle="--", linewidth=1)
    ax.set(ylabel="K (m/s)", ylim=(0, min(ax.get_ylim()[1], 4 * typical)))


def _phases(ax: Axes, evidence: Diagnostics, start: float) -> None:
    _by_subset(ax, evidence, start, "phase", np.degrees(1))
    ax.axhline(0, color=style.GREY, linestyle="--", linewidth=1)
    reach = min(np.abs(ax.get_ylim()).max(), 180)
    ax.set(ylabel="Phase (deg)", ylim=(-reach, reach))


def _growth(ax: Axes, growth: tuple[Array, Array]) -> None:
    counts, gains = growth
    ax.plot([0, counts[-1]], [0, gains[-1]], color=style.GREY, linestyle="--", linewidth=1)
    ax.plot(counts, gains, color=_SIGNAL, gid="growth")
    ax.set(xlabel="Points", ylabel="Gain in log likelihood")


def _panels(found: Search, step: int) -> list[Callable[[Axes], None]]:
    """Those for which a row has something to show."""
    evidence, result = found.evidence[step - 1], found.steps[step - 1]
    panels: list[Callable[[Axes], None]] = []
    if result is not None and not StoredResult(result).has_one_peak:
        panels.append(partial(_neighbourhood, evidence=evidence, result=result))
    if evidence.indicators:
        panels.append(partial(_indicators, evidence=evidence))
    if evidence.instruments or (evidence.seasons and len(evidence.seasons.time) > 1):
        start, whole = found.data.time[0], found.signals.loc[step, "amplitude"]
        panels.append(partial(_amplitudes, evidence=evidence, start=start, whole=whole))
        panels.append(partial(_phases, evidence=evidence, start=start))
    if evidence.growth is not None:
        panels.append(partial(_growth, growth=evidence.growth))
    return panels


def plot_evidence(found: Search, *, steps: int | Sequence[int] | None = None) -> Figure:
    """Draw the evidence for and against each signal of a search, in a row of up to five panels.

    They show the peak among the rotation's numbered harmonics; the same period in the indicators;
    the amplitude and the phase in each season (at its mean day from the first point) and in each
    instrument; and the gain as points are added. A planet avoids the dotted lines, stays left of
    the dashed one, and follows the other dashed lines. A panel with nothing to show is left out,
    such as the first if the period was known.

    Parameters
    ----------
    found : Search
        From `search`.
    steps : int or list of int, optional
        Rows of ``found.signals``, from 1. By default all.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(found, Search):
        raise TypeError(f"plot_evidence takes the result of `search`; got {type(found).__name__}.")
    panels = {
        step: _panels(found, step) for step in chosen_rows(found, steps, list(found.signals.index))
    }
    columns = max(2, *map(len, panels.values()))
    figure = plt.figure(
        figsize=(2.4 * columns, 2.4 * len(panels)), layout="constrained", FigureClass=Page
    )
    strips = figure.subfigures(len(panels), squeeze=False)[:, 0]
    for strip, (step, own) in zip(strips, panels.items(), strict=True):
        row = found.signals.loc[step]
        name = f"{row['name']}, " if row["known"] else ""
        head = f"{step}. {name}{row['period']:.5g} d, {verdict(found, step)}"
        title = fill(style.literal(": ".join(filter(None, [head, row["flags"]]))), 30 * columns)
        strip.suptitle(title, x=0.005, ha="left", fontsize="medium")
        for place, draw in enumerate(own, 1):
            draw(strip.add_subplot(1, len(own), place))
    return figure
