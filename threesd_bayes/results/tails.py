"""The stored draws behind each mode's tail, and which parameters set that tail apart."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
import xarray as xr

from threesd_bayes.compat import InferenceData
from threesd_bayes.core.arrays import Array
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.draws import Shift, TailDraws, quantiles
from threesd_bayes.results.layout import MODES
from threesd_bayes.results.reading import attributes, own_groups, p_values, used_draws
from threesd_bayes.words import remarks as words

REWEIGHTED = ("prior", "posterior")
"""The modes whose draws follow the priors."""
MOST_ELEMENTS = 30
"""Of a variable that is shown. A longer one is a series, and no one parameter."""

_CHANCE = 0.01
"""That of naming a parameter of no effect, over all parameters together."""
_SLIGHT = 0.15
"""A shift by which moving a prior through its own width would change the p-value by only 16%."""
_LEAST_SHARE = 0.25
"""Of the difference between two p-values. A parameter with less is not its cause."""
_BIN_EDGES = [0.05, 0.25, 0.5, 0.75, 0.95]
"""Quantiles of the tail, between which a parameter's density is taken as constant."""


def elements(group: xr.Dataset) -> dict[str, Array]:
    """The draws (B,) of each element of a group's variables, named as ArviZ names it."""
    found = {}
    for name, variable in group.items():
        ordered = variable.transpose("chain", "draw", ...)
        values = ordered.values.reshape(-1, *ordered.shape[2:]).astype(float)
        labels = [ordered[dim].values for dim in ordered.dims[2:]]
        for index in np.ndindex(values.shape[1:]):
            where = [str(labels[axis][i]) for axis, i in enumerate(index)]
            found[f"{name}[{', '.join(where)}]" if where else str(name)] = values[:, *index]
    return found


def _stored(group: xr.Dataset) -> TailDraws:
    values = dict(zip(map(str, group["parameter"].values), group["value"].values.T, strict=True))
    overall, tail, family = (group[name].values for name in ("weight", "tail_weight", "family"))
    return TailDraws(
        values, overall, tail, family, group.attrs["grain"], group.attrs["correlation"]
    )


def _from_the_replicates(groups: Mapping[str, xr.Dataset], mode: str, p: PValue) -> TailDraws:
    """For formats 1 to 3, which stored each draw's p-value but no tail of its own."""
    draws = used_draws(groups, mode)
    short = [n for n, x in draws.items() if x.size <= MOST_ELEMENTS * len(p.per_draw)]
    values = {n: x for n, x in elements(draws[short]).items() if np.isfinite(x).all()}
    # Splitting gave every draw the same p-value, which says nothing of them.
    per_draw = p.per_draw * (p.method != "splitting")
    return TailDraws.of(values, per_draw, p.exceedances, len(per_draw))


@dataclass(frozen=True, eq=False)
class Tails:
    """The p-value of each mode, and the draws of each that has parameters."""

    p: dict[str, PValue]
    draws: dict[str, TailDraws]
    pivotal: bool

    @classmethod
    def of(cls, idata: InferenceData) -> "Tails":
        """From a result of `significance`."""
        found, groups, attrs, draws = p_values(idata), own_groups(idata), attributes(idata), {}
        for mode, p in found.items():
            if (group := groups.get(f"{mode}_tail_weights")) is not None:
                draws[mode] = _stored(group)
            elif attrs.get("format_version", 1) < 4 and MODES[mode].parameters in groups:
                draws[mode] = _from_the_replicates(groups, mode, p)
        ordered = {mode: draws[mode] for mode in MODES if mode in draws and draws[mode].values}
        return cls(found, ordered, bool(attrs.get("pivotal")))

    @property
    def pair(self) -> list[str]:
        """The modes to compare. The empirical one stands in for a posterior that was not run."""
        fitted = "posterior" if "posterior" in self.draws else "empirical"
        return [mode for mode in ("prior", fitted) if mode in self.draws]

    @property
    def leading(self) -> str | None:
        """The first of the `pair` in which a replicate reaches the data.

        The prior spans more of each parameter's range, so its tail shows more of their effect.
        """
        return next((mode for mode in self.pair if self.draws[mode].tail.any()), None)

    @cached_property
    def shifts(self) -> dict[str, Shift]:
        """That of each parameter in the `leading` mode, the largest first."""
        draws = self.draws[self.leading or self.pair[0]]
        found = {name: draws.shift(x) for name, x in draws.values.items()}
        return dict(sorted(found.items(), key=lambda item: -item[1].size))

    def influential(self) -> list[str]:
        """The parameters whose shift is neither chance nor slight, the largest first."""
        chance = _CHANCE / 4 / len(self.shifts)  # two sides, of place and spread
        sigmas = -NormalDist().inv_cdf(chance)
        large = [n for n, x in self.shifts.items() if x.size > max(sigmas * x.error, _SLIGHT)]
        return [] if self.pivotal else large

    def distributions(self, name: str) -> dict[str, tuple[Array, Array]]:
        """A parameter's draws (n,) and their weights (n,): in each of the `pair`, and the tail."""
        modes = {mode: self.draws[mode] for mode in self.pair if name in self.draws[mode].values}
        found = {mode: (draws.values[name], draws.overall) for mode, draws in modes.items()}
        if (mode := self.leading) in modes:
            found["tail"] = found[mode][0], modes[mode].tail
        return found

    def ranges(self, name: str) -> dict[str, Array]:
        """The ends (2,) of the central 90% of each of a parameter's `distributions`."""
        return {label: quantiles(*x, [0.05, 0.95]) for label, x in self.distributions(name).items()}

    def _factor(self, name: str, own: str, other: str) -> float:
        """On one mode's p-value, if a parameter had the distribution of the other mode."""
        each = self.distributions(name)
        edges = quantiles(*each["tail"], _BIN_EDGES)
        # A value that many draws share, as of a discrete parameter, gets a bin of its own.
        edges = np.unique(np.append(edges, np.nextafter(edges, np.inf)))
        mass = {
            label: np.bincount(np.searchsorted(edges, x, "right"), weights, len(edges) + 1)
            for label, (x, weights) in each.items()
        }
        least = 0.5 / np.count_nonzero(each[own][1])  # splitting goes beyond all of the draws
        return float(mass["tail"] @ (mass[other] / mass[own].clip(least)))

    def _cause(self, own: str, other: str) -> str:
        """Why the p-value of the `leading` mode differs from another's."""
        decades = self.p[other].log10 - self.p[own].log10
        modes = (other, own) if decades > 0 else (own, other)
        names = [name for name in self.influential() if name in self.draws[other].values]
        factors = {name: self._factor(name, own, other) for name in names}
        # A fall is measured as a share of the p-value, and a rise, which has no end, in decades.
        shares = {
            name: np.log10(max(x, 1)) / decades if decades > 0 else (1 - x) / (1 - 10**decades)
            for name, x in factors.items()
        }
        if max(shares.values(), default=0) < _LEAST_SHARE:
            return words.no_cause(*modes)
        name = max(shares, key=lambda name: shares[name])
        return words.cause(*modes, own, name, shares[name], self.ranges(name))

    def sentences(self) -> list[str]:
        """Why the `pair` differ, if they do; or else what a prior's p-value depends on."""
        if self.pivotal or (own := self.leading) is None:
            return []
        for other in set(self.pair) - {own}:
            if self.p[own].differs(self.p[other]):
                return [self._cause(own, other)]
        names = self.influential()[:1] if own in REWEIGHTED else []
        return [words.influence(own, name, self.ranges(name)) for name in names]
