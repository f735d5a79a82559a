"""A plot of one result, made to take a search: a panel for each of its steps."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from threesd_bayes.plots import style
from threesd_bayes.results.search import SearchResult, tested
from threesd_bayes.words import planets as words

Plot = TypeVar("Plot", bound=Callable)


def chosen_rows(found: SearchResult, steps: Any, default: list[int]) -> list[int]:
    """The rows of the table that ``steps=`` names."""
    known = found.signals.index.tolist()
    chosen = default if steps is None else np.atleast_1d(steps).tolist()
    if not chosen or not set(chosen) <= set(known):
        raise ValueError(f"steps must be among {known}, the rows of the table; got {steps!r}.")
    return chosen


def stacked(ax: Any, count: int, height: float) -> list[Axes]:
    """So many axes: those that were given, or those of a new figure, each of this height."""
    if ax is None:
        size = style.WIDTH, count * height
        return list(plt.subplots(count, figsize=size, layout="constrained", squeeze=False)[1][:, 0])
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        raise TypeError(
            f"ax must be {count} matplotlib Axes, one for each panel, as from `fig, ax = "
            f"plt.subplots({count})`; got {ax!r}."
        )
    return given


def verdict(found: SearchResult, row: int) -> str:
    """What became of a row."""
    return words.verdict(found.signals.loc[row].to_dict())


def heading(found: SearchResult, row: int) -> str:
    """A row by the name that it has in the table."""
    own = found.signals.loc[row]
    return style.literal(f"Planet {own['name']}" if own["known"] else str(own["name"]))


def first_tested(result: Any) -> Any:
    """A result itself, or the first step of a search that has one."""
    return next(iter(_tested(result).values())) if isinstance(result, SearchResult) else result


def _tested(found: SearchResult) -> dict:
    if not (steps := tested(found)):
        raise ValueError("Every signal of this search was given, so there is no test to draw.")
    return steps


def for_each_step(plot: Plot) -> Plot:
    """With a search, the plot fills one axes for each step that was tested, and returns them."""

    @wraps(plot)
    def either(*args: Any, **options: Any) -> Any:
        if len(args) != 1 or not isinstance(found := args[0], SearchResult):
            return plot(*args, **options)
        steps = _tested(found)
        panels = stacked(options.pop("ax", None), len(steps), 2.9)
        for (row, step), ax in zip(steps.items(), panels, strict=True):
            plot(step, ax=ax, **options)
            name = heading(found, row) if found.signals.loc[row, "known"] else f"Step {row}"
            style.head_legend(ax, f"{name}: {verdict(found, row)}")
        return panels[0] if len(panels) == 1 else np.array(panels)

    return cast(Plot, either)
