"""`plot_inclusion`: the probability of a planet, against its period."""

import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.planets.sets_posterior import PROBABLE, on_its_peak
from threesd_bayes.plots import style
from threesd_bayes.studies.search import Search

_ACCEPTED, _OTHER = style.PALETTE[:2]


def plot_inclusion(found: Search, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of a planet on each peak, whatever other planets there are.

    Parameters
    ----------
    found : Search
        From `search` with its default test, or from `load`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        With the period in days on x. A period is accepted only above the dashed line.
    """
    if not isinstance(found, Search):
        raise TypeError(f"plot_inclusion takes the result of `search`; got {type(found).__name__}.")
    sets, time = found.sets, found.data.time
    periods = [planet.period for planet in found.system.planets]
    ranges = [on_its_peak(1 / period, time) for period in periods]
    for frequency in sets.peaks(time):
        if not any(low <= frequency <= high for low, high in ranges):
            periods.append(1 / frequency)
            ranges.append(on_its_peak(frequency, time))
    shares = [sets.within(*ends) for ends in ranges]

    ax, count = style.axes(ax), len(found.system.planets)
    groups = [("known or accepted", "planets", slice(count), _ACCEPTED, "o")]
    groups.append(("candidate", "candidates", slice(count, None), _OTHER, "."))
    handles = []
    for label, name, own, colour, marker in groups:
        if periods[own]:
            ax.vlines(periods[own], 0, shares[own], color=colour, linewidth=1)
            handles += ax.plot(
                periods[own], shares[own], marker, color=colour, label=label, gid=name
            )
    ax.axhline(PROBABLE, color=style.GREY, linestyle="--", linewidth=1)
    style.period_axis(ax)
    shown = [1.0, float(np.ptp(time)), *periods]
    ax.set(xlim=(min(shown) / 1.3, max(shown) * 1.3), ylim=(0, 1.05))
    ax.set_ylabel("Probability of a planet")
    style.legend_above(ax, handles)
    return ax
