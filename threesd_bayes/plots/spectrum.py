"""Draw a spectrum of any size on a period axis."""

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.core.arrays import Array
from threesd_bayes.plots import style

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
