"""Which parameter makes the prior's p-value differ from that of a mode fitted to the data.

Modes differ only in their parameters. So the prior's draws are reweighted until one parameter has
the other mode's distribution, and the change in their tail is that parameter's part of the
difference. A parameter has a part only if the data move it and the tail depends on it, in any way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats

from threesd_bayes.compat import InferenceData, groups_of
from threesd_bayes.core.arrays import Array
from threesd_bayes.results.layout import MODES
from threesd_bayes.results.reading import p_values, used_draws
from threesd_bayes.words import differences as words

_CHANCE = 0.05
"""That of naming a parameter of no effect, over all parameters together."""
_SHUFFLES = 399
"""Of the draws' tails, to find that chance. Tails are too skewed for a normal approximation."""
_NEIGHBOURS, _RESOLUTION = 4, 40
"""Each of the other mode's draws gives its weight to the nearest 40th of the prior's, and to 4 at
least. Fewer would be noisy, and more would blur a narrow posterior."""
_FEWEST_DRAWS = 20
_MOST_DRAWS = 5000
"""More would only cost memory."""
_RESOLVED = 100
"""Replicates that must lie on each side of the level at which the tails are compared."""
_LEAST_SHARE = 0.25
"""Of the difference. A parameter with less does not drive it."""


@dataclass(frozen=True, eq=False)
class Driver:
    """A parameter, its draws (B,) by mode, and the share of the difference that it accounts for."""

    name: str
    draws: dict[str, Array]
    share: float


@dataclass(frozen=True, eq=False)
class Difference:
    """The prior's p-value and that of ``mode`` differ by more than Monte Carlo error."""

    mode: str
    prior_is_larger: bool
    driver: Driver | None

    def __str__(self) -> str:
        if (driver := self.driver) is None:
            return words.no_driver(self.mode)
        ranges = [np.quantile(x, [0.05, 0.95]).tolist() for x in driver.draws.values()]
        return words.driver(self.mode, self.prior_is_larger, driver.name, driver.share, *ranges)


def scalars(group: xr.Dataset) -> dict[str, Array]:
    """The draws (B,) of each finite element, named as ArviZ names it."""
    found = {}
    for name, variable in group.items():
        if variable.dtype.kind not in "biuf" or not {"chain", "draw"} <= set(variable.dims):
            continue
        ordered = variable.transpose("chain", "draw", ...)
        values = ordered.values.reshape(-1, *ordered.shape[2:]).astype(float)
        labels = [ordered[dim].values for dim in ordered.dims[2:]]
        for index in np.ndindex(values.shape[1:]):
            element, where = values[:, *index], [str(labels[d][i]) for d, i in enumerate(index)]
            if np.isfinite(element).all():
                found[f"{name}[{', '.join(where)}]" if where else str(name)] = element
    return found


def _weights(prior: Array, other: Array) -> Array:
    """Weights (B,) that give the prior's draws the other's distribution, less equal weights."""
    ordered, count = np.sort(prior), max(len(prior) // _RESOLUTION, _NEIGHBOURS)
    places = (np.searchsorted(ordered, other) + np.searchsorted(ordered, other, "right")) // 2
    nearest = np.clip(places - count // 2, 0, len(prior) - count)[:, None] + np.arange(count)
    by_rank = np.bincount(nearest.ravel(), minlength=len(prior)) / nearest.size
    distinct, own, ties = np.unique(prior, return_inverse=True, return_counts=True)
    shared = np.bincount(np.searchsorted(distinct, ordered), by_rank) / ties
    return shared[own] - 1 / len(prior)


def strongest(
    prior: Mapping[str, Array], other: Mapping[str, Array], tails: Array, change: float
) -> tuple[str, float] | None:
    """The parameter that accounts for most of a ``change`` in the mean of ``tails``, and its share.

    ``prior`` has the draws (B,) of each parameter, and ``tails`` (B,) the share of each draw's
    replicates above a level. ``other`` has the other mode's draws. None if chance could do as much.
    """
    names = [name for name, x in prior.items() if name in other and np.ptp(x) > 0]
    moved = _CHANCE / max(len(names), 1)
    names = [x for x in names if stats.ks_2samp(prior[x], other[x], method="asymp").pvalue < moved]
    if not names or not change or len(tails) < _FEWEST_DRAWS:
        return None
    weights = np.array([_weights(prior[name], other[name]) for name in names]) / change
    shares, sizes = weights @ tails, np.maximum(np.linalg.norm(weights, axis=1), 1e-300)
    shuffled = np.random.default_rng(0).permuted(np.tile(tails, (_SHUFFLES, 1)), axis=1)
    by_chance = np.quantile((shuffled @ weights.T / sizes).max(axis=1), 1 - _CHANCE)
    shares = np.where(shares / sizes > by_chance, shares, 0)
    best = int(shares.argmax())
    return (names[best], float(shares[best])) if shares[best] >= _LEAST_SHARE else None


def _driver(groups: Mapping[str, xr.Dataset], mode: str, sign: int, t: float) -> Driver | None:
    if not {*MODES["prior"], *MODES[mode]} <= set(groups):
        return None
    statistics = [
        groups[MODES[name].predictive]["statistic"].transpose("chain", "draw", ...).values
        for name in ("prior", mode)
    ]
    statistics = [x.reshape(-1, x.shape[-1]) for x in statistics]
    # Far out in the tail too few replicates count, so the nearest level with enough stands in.
    pooled = np.concatenate(statistics, axis=None)
    edge = min(_RESOLVED / pooled.size, 0.25)
    level = np.clip(t, *np.quantile(pooled, [edge, 1 - edge], method="nearest"))
    own, theirs = ((x >= level).mean(axis=1) for x in statistics)
    change = float(theirs.mean() - own.mean())
    if sign * change <= 2 * np.sqrt(own.var() / len(own) + theirs.var() / len(theirs)):
        return None
    prior, other = (scalars(used_draws(groups, name)) for name in ("prior", mode))
    prior = {name: x[:_MOST_DRAWS] for name, x in prior.items()}
    if (found := strongest(prior, other, own[:_MOST_DRAWS], change)) is None:
        return None
    name, share = found
    return Driver(name, {"prior": prior[name], mode: other[name]}, share)


def difference(idata: InferenceData) -> Difference | None:
    """How the prior mode differs from the posterior one, or without that from the empirical one.

    None if the result lacks these modes, or if their p-values agree within Monte Carlo error.
    """
    found, groups = p_values(idata), groups_of(idata)
    mode = next((name for name in ("posterior", "empirical") if name in found), None)
    if mode is None or "prior" not in found or not found["prior"].differs(found[mode]):
        return None
    table = groups["p_value"]
    if table.attrs.get("pivotal"):  # no parameter has any effect, so it is chance
        return None
    larger = found["prior"].log10 > found[mode].log10
    driver = _driver(groups, mode, -1 if larger else 1, float(table["statistic"][0]))
    return Difference(mode, larger, driver)
