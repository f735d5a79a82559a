"""A p-value with its errors, and the plain way to get one: counting (Algorithm 2, rows 17-19)."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from threesd_bayes.core.arrays import Array
from threesd_bayes.words.notice import Notice

SMALLEST = float(np.finfo(float).tiny)
CONFIDENCE = 0.95
"""Of an upper bound, and of each end of an interval."""
COUNT = "count"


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
    """The name that ``tail=`` has for it."""
    samples: int
    """How many series the method tested."""
    exceedances: int = 0
    """How many of them reached the statistic, in a count."""
    is_bound: bool = False
    """The value is an upper bound, at `CONFIDENCE`, and equals ``upper``."""
    caveats: tuple[Notice, ...] = ()
    """What must be quoted with it."""
    details: dict[str, float] = field(default_factory=dict)
    """Further variables of the ``p_value`` group."""
    draw_details: dict[str, Array] = field(default_factory=dict)
    """Further variables (B,) of the predictive group."""
    ladder: Array | None = None
    """(K, 2): the levels of splitting, each with the log10 of the probability of passing it."""

    def as_quoted(self) -> "PValue":
        """A bound takes the value of ``upper``, which alone has a stated confidence."""
        if not self.is_bound or self.value == self.upper:
            return self
        return replace(self, value=self.upper, log10=float(np.log10(self.upper)))

    def passes(self, threshold: float) -> bool:
        """Whether a test at this false-alarm rate rejects the null. A count goes by its rank."""
        rank = (self.exceedances + 1) / (self.samples + 1)
        return (rank if self.method == COUNT else self.value) <= threshold

    def differs(self, other: "PValue") -> bool:
        """By more than three Monte Carlo errors. A bound differs only from a value above it."""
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
    floor = special.betaincinv(hits, total - hits + 1, 1 - confidence) if hits else 0.0
    ceiling = special.betaincinv(hits + 1, total - hits, confidence) if hits < total else 1.0
    return float(floor), float(ceiling)


def binomial_share(per_draw: Array, replicates: int) -> float:
    """How much of the variance of the per-draw p-values is the noise of counting b replicates."""
    noise = per_draw.mean() * (1 - per_draw.mean()) / replicates
    return min(noise / per_draw.var(), 1.0) if per_draw.var() > 0 else 1.0


def counted(above: Array, effective: float) -> PValue:
    """From which replicates (B, b) reached the statistic. The data count as one replicate."""
    per_draw, hits, total = above.mean(axis=1), int(above.sum()), above.size
    rank = (hits + 1) / (total + 1)
    mcse = float(max(mean_error(per_draw, effective), np.sqrt(rank * (1 - rank) / total)))
    # With few hits, 95% of the draws may have none: the pooled count still bounds the mean.
    floor, ceiling = binomial_bounds(hits, total, CONFIDENCE)
    low, high = np.quantile(per_draw, [1 - CONFIDENCE, CONFIDENCE])
    value = rank if hits else ceiling
    interval = float(min(low, floor)), float(max(high, ceiling, value))
    log10 = float(np.log10(value))
    return PValue(value, mcse, *interval, log10, per_draw, COUNT, total, hits, not hits)


def from_logarithms(
    log_per_draw: Array, relative_error: float, method: str, samples: int
) -> PValue:
    """The mean of per-draw p-values (B,) given as natural logarithms, which may underflow."""
    log_mean = min(float(special.logsumexp(log_per_draw) - np.log(len(log_per_draw))), 0.0)
    per_draw, value = np.exp(np.minimum(log_per_draw, 0)), max(float(np.exp(log_mean)), SMALLEST)
    low, high = np.quantile(per_draw, [1 - CONFIDENCE, CONFIDENCE])
    reach = np.exp(special.ndtri(CONFIDENCE) * relative_error)
    interval = float(min(low, value / reach)), float(min(max(high, value * reach), 1))
    log10 = log_mean / float(np.log(10))
    return PValue(value, value * relative_error, *interval, log10, per_draw, method, samples)
