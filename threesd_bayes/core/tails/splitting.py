"""Multilevel splitting: the probability that a statistic of standard normals reaches a target.

Keep the highest fifth of a population, start Markov chains from them that stay above the level
which they passed, and take every state of those chains as the next population. The probability is
the product of the shares kept (Au & Beck 2001, Probab. Eng. Mech. 16, 263).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.stats import rankdata

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tails.chains import TURNS, Moves, NormalBlock, Walk

Ending = Literal["reached", "floor", "budget", "stuck", "ceiling", "failed"]
Runner = Callable[[int, list[Walk]], list[dict[str, Array]]]
"""Gives the traces of the walks of the level with that number, in order."""

KEPT = 0.2
"""The share of the states that pass each level. The efficiency is flat from 0.1 to 0.3."""

# Chains of one run: enough for a family tree to show the error; enough for a first run to find the
# depth; and as many as memory allows.
_FEWEST_CHAINS, _FIRST_CHAINS, _MOST_CHAINS = 32, 80, 16_384
_CHAINS_PER_PAIR = 384  # chains are cut into pairs of walks, for workers to share

LEAST_BUDGET = 4 * _FEWEST_CHAINS * TURNS
"""The evaluations that the smallest run needs for four levels."""
Z = 1.645
"""Standard errors to a one-sided 95% bound, or to one end of a 90% interval."""

_GENERATIONS = 24  # the furthest back that two chains count as relatives
_FAILURES = 0.02  # the share of moves that may have no statistic
_BACK = 3  # levels over which a collapse of the population shows, and which it discredits
_FROZEN = 0.8  # chains whose first and last statistics have this rank correlation have not mixed
_PATIENCE = 3  # after a run got stuck, the chains are this many times as long
_DISAGREEMENT = 3  # standard errors between two runs, beyond which one has missed a route

# The levels have stalled on a lesser summit if they rise by under a 20th of their largest rise, and
# the target is 100 such rises away. Those since the last rise of a third of it are discredited.
_STALLED, _OUT_OF_REACH, _HEALTHY = 20, 100, 3

# A further run is sized with these margins on the chains that it needs and the cost of each.
_CHAIN_MARGIN, _COST_MARGIN = 1.3, 1.1


@dataclass(eq=False)
class Genealogy:
    """The family tree of one run's chains, which gives the error of that run.

    The error of log p is the sum, over levels and chains, of each chain's excess share of the
    survivors. Only relatives' excesses are correlated, so the variance is the sum of their products
    over pairs of relatives. Distant ones are left out, as all chains are related in the end (Olsson
    & Douc 2019, Bernoulli 25, 1504); how distant is chosen to make the variance largest.
    """

    parents: list[Array] = field(default_factory=list)
    """The chain of the level before from which each one started."""
    shares: list[Array] = field(default_factory=list)
    """Each one's share of the states that survived."""

    def add(self, parents: Array, survivors: Array) -> None:
        """A further level, with each chain's number of surviving states."""
        self.parents.append(parents)
        self.shares.append(survivors / survivors.sum())

    def _by_parent(self, level: int, values: Array) -> Array:
        return np.bincount(self.parents[level], values, len(self.shares[level - 1]))

    def error(self) -> float:
        """The standard error of the natural logarithm of the product of the shares kept."""
        excess = [shares - 1 / len(shares) for shares in self.shares]
        families, variance = excess, float(sum(x @ x for x in excess))
        for _ in range(min(len(excess) - 1, len(excess[0]) // 4, _GENERATIONS)):
            below = [self._by_parent(n, families[n]) for n in range(1, len(excess))]
            counted = sum(x @ x for x in families[1:])
            families = [*map(np.add, excess, below), excess[-1]]
            variance = max(variance, float(sum(x @ x for x in families) - counted))
        # The larger the variance, the fewer families are left to show it, and the more is missed.
        return float(np.sqrt(variance * (1 + min(variance, 2) / 2)))

    def families(self, chains: Array, back: int) -> Array:
        """The chain, ``back`` levels ago, from which each of some chains (M,) descends."""
        for level in range(len(self.shares) - 1, 0, -1)[:back]:
            chains = self.parents[level][chains]
        return chains

    def ancestors(self, back: int) -> float:
        """The effective number of chains, ``back`` levels ago, that the survivors descend from."""
        shares = self.shares[-1]
        for level in range(len(self.shares) - 1, 0, -1)[:back]:
            shares = self._by_parent(level, shares)
        return float(1 / (shares @ shares))


@dataclass(frozen=True)
class Plan:
    """The size of one run, and where it gives up."""

    chains: int
    budget: int
    """In evaluations of the statistic."""
    log_floor: float
    patience: int = 1
    """A factor on the length of the chains."""


class Survivors(NamedTuple):
    """M states above the last level, with equal weights."""

    states: Array
    """(M, D)"""
    chain: Array
    """(M,): the chain that found each."""
    family: Array
    """(M,): its ancestor a few levels back. States of different families are nearly independent."""


@dataclass(frozen=True, eq=False)
class SplittingResult:
    """What one or more runs found."""

    log_p: float
    """The natural logarithm of p; unless the target was reached, of a 95% upper bound."""
    error: float
    """The standard error of ``log_p``."""
    ending: Ending
    evaluations: int
    ladder: Array
    """(K, 2): the levels, each with the logarithm of the probability of passing it."""
    survivors: Survivors | None = None
    """None after trouble."""

    def widened(self, error: float) -> "SplittingResult":
        """This result with a further, independent error added to its own."""
        total = float(np.hypot(self.error, error))
        rise = 0 if self.ending == "reached" else Z * (total - self.error)
        return replace(self, log_p=min(self.log_p + rise, 0), error=total)


def _walks(
    start: Array, values: Array, level: float, moves: Moves, length: int, rng: np.random.Generator
) -> list[Walk]:
    parts = np.array_split(np.arange(len(start)), 2 * max(len(start) // _CHAINS_PER_PAIR, 1))
    seeds = rng.integers(2**63, size=len(parts)).tolist()
    return [
        Walk(start[part], values[part], level, moves, length, seed)
        for part, seed in zip(parts, seeds, strict=True)
    ]


def _states(walks: list[Walk], accepted: Array, chain: Array, turn: Array) -> Array:
    """`Walk.states` over all walks of a level, for chains in ascending order."""
    found, stop = [], 0
    for walk in walks:
        first, stop = stop, stop + len(walk.start)
        own = (chain >= first) & (chain < stop)
        found.append(walk.states(accepted[first:stop], chain[own] - first, turn[own]))
    return np.concatenate(found)


def _next_level(statistics: Array) -> float:
    """The level that a share `KEPT` exceed; if those tie at the top, the next value below."""
    ordered = np.sort(statistics, axis=None)
    level = ordered[-int(KEPT * ordered.size) - 1]
    return float(level if level < ordered[-1] else ordered[max(ordered.searchsorted(level) - 1, 0)])


def _is_frozen(start: Array, end: Array) -> bool:
    """Whether the chains end in much the order in which they began."""
    first, last = (rankdata(x) - (len(x) + 1) / 2 for x in (start, end))
    return bool(first @ last > _FROZEN * np.sqrt((first @ first) * (last @ last)))


def _levels_on_a_summit(levels: list[float], target: float) -> int:
    """How many of the last levels have been converging on a value below the target; or 0.

    The data reached the target, so the chains are on a lesser summit, whose height says nothing.
    """
    rises = np.diff(levels)
    if len(rises) <= _BACK or not np.isfinite(rises).all():
        return 0
    recent = rises[-_BACK:].mean()
    if recent > rises.max() / _STALLED or target - levels[-1] < _OUT_OF_REACH * recent:
        return 0
    return len(levels) - int(np.flatnonzero(rises > rises.max() / _HEALTHY)[-1])


def run_levels(
    run: Runner,
    blocks: tuple[NormalBlock, ...],
    target: float,
    plan: Plan,
    rng: np.random.Generator,
) -> SplittingResult:
    """One run, which ends at the target, below the floor, or within the budget."""
    moves, tree, chains = Moves.of(blocks), Genealogy(), plan.chains
    start = np.zeros((chains, sum(block.size for block in blocks)))
    current, parents = np.full(chains, -np.inf), np.arange(chains)
    level, log_p, spent, length = -np.inf, 0.0, 0, TURNS
    rungs: list[tuple[float, float, float]] = []  # the level, its log p, and the error of that

    def survivors() -> Survivors:
        return Survivors(start, parents, tree.families(parents, _BACK))

    def bound(ending: Ending, discredited: int = 0) -> SplittingResult:
        trusted = rungs[: max(len(rungs) - discredited, 0)]
        healthy = ending in ("floor", "budget")
        margin = Z if healthy else 2 * Z  # chains in trouble hide their error
        lowest = min([(0.0, 0.0), *((log + margin * error, error) for _, log, error in trusted)])
        found = SplittingResult(*lowest, ending, spent, np.reshape(trusted, (-1, 3))[:, :2])
        return replace(found, survivors=survivors()) if healthy and rungs else found

    while spent + chains * length <= plan.budget:
        walks = _walks(start, current, level, moves, length, rng)
        traces = run(len(rungs), walks)
        trace = {name: np.concatenate([each[name] for each in traces]) for name in traces[0]}
        found, spent = trace["statistic"], spent + chains * length
        if trace["failed"].mean() > _FAILURES:
            return bound("failed", 1)
        if rungs and _is_frozen(current, found[:, -1]):
            return bound("stuck", 1)
        moves = moves.adapted(current, trace) if rungs else moves
        length = plan.patience * moves.length

        level = _next_level(found)
        if not (above := found > level).any() and level < target:
            return bound("ceiling")
        arrived = found >= target
        if reached := arrived.mean() >= KEPT / 2 or arrived.sum() >= above.sum():
            level, above = target, arrived
        tree.add(parents, above.sum(axis=1))
        if tree.ancestors(_BACK) < 2:
            return bound("stuck", _BACK)
        log_p, error = log_p + float(np.log(above.mean())), tree.error()
        rungs.append((level, min(log_p + error**2 / 2, 0), error))  # p is unbiased; log p is low

        even = (np.arange(chains) + rng.random()) * above.sum() / chains
        parents, turn = np.argwhere(above)[even.astype(int)].T
        start, current = _states(walks, trace["accepted"], parents, turn), found[parents, turn]
        if reached:
            ladder = np.array(rungs)[:, :2]
            return SplittingResult(rungs[-1][1], error, "reached", spent, ladder, survivors())
        if lost := _levels_on_a_summit([rung[0] for rung in rungs], target):
            return bound("ceiling", lost)
        if bound("floor").log_p < plan.log_floor:
            return bound("floor")
    return bound("budget")


def _pooled(first: SplittingResult, second: SplittingResult, weight: float) -> SplittingResult:
    """The weighted mean of two runs. If they disagree, its error grows to allow for that."""
    gap, apart = first.log_p - second.log_p, np.hypot(first.error, second.error)
    error = np.hypot((1 - weight) * first.error, weight * second.error)
    if abs(gap) > _DISAGREEMENT * apart:
        # A run that misses a route to the target is too low; none is too high for that reason.
        return replace(second, log_p=max(first.log_p, second.log_p), error=abs(gap) / 2)
    return replace(second, log_p=second.log_p + (1 - weight) * gap, error=float(error))


def estimate_tail(
    one_run: Callable[[int, Plan], SplittingResult], budget: int, log_floor: float, error: float
) -> SplittingResult:
    """A small run to find the depth, then more, as ``error`` asks and ``budget`` allows.

    ``one_run(number, plan)`` is `run_levels` with random streams of its own.
    """
    deepest = log_floor / np.log(KEPT) + 3
    chains = int(np.clip(budget / (3 * deepest * TURNS), _FEWEST_CHAINS, _FIRST_CHAINS))
    best = one_run(0, Plan(chains, budget, log_floor))
    spent = best.evaluations
    if best.ending in ("stuck", "ceiling"):
        again = one_run(1, Plan(chains, budget - spent, log_floor, patience=_PATIENCE))
        beyond = len(again.ladder) > len(best.ladder) + _BACK + 1  # past where the first failed
        best = again if beyond or again.ending in ("reached", "floor") else best
        spent += again.evaluations
    patience = 1 if spent == best.evaluations else _PATIENCE
    each, number = _COST_MARGIN * best.evaluations / chains + TURNS, 1
    while best.ending == "reached" and best.error > error:
        wanted = chains * max(_CHAIN_MARGIN * (best.error / error) ** 2 - 1, 0.5)
        more = int(min(max(wanted, _FEWEST_CHAINS), (budget - spent) / each, _MOST_CHAINS))
        if more < max(_FEWEST_CHAINS, chains / 4) and more < _MOST_CHAINS:
            break
        number += 1
        again = one_run(number, Plan(more, budget - spent, -np.inf, patience))
        spent += again.evaluations
        if again.ending != "reached":
            best = again if again.ending != "budget" and more > chains else best
            break
        best, chains = _pooled(best, again, more / (more + chains)), chains + more
    return replace(best, evaluations=spent)
