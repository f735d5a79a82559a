"""Markov chains for a posterior that may have several modes, from its density on batches.

1. Search. One population of walkers starts at the fit and its rival peaks. Another is tempered
   from the prior, by waste-free sequential Monte Carlo (Dau & Chopin 2022, JRSS B 84, 114).
2. Weigh. Where the two have found separate modes, the space is cut between them, and each part
   gets walkers of its own. Its weight is its integral, by importance sampling from a proposal
   learned there. Walkers that jumped between modes would lose the minor ones, as these give too
   few points to learn from. If some mode was found by one search only, the prior is searched again.
3. Sample. Each part's walkers run on until they have forgotten where they began, with a proposal
   that is learned anew each time their paths have doubled. Each draw then comes from one of the
   parts, chosen by weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.importance import effective_draws, evaluated, systematic
from threesd_bayes.core.mcmc.modes import (
    LEAST_MODE,
    Density,
    dividing_values,
    found_only_once,
    scanned_peaks,
)
from threesd_bayes.core.mcmc.proposal import BlockProposal, mean_angle, wrapped
from threesd_bayes.core.mcmc.walkers import Leap, Trace, Walkers, effective_sizes, tail_sizes

WALKERS = 100
"""Enough to hide the cost of a call of the density, and for a mode of 3% to hold a few."""
_MOST_WALKERS = 400
"""With more, a call of the density is no cheaper for each, and each must still forget its start."""
_LEAST_DRAWS_EACH = 20
"""Draws from each walker, so that its mean shows whether it has mixed."""
_FEWEST_STARTS = 10
"""Points of positive density, below which a search has nothing to learn a proposal from."""
_KEPT_SHARES = 0.35, 0.6
"""The effective share of a sample that a step in temperature leaves: in the smallest search, which
must be quick, and in a larger one, where shorter steps lose fewer minor modes.
"""
_MOST_TEMPERATURES = 80
"""Enough for thirty parameters whose priors are each a thousand times too wide."""
_SEARCH_SIZES = (1, 2, 4)
"""The walkers of each search from the prior, relative to the first."""
_SCAN_POINTS = 200
"""For each walker of a search, the most points in the scan of one coordinate."""
_SETTLING_RUNS = 3
"""Runs after each of which the proposal is learned anew, for a population to reach the target."""
_POINTS_PER_EFFECTIVE, _LEARNING_POINTS = 4, (500, 3000)
"""The size of the subsample that a proposal is learned from. A larger one would tell little more,
and could cost more than the density does.
"""
_BULK_SHARE, _TAIL_SHARE, _HIGHEST_RHAT = 0.25, 0.15, 1.014
"""The effective shares of the draws, and the R-hat, at which chains have mixed. For 2,000 draws
they are about the checks of Vehtari et al. (2021, Bayesian Anal. 16, 667).
"""
_FLOOR = 0.01
"""Of the guess's standard errors: the least width of a proposal, from which it can still grow."""
_WEIGHING_DRAWS, _WEIGHING_BATCHES = 1000, 30
"""Draws in a batch of importance sampling, and the most batches after each part's first."""
_WEIGHT_ERROR, _WORST_WEIGHT_ERROR = 0.005, 0.04
"""The standard error sought in a mode's weight, which is below that of 2,000 draws, and the one
past which the chains count as not mixed.
"""
_LEAST_EFFORT = 0.4
"""The share of the effective size that even a minor mode must reach: twice its walkers' number."""
_FEWEST_EFFECTIVE = 400
"""Draws that even a nuisance parameter must be worth (Vehtari et al. 2021)."""
_MOST_ROUNDS = 128
"""Of as many steps as a walker gives draws: by default 256,000 densities, the cost of NUTS."""
_BURN_IN = 0.25
"""The share of the rounds that is discarded, as the first have the poorest proposals."""


@dataclass(frozen=True, eq=False)
class PosteriorDensity:
    """A density over D unconstrained coordinates, and what is known of it beforehand."""

    density: Density
    """From points (M, D) to the log posterior (M,), up to a constant. NaN counts as -inf."""
    centre: Array
    """(D,): a guess at the mode, such as a fit."""
    error: Array
    """(D,): the guess's standard errors. Where one is 0 or not finite, the prior stands in."""
    prior: Array
    """(S, D): a few hundred draws of the prior."""
    angles: Array | None = None
    """(D,): True for the coordinates in which the density repeats after 2 pi."""

    @cached_property
    def is_angle(self) -> Array:
        """``angles``, with False for every coordinate if there are none."""
        return np.zeros(len(self.centre), dtype=bool) if self.angles is None else self.angles

    @cached_property
    def broad(self) -> tuple[Array, Array]:
        """The prior's median and its half-width, each (D,)."""
        low, median, high = np.quantile(self.prior, [0.16, 0.5, 0.84], axis=0)
        return median, (high - low) / 2

    @cached_property
    def guess(self) -> tuple[Array, Array]:
        """A finite centre and positive errors, each (D,), that are no wider than the prior."""
        median, width = self.broad
        seen = np.isfinite(self.centre) & np.isfinite(self.error) & (self.error > 0)
        return np.where(seen, self.centre, median), np.where(
            seen, np.fmin(self.error, width), width
        )


class Chains(NamedTuple):
    """C chains of S draws. A chain is the paths of several walkers, one after another."""

    points: Array
    """(C, S, D). Angles lie within half a turn of their mean."""
    acceptance: Array
    """(C, S): the share of proposals accepted since the draw before."""
    mixed: bool
    """If not, the draws must not be used."""
    slowest: int
    """The coordinate that mixed worst."""
    unconfirmed: int | None
    """A coordinate in which only one search found some mode, so that others may be missing."""


class NoStart(ValueError):
    """The density is zero near the guess and at every draw of the prior."""


class _Run:
    """The steps of one run of the sampler."""

    def __init__(self, posterior: PosteriorDensity, rng: np.random.Generator, walkers: int) -> None:
        self.posterior, self.rng, self.count = posterior, rng, walkers + walkers % 2
        self.angles, self.kernel = posterior.is_angle, Walkers(self.density, rng)
        self._setting = posterior.prior, self.angles, (_FLOOR * posterior.guess[1]) ** 2, rng
        self.steps = 4 + len(self.angles) // 3
        """Steps in a run: about as many as it takes to renew each block once."""

    def density(self, points: Array) -> Array:
        return evaluated(self.posterior.density, points)

    def picked(self, weights: Array, count: int) -> Array:
        """Indices (count,) drawn by log ``weights``, with each team's from its own points."""
        teams = [2 * systematic(softmax(weights[k::2]), count // 2, self.rng) + k for k in (0, 1)]
        return np.column_stack(teams).ravel()

    def proposal(
        self, points: Array, effective: float, weights: Array | None = None
    ) -> BlockProposal:
        """One learned from points (M, D), which may have log ``weights``."""
        count = int(min(np.clip(_POINTS_PER_EFFECTIVE * effective, *_LEARNING_POINTS), len(points)))
        points = points[self.picked(np.zeros(len(points)) if weights is None else weights, count)]
        effective = min(effective, count)
        return BlockProposal.learned(points, effective, *self._setting)

    def independent(self, points: Array, effective: float) -> BlockProposal:
        """A proposal to draw from afresh, which no walker uses, and which so needs no teams."""
        return BlockProposal.learned(points, effective, *self._setting, teams=False)

    def settled(
        self, points: Array, values: Array, effective: float, runs: int, steps: int
    ) -> Trace:
        """Walkers at the posterior, started among points (M, D) with these log densities."""
        proposal = self.proposal(points, effective)
        start = self.picked(np.zeros(len(points)), self.count)
        sample = self.kernel.run(proposal, points[start], values[start], steps)
        for _ in range(runs - 1):
            proposal = self.proposal(sample.flat, sample.effective(self.angles))
            sample = self.kernel.run(proposal, sample.points[-1], sample.log_density[-1], steps)
        return sample

    def from_the_guess(self) -> Trace | None:
        """Walkers that began at the guess and its rivals; None if the density is zero there."""
        (centre, error), count = self.posterior.guess, self.count * self.steps // 2
        peaks = scanned_peaks(
            self.density, centre, error, self.posterior.prior, _SCAN_POINTS * self.count
        )
        points = peaks[np.arange(count) % len(peaks)]
        points = points + error * self.rng.standard_normal(points.shape)
        if (usable := np.isfinite(values := self.density(points))).sum() < _FEWEST_STARTS:
            return None
        return self.settled(
            points[usable], values[usable], usable.sum(), _SETTLING_RUNS, self.steps
        )

    def from_the_prior(self, count: int) -> Trace | None:
        """Walkers led through r^(1 - beta) density^beta, where r is a mixture fitted to the prior.

        Gives their paths at the last two temperatures, since minor modes are fuller at the first
        of these. None if the density is zero at every draw.
        """
        reference = self.independent(self.posterior.prior, len(self.posterior.prior))
        points = reference.draw(count * self.steps, self.rng)
        if (usable := np.isfinite(values := self.density(points))).sum() < _FEWEST_STARTS:
            return None
        points, values, effective, beta = points[usable], values[usable], float(usable.sum()), 0.0
        kept, samples = _KEPT_SHARES[count > WALKERS], list[Trace]()
        for remaining in reversed(range(_MOST_TEMPERATURES)):
            excess = values - reference.log_density(points)
            rise = _next_rise(excess, 1 - beta, kept) if remaining else 1 - beta
            weights, last = softmax(rise * excess), rise == 1 - beta
            beta += rise
            effective *= effective_draws(weights) / len(points)
            proposal = self.proposal(points, effective, rise * excess)
            start = self.picked(rise * excess, count)
            tempering = None if last else (reference.log_density, beta)
            sample = self.kernel.run(proposal, points[start], values[start], self.steps, tempering)
            points, values = sample.flat, sample.log_density.ravel()
            effective = sample.effective(self.angles)
            samples = [*samples[-1:], sample]
            if last:
                break
        return reduce(Trace.followed_by, samples)

    def confined(self, inside: Callable[[Array], Array]) -> "_Run":
        """A run on the part of the posterior where points (M, D) are ``inside``."""

        def density(points: Array) -> Array:
            return np.where(inside(points), self.posterior.density(points), -np.inf)

        run = _Run(replace(self.posterior, density=density), self.rng, WALKERS)
        run.kernel = replace(self.kernel, density=run.density)
        return run

    def parts(self, searches: list[Trace]) -> "_Regions":
        """Step 2: the modes that the searches found, each with its walkers and its weight."""
        each = min(search.log_density.size for search in searches)
        pairs = [(x, self.picked(np.zeros(x.log_density.size), each)) for x in searches]
        points = np.concatenate([x.flat[i] for x, i in pairs])
        values = np.concatenate([x.log_density.ravel()[i] for x, i in pairs])
        effective, centre = sum(x.effective(self.angles) for x in searches), mean_angle(points)
        column, edges = dividing_values(wrapped(points, self.angles, centre), effective)

        def inside(part: int, points: Array) -> Array:
            return np.searchsorted(edges, wrapped(points, self.angles, centre)[:, column]) == part

        runs, samples = [], []
        for part in range(len(edges) + 1):
            own, run = inside(part, points), self.confined(partial(inside, part))
            start = points[own], values[own], max(effective * own.mean(), 1)
            runs.append(run)
            samples.append(run.settled(*start, _SETTLING_RUNS, 2 * self.steps))
        weights, error = _weights(runs, samples) if len(edges) else (np.ones(1), 0.0)
        return _Regions(runs, samples, weights, column if error > _WORST_WEIGHT_ERROR else None)

    def explored(self) -> tuple["_Regions", Array, int | None]:
        """Steps 1 and 2: the parts, a rough sample (M, D) of them all, and `Chains.unconfirmed`."""
        searches = [x for x in [self.from_the_guess()] if x is not None]
        for factor in _SEARCH_SIZES:
            searches += [x for x in [self.from_the_prior(factor * self.count)] if x is not None]
            if not searches:
                continue
            parts = self.parts(searches)
            each = np.array([sample.flat for sample in parts.samples])
            rough = each[
                systematic(parts.weights, each.shape[1], self.rng), np.arange(each.shape[1])
            ]
            centre = mean_angle(rough)
            rough, *found = (
                wrapped(x, self.angles, centre) for x in (rough, *(x.flat for x in searches))
            )
            if (unconfirmed := found_only_once(rough, found)) is None:
                break
        if not searches:
            raise NoStart("The density is zero near the guess and at every draw of the prior.")
        return parts, rough, unconfirmed

    def drawn(
        self, start: Trace, shape: tuple[int, int], share: Array | float, walkers: int = WALKERS
    ) -> tuple[Array, ...]:
        """Step 3 for one part, which needs this ``share`` of the usual effective sample size.

        Gives points (C, S, D), the acceptance rates (C, S) and `_shortfall` (D,).
        """
        count = _walkers_for(shape[0], walkers)
        length = max(-(-shape[0] * shape[1] // count), _LEAST_DRAWS_EACH)
        index = self.picked(np.zeros(start.points.shape[1]), count)
        recent, path = start, Trace(*(x[-1:, index] for x in vars(start).values()))
        for rounds in range(1, _MOST_ROUNDS + 1):
            if rounds.bit_count() == 1:  # ever more seldom, so that the chains settle on the target
                proposal = self.proposal(recent.flat, recent.effective(self.angles))
            more = self.kernel.run(proposal, path.points[-1], path.log_density[-1], length)
            path, thinning = path.followed_by(more), rounds - int(_BURN_IN * rounds)
            recent = Trace(*(x[-thinning * length :] for x in vars(path).values()))
            kept = Trace(*(x[thinning - 1 :: thinning] for x in vars(recent).values()))
            shortfall = share * _shortfall(kept.scores(self.angles), shape)
            if shortfall.max() <= 1:
                break
        accepted = recent.accepted.reshape(length, thinning, count).mean(axis=1)
        return _as_chains(kept.points, shape), _as_chains(accepted, shape), shortfall


class _Regions(NamedTuple):
    """The parts of the space that hold separate modes."""

    runs: list[_Run]
    samples: list[Trace]
    weights: Array
    unweighed: int | None
    """The coordinate along which they lie, if their weights could not be found."""


def _weights(runs: list[_Run], samples: list[Trace]) -> tuple[Array, float]:
    """The share of the posterior in each part, and the largest standard error among the shares.

    A part's integral is the mean of density / proposal over draws of its proposal. More draws go
    to the part that adds most to the error.
    """
    proposals = [
        run.independent(x.flat, x.effective(run.angles))
        for run, x in zip(runs, samples, strict=True)
    ]
    logs, counts = [np.empty(0) for _ in runs], np.zeros(len(runs))
    due = list(range(len(runs)))
    for _ in range(_WEIGHING_BATCHES):
        for k in due:
            points = proposals[k].draw(_WEIGHING_DRAWS, runs[k].rng)
            logs[k] = np.append(logs[k], runs[k].density(points) - proposals[k].log_density(points))
            counts[k] += _WEIGHING_DRAWS
        first, second = (np.array([logsumexp(power * x) for x in logs]) for power in (1, 2))
        if not np.isfinite(first).all():
            return np.full(len(runs), 1 / len(runs)), np.inf
        weights = softmax(first - np.log(counts))
        relative = np.exp(second - 2 * first) - 1 / counts  # the variance of each log integral
        variances = (np.diag(weights) - np.outer(weights, weights)) ** 2 * relative
        if (error := float(np.sqrt(variances.sum(axis=1).max()))) < _WEIGHT_ERROR:
            break
        due = [int(variances.sum(axis=0).argmax())]
    return weights, error


def _next_rise(excess: Array, most: float, kept: float) -> float:
    """The rise in beta, up to ``most``, whose weights e^(rise excess) keep a share ``kept``."""

    def surplus(log_rise: float) -> float:
        return effective_draws(softmax(np.exp(log_rise) * excess)) - kept * len(excess)

    if surplus(np.log(most)) >= 0:
        return most
    flat = np.log(0.1) - np.log(np.ptp(excess))  # the weights then differ by a tenth at most
    return float(np.exp(brentq(surplus, flat, np.log(most), xtol=0.01)))


def _walkers_for(chains: int, least: int) -> int:
    """At least so many, to be shared equally among the chains and between the two teams."""
    multiple = math.lcm(chains, 2)
    return multiple * -(-least // multiple)


def _as_chains(values: Array, shape: tuple[int, int]) -> Array:
    """Values (S, M, ...) of walkers as (chains, draws, ...), each walker's path in one piece."""
    return values.swapaxes(0, 1).reshape(shape[0], -1, *values.shape[2:])[:, : shape[1]]


def _shortfall(scores: Array, shape: tuple[int, int]) -> Array:
    """For each coordinate (D,), the factor by which the draws fall short of having mixed."""
    count, folded = scores.shape[0] * scores.shape[1], np.abs(scores)
    bulk = np.minimum(effective_sizes(scores), effective_sizes(folded))
    factors = [_BULK_SHARE * count / bulk, _TAIL_SHARE * count / tail_sizes(scores)]
    for values in (scores, folded):
        halves = _as_chains(values, (2 * shape[0], count // (2 * shape[0])))
        excess = halves.mean(axis=1).var(axis=0, ddof=1) / values.var(axis=(0, 1)).clip(1e-12)
        factors.append((excess - 1 / halves.shape[1]) / (_HIGHEST_RHAT**2 - 1))
    return np.max(factors, axis=0)


def explore(
    posterior: PosteriorDensity, rng: np.random.Generator, walkers: int = WALKERS
) -> tuple[Array, int | None]:
    """A rough sample (M, D) of every mode found, and `Chains.unconfirmed`: steps 1 and 2 alone."""
    return _Run(posterior, rng, walkers).explored()[1:]


def sample(
    posterior: PosteriorDensity,
    shape: tuple[int, int],
    rng: np.random.Generator,
    walkers: int = WALKERS,
) -> Chains:
    """Chains of ``shape`` (chains, draws). More ``walkers`` in the search find narrower modes.

    Raises `NoStart` if no point with a positive density is found.
    """
    parts, _, unconfirmed = _Run(posterior, rng, walkers).explored()
    chosen, size = rng.choice(len(parts.weights), shape, p=parts.weights), len(posterior.centre)
    points, acceptance, shortfall = np.empty((*shape, size)), np.empty(shape), np.zeros(size)
    for k in np.unique(chosen):
        own, weight = chosen == k, parts.weights[k]
        share = max(weight, _LEAST_EFFORT) if weight >= LEAST_MODE else 0
        drawn, accepted, short = parts.runs[k].drawn(parts.samples[k], shape, share)
        points[own], acceptance[own] = drawn[own], accepted[own]
        shortfall = np.maximum(shortfall, short)
    if parts.unweighed is not None:
        shortfall[parts.unweighed] = np.inf
    points = wrapped(points, posterior.is_angle, mean_angle(points))
    return Chains(
        points, acceptance, bool(shortfall.max() <= 1), int(shortfall.argmax()), unconfirmed
    )


def sample_with_leaps(
    posterior: PosteriorDensity,
    start: Array,
    leap: Leap | None,
    nuisance: Array,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Chains:
    """Step 3 alone, where the modes are known and a ``leap`` carries walkers between them.

    ``start`` (M, D) is a rough sample of all the modes. Raises `NoStart` if its density is zero.
    The ``nuisance`` coordinates (D,) need fewer effective draws. Whatever their slowness does to
    the others shows in the others' own.
    """
    walkers = int(np.clip(shape[0] * shape[1] // _LEAST_DRAWS_EACH, WALKERS, _MOST_WALKERS))
    run = _Run(posterior, rng, walkers)
    run.kernel.leap = leap
    if (usable := np.isfinite(values := run.density(start))).sum() < _FEWEST_STARTS:
        raise NoStart("The density is zero wherever the walkers could start.")
    settled = run.settled(start[usable], values[usable], usable.sum(), 1, run.steps)
    least = np.clip(_FEWEST_EFFECTIVE / (_BULK_SHARE * shape[0] * shape[1]), _LEAST_EFFORT, 1)
    points, acceptance, shortfall = run.drawn(settled, shape, np.where(nuisance, least, 1), walkers)
    points = wrapped(points, posterior.is_angle, mean_angle(points))
    return Chains(points, acceptance, bool(shortfall.max() <= 1), int(shortfall.argmax()), None)
