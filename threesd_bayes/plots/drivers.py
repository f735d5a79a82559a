"""Which parameters move the p-value between the modes, or from one draw to the next."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style
from threesd_bayes.plots.stored import StoredResult
from threesd_bayes.results.difference import Driver, scalars
from threesd_bayes.results.layout import MODES
from threesd_bayes.results.reading import used_draws
from threesd_bayes.words.differences import part

_SHOWN = 10
_FEWEST_DRAWS = 8
_BINS = 20
_STRETCHED = 10
"""A positive parameter whose prior spans this factor gets a logarithmic axis."""


def draw_driver(ax: Axes, driver: Driver) -> None:
    """Each mode's draws of the parameter that drives their difference."""
    pooled = np.concatenate(list(driver.draws.values()))
    low, middle, high = np.quantile(driver.draws["prior"], [0.05, 0.5, 0.95])
    stretched = pooled.min() > 0 and (high > _STRETCHED * low or high > _STRETCHED / 2 * middle)
    keys: list[Any] = []
    for mode, draws in driver.draws.items():
        values = np.log10(draws) if stretched else draws
        ends = np.quantile(values, [0.005, 0.995])  # not a stray one
        if not np.ptp(ends):
            keys.append(ax.axvline(np.median(draws), label=mode, **style.mode_line(mode)))
            continue
        counts, edges = np.histogram(values, min(int(np.sqrt(len(values))), _BINS), tuple(ends))
        density = counts / len(values) / np.diff(edges)
        edges = 10**edges if stretched else edges
        ax.stairs(density, edges, fill=True, **style.band(style.mode_colour(mode)))
        line = style.mode_line(mode)
        ax.stairs(density, edges, gid=f"driver {mode}", **line)
        keys.append(style.key(mode, **line))
    ax.set(xscale="log" if stretched else "linear", xlabel=style.literal(driver.name))
    ax.set(ylim=(0, None), ylabel="Density per decade" if stretched else "Density")
    keys.append(style.key(part(driver.share)))
    style.legend_above(ax, keys, columns=1)


def _responses(stored: StoredResult, modes: list[str]) -> tuple[dict[str, Array], str]:
    """The per-draw p-values, or a better-resolved stand-in where a quarter of them are tied."""
    p_values = {mode: stored.per_draw(mode, "p_value") for mode in modes}
    if all(np.unique(p, return_counts=True)[1].max() <= len(p) / 4 for p in p_values.values()):
        return p_values, "p"
    statistics = {mode: stored.per_draw(mode) for mode in modes}
    shares = {mode: (x > np.quantile(x, 0.9)).mean(axis=1) for mode, x in statistics.items()}
    return shares, "a proxy for p"


def _rank_correlations(draws: dict[str, Array], response: Array) -> dict[str, float]:
    draws = {name: x for name, x in draws.items() if np.ptp(x) > 0}
    if not draws or np.ptp(response) == 0:
        return {}
    ranks = stats.zscore(stats.rankdata([response, *draws.values()], axis=1), axis=1)
    return dict(zip(draws, ranks[1:] @ ranks[0] / len(response), strict=True))


def draw_correlations(ax: Axes, stored: StoredResult) -> None:
    """Spearman's correlation of the strongest parameters with the per-draw p-value."""
    groups = {
        mode: used_draws(stored.groups | {name: stored.group(name)}, mode)
        for mode in stored.modes
        if (name := MODES[mode].parameters) and len(stored.per_draw(mode)) >= _FEWEST_DRAWS
    }
    responses, meaning = _responses(stored, list(groups))
    found = {mode: _rank_correlations(scalars(g), responses[mode]) for mode, g in groups.items()}
    found = {mode: by_name for mode, by_name in found.items() if by_name}
    if not found:
        remark = f"Nothing to correlate: this needs {_FEWEST_DRAWS} draws\nof parameters that vary."
        ax.text(0.5, 0.5, remark, transform=ax.transAxes, ha="center", va="center")
        ax.set_axis_off()
        return

    # The strongest of many are shown, so the band must hold for all of them at once.
    count = sum(len(by_name) for by_name in found.values())
    draws = min(len(responses[mode]) for mode in found)
    score = stats.t.isf(0.025 / count, draws - 2)
    noise = score / np.sqrt(draws - 2 + score**2)
    strength: dict[str, float] = {}
    for by_name in found.values():
        strength |= {name: max(abs(r), strength.get(name, 0)) for name, r in by_name.items()}
    names = sorted(strength, key=lambda name: -strength[name])[:_SHOWN]

    keys: list[Any] = []
    for index, (mode, by_name) in enumerate(found.items()):
        rows = np.arange(len(names)) + 0.22 * (index - (len(found) - 1) / 2)
        values = [by_name.get(name, np.nan) for name in names]
        keys += ax.plot(values, rows, label=mode, gid=f"drivers {mode}", **style.mode_marker(mode))
    band = ax.fill_betweenx([-1, len(names)], -noise, noise, color="#E6E6E6", zorder=0, gid="noise")
    band.set_label("chance (95%)")
    keys.append(band)
    if len(strength) > len(names):
        keys.append(style.key(f"strongest {len(names)} of {len(strength)}"))
    ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=1)
    ax.hlines(np.arange(1, len(names)) - 0.5, -1.05, 1.05, color=style.PALE, linewidth=0.4)
    ax.set_yticks(range(len(names)), [style.literal(name) for name in names], fontsize="small")
    ax.set(xticks=np.linspace(-1, 1, 5), xlim=(-1.05, 1.05), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel(f"Rank correlation with {meaning}")
    style.legend_above(ax, keys)
