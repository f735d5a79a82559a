"""From simulated statistics to a p-value, also where few or none reach the observed one."""

from dataclasses import dataclass

from threesd_bayes.core import extremes
from threesd_bayes.core.pvalue import PValue
from threesd_bayes.montecarlo.effort import Effort
from threesd_bayes.montecarlo.experiment import Experiment
from threesd_bayes.montecarlo.loop import Loop
from threesd_bayes.montecarlo.sample import Sample
from threesd_bayes.montecarlo.tails import gev, rare

METHODS = ("auto", "count", "importance", "gev")
_ENOUGH = 25  # exceedances that give a count a relative error of 20%


@dataclass(frozen=True)
class Tail:
    """Rows 17 to 19 of Algorithm 2. `significance` documents the fields."""

    method: str = "auto"
    budget: int | None = None
    floor: float | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"tail must be one of {METHODS}; got {self.method!r}.")
        if self.budget is not None or self.floor is not None:
            raise ValueError(f"tail_budget and tail_floor have no effect on tail={self.method!r}.")

    def require_possible(self, experiment: Experiment, effort: Effort) -> None:
        """Refuse, before any work, a method that this run cannot use."""
        if self.method == "gev" and (effort.replicates < extremes.FEWEST or effort.draws < 2):
            raise ValueError(f"tail='gev' needs 2 draws of {extremes.FEWEST} replicates, or more.")
        if self.method == "importance" and (reason := rare.obstacle(experiment)):
            raise ValueError(f"tail='importance' does not apply: {reason}. Use tail='auto'.")

    def __call__(self, sample: Sample, effort: Effort, loop: Loop) -> PValue:
        count = sample.count
        if self.method == "gev":
            return gev.p_value(sample, loop)
        wanted = count.exceedances < _ENOUGH or not effort.meets(count)
        wanted &= count.exceedances < 0.1 * count.samples
        if self.method == "count" or (self.method == "auto" and not wanted):
            return count
        return rare.p_value(sample, effort, loop, self.method == "importance") or count
