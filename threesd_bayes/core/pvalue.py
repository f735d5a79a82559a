"""A p-value with its errors, and the plain way to get one: counting (Algorithm 2, rows 17-19)."""

from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np
import scipy  # which loads its parts on first use, and a stored result needs none

from threesd_bayes.core.arrays import Array
from threesd_bayes.core.tails.draws import TailDraws
from threesd_bayes.words.notice import Notice

SMALLEST = float(np.finfo(float).tiny)
CONFIDENCE = 0.95
"""Of an upper bound, and of each end of an interval."""
COUNT = "count"
_Z = NormalDist().inv_cdf(CONFIDENCE)


@dataclass(frozen=True, eq=False)
class PValue:
    """The mean of B per-draw p-values, with the 90% interval over them."""

    value: float
    mcse: float
    lower: float
    upper: float
    log10: float
    """Finite even where ``value`` has reached the smallest float."""
    per_draw: Array
    method: str
    """The name that ``tail=`` has for the method."""
    samples: int
    """How many series the method tested."""
    exceedances: int = 0
    """How many of the ``samples`` reached the statistic, in a count."""
    is_bound: bool = False
    """The value is an upper bound, at `CONFIDENCE`, and equals ``upper``."""
    caveats: tuple[Notice, ...] = ()
    """What must be quoted with the value."""
    details: dict[str, float] = field(default_factory=dict)
    """Further variables of the ``p_value`` group."""
    draw_details: dict[str, Array] = field(default_factory=dict)
    """Further variables (B,) of the predictive group."""
    from_fresh_draws: bool = False
    """Whether the value is that of a second count, with a draw for each replicate."""
    ladder: Array | None = None
    """(K, 2): the levels of splitting, each with the log10 of the probability of passing it."""
    tail_draws: TailDraws | None = None
    """The draws behind the value, if they are not the B that ``per_draw`` belongs to."""

    def as_quoted(self) -> "PValue":
        """A bound takes the value of ``upper``, which alone has a stated confidence."""
        if not self.is_bound or self.value == self.upper:
            return self
        return replace(self, value=self.upper, log10=float(np.log10(self.upper)))

    def spanning(self, lower: float, upper: float) -> "PValue":
        """The same p-value, with its interval widened to hold another. A bound rises with it."""
        return replace(self, lower=min(self.lower, lower), upper=max(self.upper, upper)).as_quoted()

    def passes(self, threshold: float) -> bool:
        """Whether a test at this false-alarm rate rejects the null. A count goes by its rank."""
        rank = (self.exceedances + 1) / (self.samples + 1)
        return (rank if self.method == COUNT else self.value) <= threshold

    def differs(self, other: "PValue") -> bool:
        """Whether two p-values are over three Monte Carlo errors apart, or one exceeds a bound."""
        for bound, value in ((self, other), (other, self)):
            if bound.is_bound:
                return not value.is_bound and value.value - 3 * value.mcse > bound.value
        error = np.hypot(self.mcse / self.value, other.mcse / other.value)
        return bool(abs(self.log10 - other.log10) * np.log(10) > 3 * error)


def at_least(statistics: Array, observed: float) -> Array:
    """Which statistics reach the observed one. A tie, to rounding error, counts."""
    return statistics >= observed - 1e-12 * abs(observed)


def mean_error(per_draw: Array, effective: float) -> float:
    """The Monte Carlo error of a mean over draws, of which ``effective`` are independent."""
    return float(per_draw.std(ddof=1) / np.sqrt(effective)) if len(per_draw) > 1 else 0.0


def binomial_bounds(hits: float, total: float, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's bounds on a probability, each with this confidence."""
    floor = scipy.special.betaincinv(hits, total - hits + 1, 1 - confidence) if hits else 0.0
    ceiling = scipy.special.betaincinv(hits + 1, total - hits, confidence) if hits < total else 1.0
    return float(floor), float(ceiling)


def binomial_share(per_draw: Array, replicates: int) -> float:
    """How much of the variance of the per-draw p-values is the noise of counting b replicates."""
    noise = per_draw.mean() * (1 - per_draw.mean()) / replicates
    return min(noise / per_draw.var(), 1.0) if per_draw.var() > 0 else 1.0


def mean_bounds(shares: Array, effective: float, confidence: float) -> tuple[float, float]:
    """Bounds on the mean of any distribution on [0, 1], from a sample (B,) of it.

    The sample, which is worth ``effective`` independent values, gains one more at the far end, as
    a rare draw that it missed might be. The bound is a quantile of their mean under uniform
    Dirichlet weights (Gaffke's bound), taken from the beta distribution with the same two moments.
    For a sample of zeros and ones this is exactly Clopper and Pearson's bound.
    """

    def bound(end: float, level: float) -> float:
        mean, square = ((effective * x.mean() + end) / (effective + 1) for x in (shares, shares**2))
        if (variance := (square - mean**2) / (effective + 2)) <= 0:
            return end
        size = mean * (1 - mean) / variance - 1
        return float(scipy.special.betaincinv(mean * size, (1 - mean) * size, level))

    return bound(0.0, 1 - confidence), bound(1.0, confidence)


def spread(per_draw: Array) -> tuple[float, float]:
    """The paper's 90% interval: the range of the draws' own p-values (Algorithm 2, row 19)."""
    low, high = np.quantile(per_draw, [1 - CONFIDENCE, CONFIDENCE])
    return float(low), float(high)


def counted(
    above: Array, effective: float, alike: bool = False, confidence: float = CONFIDENCE
) -> PValue:
    """From which replicates (B, b) reached the statistic. The data count as one replicate.

    The B draws, of which ``effective`` are independent, are the unit of every error, since one
    rare draw may carry the whole tail. Only if the draws are ``alike``, in that they give the
    statistic one distribution, do all replicates count as independent.
    """
    per_draw, hits, total = above.mean(axis=1), int(above.sum()), above.size
    rank = (hits + 1) / (total + 1)
    mcse = float(max(mean_error(per_draw, effective), np.sqrt(rank * (1 - rank) / total)))
    if alike:
        floor, ceiling = binomial_bounds(hits, total, confidence)
    else:
        floor, ceiling = mean_bounds(per_draw, effective, confidence)
    value = rank if hits else ceiling
    interval, log10 = (min(floor, value), max(ceiling, value)), float(np.log10(value))
    found = PValue(value, mcse, *interval, log10, per_draw, COUNT, total, hits, not hits)
    return found.spanning(*spread(per_draw)) if above.shape[1] > 1 else found


def crowding(share_again: float, p: float, replicates: int) -> float:
    """The variance of a count of b replicates a draw, over that with a draw for each replicate.

    ``share_again`` is the chance that a draw which gave one exceedance gives another, which is
    E[q^2] / E[q] for the draws' own p-values q. The ratio is 1 + (b - 1) Var[q] / (p (1 - p)).
    """
    return 1 + (replicates - 1) * max(share_again - p, 0) / (1 - p)


def confirmed(p: PValue, fresh: PValue, crowded: bool) -> PValue:
    """A count of B draws by b replicates, given a count in which each replicate had its own draw.

    The second gives the interval its confidence. It gives the value too if the first is
    ``crowded`` into a few draws, or saw no exceedance.
    """
    if crowded or p.is_bound:
        found = replace(fresh, per_draw=p.per_draw, from_fresh_draws=True)
    else:
        own = max(p.value - _Z * p.mcse, 0), min(p.value + _Z * p.mcse, 1)
        found = replace(p, lower=fresh.lower, upper=fresh.upper).spanning(*own)
    details = {"fresh_exceedances": float(fresh.exceedances), "fresh_replicates": fresh.samples}
    return replace(found.spanning(*spread(p.per_draw)), details=details)


def from_logarithms(
    log_per_draw: Array, relative_error: float, method: str, samples: int
) -> PValue:
    """The mean of per-draw p-values (B,) given as natural logarithms, which may underflow."""
    log_mean = min(float(scipy.special.logsumexp(log_per_draw) - np.log(len(log_per_draw))), 0.0)
    per_draw, value = np.exp(np.minimum(log_per_draw, 0)), max(float(np.exp(log_mean)), SMALLEST)
    low, high = spread(per_draw)
    reach = np.exp(_Z * relative_error)
    interval = float(min(low, value / reach)), float(min(max(high, value * reach), 1))
    log10 = log_mean / float(np.log(10))
    return PValue(value, value * relative_error, *interval, log10, per_draw, method, samples)
