"""Markov chains for a posterior that may have several modes, from its density on batches.

1. Search. One population of walkers starts at the fit and its rival peaks. Another is tempered
   from the prior, by waste-free sequential Monte Carlo (Dau & Chopin 2022, JRSS B 84, 114).
2. Weigh. The populations are pooled, and proposals learned from the pool carry walkers between
   the modes until each has its weight. If some mode was found by one search only, the prior is
   searched again with more walkers.
3. Sample. The walkers run on until each has forgotten where it began. The proposal is learned
   anew each time their paths have doubled in length.

Only the last step's draws are kept. Every move is a Metropolis-Hastings step on the posterior.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.mcmc.modes import Density, found_only_once, scanned_peaks
from threesd_bayes.core.mcmc.proposal import BlockProposal, mean_angle, wrapped
from threesd_bayes.core.mcmc.walkers import Sample, Walkers, effective_sizes, tail_sizes
from threesd_bayes.core.mcmc.weights import effective_draws, evaluated, systematic

WALKERS = 100
"""Enough to hide the cost of a call of the density, and for a mode of 3% to hold a few."""
_LEAST_DRAWS_EACH = 20
"""Draws from each walker, so that its mean shows whether it has mixed."""
_KEPT_SHARE = 0.35
"""The effective share of a sample that a step in temperature leaves. Steps are then few."""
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
_MOST_ROUNDS = 128
"""Of as many steps as a walker gives draws: by default 256,000 densities, the cost of NUTS."""
_BURN_IN = 0.25
"""The share of the rounds that is discarded, as the first have the poorest proposals."""


@dataclass(frozen=True, eq=False)
class Posterior:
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

    def __init__(self, posterior: Posterior, rng: np.random.Generator, walkers: int) -> None:
        self.posterior, self.rng, self.count = posterior, rng, walkers
        self.angles, self.kernel = posterior.is_angle, Walkers(self.density, rng)
        self.steps = 4 + len(self.angles) // 3
        """Steps in a run: about as many as it takes to renew each block once."""

    def density(self, points: Array) -> Array:
        return evaluated(self.posterior.density, points)

    def proposal(self, points: Array, effective: float) -> BlockProposal:
        count = int(np.clip(_POINTS_PER_EFFECTIVE * effective, *_LEARNING_POINTS))
        if len(points) > count:
            points = self.rng.choice(points, count, replace=False)
        effective = min(effective, len(points))
        return BlockProposal.learned(points, effective, self.posterior.prior, self.angles, self.rng)

    def settled(
        self, points: Array, values: Array, effective: float, count: int, runs: int, steps: int
    ) -> Sample:
        """``count`` walkers at the posterior, started among points (M, D) with these densities."""
        proposal = self.proposal(points, effective)
        start = self.rng.choice(len(points), count, replace=len(points) < count)
        sample = self.kernel.run(proposal, points[start], values[start], steps)
        for _ in range(runs - 1):
            proposal = self.proposal(sample.flat, sample.effective(self.angles))
            sample = self.kernel.run(proposal, sample.points[-1], sample.log_density[-1], steps)
        return sample

    def from_the_guess(self) -> Sample | None:
        """Walkers that began at the guess and its rivals; None if the density is zero there."""
        (centre, error), count = self.posterior.guess, self.count * self.steps // 2
        peaks = scanned_peaks(
            self.density, centre, error, self.posterior.prior, _SCAN_POINTS * self.count
        )
        points = peaks[np.arange(count) % len(peaks)]
        points = points + error * self.rng.standard_normal(points.shape)
        if (usable := np.isfinite(values := self.density(points))).sum() < 2:
            return None
        return self.settled(
            points[usable], values[usable], usable.sum(), self.count, _SETTLING_RUNS, self.steps
        )

    def from_the_prior(self, count: int) -> Sample | None:
        """Walkers led through r^(1 - beta) density^beta, where r is a mixture fitted to the prior.

        None if the density is zero at every draw.
        """
        reference = self.proposal(self.posterior.prior, len(self.posterior.prior))
        points = reference.draw(count * self.steps, self.rng)
        if (usable := np.isfinite(values := self.density(points))).sum() < 2:
            return None
        points, values, effective, beta = points[usable], values[usable], float(usable.sum()), 0.0
        for remaining in reversed(range(_MOST_TEMPERATURES)):
            excess = values - reference.log_density(points)
            rise = _next_rise(excess, 1 - beta) if remaining else 1 - beta
            weights, last = softmax(rise * excess), rise == 1 - beta
            beta += rise
            effective *= effective_draws(weights) / len(points)
            proposal = self.proposal(points[systematic(weights, len(points), self.rng)], effective)
            start = systematic(weights, count, self.rng)
            tempering = None if last else (reference.log_density, beta)
            sample = self.kernel.run(proposal, points[start], values[start], self.steps, tempering)
            points, values = sample.flat, sample.log_density.ravel()
            effective = sample.effective(self.angles)
            if last:
                break
        return self.settled(points, values, effective, count, 1, self.steps)

    def pooled(self, searches: list[Sample]) -> Sample:
        """Walkers that share themselves out among all that the searches found."""
        each = min(search.log_density.size for search in searches)
        picks = [self.rng.choice(x.log_density.size, each, replace=False) for x in searches]
        pairs = list(zip(searches, picks, strict=True))
        points = np.concatenate([x.flat[i] for x, i in pairs])
        values = np.concatenate([x.log_density.ravel()[i] for x, i in pairs])
        effective = sum(search.effective(self.angles) for search in searches)
        return self.settled(points, values, effective, self.count, _SETTLING_RUNS, 2 * self.steps)

    def explored(self) -> tuple[Sample, int | None]:
        """Steps 1 and 2. Also gives a coordinate in which some mode was found only once."""
        searches = [x for x in [self.from_the_guess()] if x is not None]
        for factor in _SEARCH_SIZES:
            searches += [x for x in [self.from_the_prior(factor * self.count)] if x is not None]
            if not searches:
                continue
            sample = self.pooled(searches)
            centre = mean_angle(sample.points)
            pool, *each = (wrapped(x.flat, self.angles, centre) for x in (sample, *searches))
            if (unconfirmed := found_only_once(pool, each)) is None:
                break
        if not searches:
            raise NoStart("The density is zero near the guess and at every draw of the prior.")
        return sample, unconfirmed


def _next_rise(excess: Array, most: float) -> float:
    """The rise in beta, up to ``most``, whose weights exp(rise excess) leave `_KEPT_SHARE`."""

    def surplus(log_rise: float) -> float:
        return effective_draws(softmax(np.exp(log_rise) * excess)) - _KEPT_SHARE * len(excess)

    if surplus(np.log(most)) >= 0:
        return most
    flat = np.log(0.1) - np.log(np.ptp(excess))  # the weights then differ by a tenth at most
    return float(np.exp(brentq(surplus, flat, np.log(most), xtol=0.01)))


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
    posterior: Posterior, rng: np.random.Generator, walkers: int = WALKERS
) -> tuple[Array, int | None]:
    """A rough sample (M, D) of every mode found, and `Chains.unconfirmed`: steps 1 and 2 alone."""
    found, unconfirmed = _Run(posterior, rng, walkers).explored()
    return wrapped(found.flat, posterior.is_angle, mean_angle(found.points)), unconfirmed


def sample(
    posterior: Posterior, shape: tuple[int, int], rng: np.random.Generator, walkers: int = WALKERS
) -> Chains:
    """Chains of ``shape`` (chains, draws). More ``walkers`` in the search find narrower modes.

    Raises `NoStart` if no point with a positive density is found.
    """
    run, count = _Run(posterior, rng, walkers), shape[0] * -(-WALKERS // shape[0])
    (found, unconfirmed), angles = run.explored(), posterior.is_angle
    length = max(-(-shape[0] * shape[1] // count), _LEAST_DRAWS_EACH)
    start = rng.choice(found.points.shape[1], count, replace=found.points.shape[1] < count)
    learned_from, path = found, Sample(*(x[-1:, start] for x in vars(found).values()))
    for rounds in range(1, _MOST_ROUNDS + 1):
        if rounds.bit_count() == 1:  # ever more seldom, so that the chains settle on their target
            proposal = run.proposal(learned_from.flat, learned_from.effective(angles))
        more = run.kernel.run(proposal, path.points[-1], path.log_density[-1], length)
        path, thinning = path.followed_by(more), rounds - int(_BURN_IN * rounds)
        learned_from = Sample(*(x[-thinning * length :] for x in vars(path).values()))
        kept = Sample(*(x[thinning - 1 :: thinning] for x in vars(learned_from).values()))
        shortfall = _shortfall(kept.scores(angles), shape)
        if shortfall.max() <= 1:
            break
    points = _as_chains(wrapped(kept.points, angles, mean_angle(kept.points)), shape)
    accepted = learned_from.accepted.reshape(length, thinning, count).mean(axis=1)
    mixed, slowest = bool(shortfall.max() <= 1), int(shortfall.argmax())
    return Chains(points, _as_chains(accepted, shape), mixed, slowest, unconfirmed)
