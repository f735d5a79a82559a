"""`plot_evidence`: what speaks for each signal of a search, and what against it."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.fit.noise_starts import HARMONICS
from threesd_bayes.plots import style
from threesd_bayes.studies.search import Search
from threesd_bayes.studies.search.evidence import Evidence
from threesd_bayes.studies.search.flags import FALSE_FLAG

_MOST_INDICATORS = 6
_FLOOR = 1e-8  # of the p-values that are drawn
_SIGNAL, _DOUBT = style.PALETTE[:2]


def _absent(ax: Axes, reason: str) -> None:
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=style.GREY)
    ax.set(xticks=[], yticks=[])


def _neighbourhood(ax: Axes, evidence: Evidence, result: InferenceData) -> None:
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


def _indicators(ax: Axes, evidence: Evidence) -> None:
    chances = evidence.indicators
    if not chances:
        return _absent(ax, "no indicators")
    names = sorted(chances, key=chances.__getitem__)[:_MOST_INDICATORS][::-1]
    heights = -np.log10([max(chances[name], _FLOOR) for name in names])
    level = -np.log10(FALSE_FLAG / len(chances))
    colours = [_DOUBT if height > level else style.PALE for height in heights]
    ax.barh(list(map(style.literal, names)), heights, color=colours, gid="indicators")
    ax.axvline(level, color=style.GREY, linestyle="--", linewidth=1)
    ax.set(xlabel=r"$-\log_{10} p$", xlim=(0, max(1.3 * level, 1.05 * heights.max())))


def _seasons(amplitude: Axes, phase: Axes, evidence: Evidence, whole: float, start: float) -> None:
    if (found := evidence.seasons) is None or len(found.time) < 2:
        for ax in (amplitude, phase):
            _absent(ax, "too few seasons")
        return
    values = found.amplitude, np.degrees(found.phase)
    errors = found.amplitude_error, np.degrees(found.phase_error)
    for ax, value, error, steady in zip(
        (amplitude, phase), values, errors, (whole, 0), strict=True
    ):
        ax.errorbar(found.time - start, value, error, **style.series_marker(0))
        ax.axhline(steady, color=style.GREY, linestyle="--", linewidth=1)
        ax.set_xlabel("Days from the first point")
    amplitude.set(ylabel="K (m/s)", ylim=(0, min(amplitude.get_ylim()[1], 4 * whole)))
    reach = min(np.abs(phase.get_ylim()).max(), 180)
    phase.set(ylabel="Phase (deg)", ylim=(-reach, reach))


def _growth(ax: Axes, evidence: Evidence) -> None:
    if evidence.growth is None:
        return _absent(ax, "too few points")
    counts, gains = evidence.growth
    ax.plot([0, counts[-1]], [0, gains[-1]], color=style.GREY, linestyle="--", linewidth=1)
    ax.plot(counts, gains, color=_SIGNAL, gid="growth")
    ax.set(xlabel="Points", ylabel="Gain in log likelihood")


def _chosen(found: Search, steps: Any) -> list[int]:
    if not isinstance(found, Search):
        raise TypeError(f"plot_evidence takes the result of `search`; got {type(found).__name__}.")
    known = found.signals.index.tolist()
    chosen = known if steps is None else np.atleast_1d(steps).tolist()
    if not chosen or not set(chosen) <= set(known):
        raise ValueError(f"steps must be among {known}, the rows of the table; got {steps!r}.")
    return chosen


def plot_evidence(found: Search, *, steps: int | Sequence[int] | None = None) -> Figure:
    """Draw the evidence for and against each signal of a search, in a row of five panels.

    They show the peak among the rotation's numbered harmonics; the same period in the indicators;
    the amplitude and the phase season by season; and the gain as points are added. A planet
    avoids the dotted lines, stays left of the dashed one, and follows the other dashed lines.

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
    chosen = _chosen(found, steps)
    figure = plt.figure(figsize=(12, 2.4 * len(chosen)), layout="constrained")
    strips = figure.subfigures(len(chosen), squeeze=False)[:, 0]
    for strip, step in zip(strips, chosen, strict=True):
        row = found.signals.loc[step]
        evidence, result = found.evidence[step - 1], found.steps[step - 1]
        verdict = "accepted" if row["accepted"] else "not accepted"
        title = ": ".join(filter(None, [f"{step}. {row['period']:.5g} d, {verdict}", row["flags"]]))
        strip.suptitle(fill(style.literal(title), 150), x=0.005, ha="left", fontsize="medium")
        peak, indicators, amplitude, phase, growth = strip.subplots(1, 5)
        _neighbourhood(peak, evidence, result)
        _indicators(indicators, evidence)
        start = float(groups_of(result)["constant_data"]["time"].min())
        _seasons(amplitude, phase, evidence, row["amplitude"], start)
        _growth(growth, evidence)
    return figure
