"""From simulated statistics to a p-value, also where few or none reach the observed one."""

from dataclasses import dataclass, replace
from functools import cache

from threesd_bayes.arguments import fraction, whole_number
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.core.tails.gev import FEWEST
from threesd_bayes.core.tails.splitting import LEAST_BUDGET
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.sample_size import SampleSize
from threesd_bayes.montecarlo.tails import fresh, gev, importance, splitting

METHODS = ("auto", "count", "splitting", "importance", "gev")
FLOOR = 1e-30
"""Where splitting that was asked for stops by default. No model of a star is right that far out."""
_ENOUGH = 25
"""Exceedances that give a count a relative error of 20%."""
_ERROR = _ENOUGH**-0.5
_COMMON = 0.1
"""A p-value above this is counted, however few the replicates: it has no tail to follow."""
_RESOLVING = 4
"""A count that expects this many exceedances at a threshold can decide it by their number."""
_NEAR = 1.5
"""A bound within this factor of the one that was due is not worth another method."""
_TO_THE_BOUND = 2
"""The series that splitting may test to reach a count's bound, over the most of that count."""


@dataclass(frozen=True)
class Tail:
    """Rows 17 to 19 of Algorithm 2. `significance` documents the fields."""

    method: str = "auto"
    budget: int | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"tail must be one of {METHODS}; got {self.method!r}.")
        if self.method in ("count", "gev") and (self.budget, self.floor) != (None, None):
            raise ValueError(
                f"tail_budget and tail_floor have no effect on tail={self.method!r}. Remove them, "
                "or use tail='splitting'."
            )
        if self.floor is not None:
            fraction("tail_floor", self.floor, "a p-value")
        if self.budget is not None:
            whole_number("tail_budget", self.budget)
            if self.budget < LEAST_BUDGET:
                raise ValueError(
                    f"tail_budget={self.budget} is too few series for splitting, which needs "
                    f"{LEAST_BUDGET:,} or more. Raise it, or use tail='count'."
                )

    @property
    def asks_for_depth(self) -> bool:
        """Whether a p-value is to be followed further than a threshold needs."""
        return self.method == "splitting" or self.floor is not None

    @property
    def replaces_a_long_count(self) -> bool:
        """Whether splitting was asked for, by name or by one of its options."""
        return self.asks_for_depth or self.budget is not None

    def require_possible(self, experiment: Experiment, sample_size: SampleSize) -> None:
        """Refuse, before any work, a method that this run cannot use."""
        if self.method == "gev" and (sample_size.replicates < FEWEST or sample_size.draws < 2):
            raise ValueError(f"tail='gev' needs 2 draws of {FEWEST} replicates, or more.")
        if self.method == "importance" and (reason := importance.obstacle(experiment)):
            raise ValueError(f"tail='importance' does not apply: {reason}. Use tail='auto'.")

    def __call__(self, sample: Sample, sample_size: SampleSize, loop: Loop) -> PValue:
        automatic = self.method == "auto"

        def is_enough(p: PValue) -> bool:
            precise = p.exceedances >= _ENOUGH and sample_size.meets(p)
            return precise or p.exceedances >= _COMMON * p.samples

        @cache
        def count() -> PValue:
            return fresh.checked(sample.count, sample, loop)

        if self.method == "gev":
            fitted = gev.p_value(sample, loop)
            p = fresh.checked(fitted, sample, loop)
            details = fitted.details | p.details
            return replace(
                p, details=details, draw_details=fitted.draw_details, caveats=fitted.caveats
            )
        if self.method == "count" or (automatic and is_enough(sample.count) and is_enough(count())):
            return count()
        if self.method != "splitting" and importance.is_exact(sample.experiment):
            return importance.p_value(sample, sample_size, loop)
        found = self._split(sample, sample_size, loop)
        if found is None:
            return count()
        if found.is_bound:  # no count of these replicates can give a bound below 1 / their number
            is_loose = sample.count.exceedances or found.value * sample.count.samples > 1
            says_more = is_loose and (not count().is_bound or count().value <= found.value)
            return count() if says_more else found
        finer = automatic and _is_finer(sample.count, found) and _is_finer(count(), found)
        return count() if finer else found

    def _split(self, sample: Sample, sample_size: SampleSize, loop: Loop) -> PValue | None:
        """The p-value by splitting; None if "auto" has no use for that."""
        automatic, threshold = self.method == "auto", sample_size.threshold
        error = sample_size.precision or _ERROR
        if (stop := sample_size.stop) and threshold is None and not self.replaces_a_long_count:
            # A count of draws from chains may end above the bound that was due.
            if sample.count.exceedances or sample.count.value <= stop.bound * _NEAR:
                return None
            return splitting.p_value(sample, _TO_THE_BOUND * stop.most, stop.bound, error, loop)
        floor = self.floor or (threshold / 10 if threshold else FLOOR)
        quick = automatic and sample_size.precision is None
        asked = sample_size.total if quick else None
        series = self.budget or splitting.default_budget(sample, asked, (_ERROR / error) ** 2)
        resolved = sample.is_settled or sample.above.size * (threshold or 0) >= _RESOLVING
        decided = self.floor is None and quick and resolved
        if automatic and (series < LEAST_BUDGET or decided or sample.count.upper < floor):
            return None
        return splitting.p_value(sample, series, floor, error, loop)


def _is_finer(count: PValue, other: PValue) -> bool:
    return bool(count.exceedances) and count.mcse / count.value < other.mcse / other.value
